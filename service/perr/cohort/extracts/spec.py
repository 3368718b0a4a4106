"""An extract: how to build a cohort from a hospital's own tables."""

import math
import re
from contextlib import suppress
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from perr.cohort.options import FileFormat
from perr.cohort.options import Name as Header
from perr.cohort.parsing.names import letters_of
from perr.design import Options, Whole

Value = str | float | bool | None
OmopTable = Literal[
    "person",
    "observation_period",
    "death",
    "cohort",
    "concept_ancestor",
    "drug_exposure",
    "procedure_occurrence",
    "condition_occurrence",
    "visit_occurrence",
]

_MOST_VALUES, _MOST_PATTERNS, _LONGEST_VALUE = 100_000, 1_000, 1_000
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


def as_list(values: Any) -> list[Any]:
    return values if isinstance(values, list) else [values]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e100


def _is_text(value: object) -> bool:
    return isinstance(value, str) and 0 < len(value.strip()) <= _LONGEST_VALUE and not _UNSTORABLE.search(value)


def _values(given: object) -> object:
    values = list(given) if isinstance(given, list | tuple) else [given]
    fitting = (_is_text(value) or _is_number(value) or isinstance(value, bool | None) for value in values)
    if not (0 < len(values) <= _MOST_VALUES and all(fitting)):
        raise ValueError(f"must list 1 to {_MOST_VALUES:,} texts or numbers; null stands for an empty cell")
    return given if given is None else values


def _patterns(given: object) -> object:
    given = list(given) if isinstance(given, tuple) else given
    if given is not None and not (0 < len(as_list(given)) <= _MOST_PATTERNS and all(map(_is_text, as_list(given)))):
        raise ValueError(f"must be a text that is not empty, or a list of up to {_MOST_PATTERNS:,} such texts")
    return given


def _bound(given: object) -> object:
    if given is None or _is_number(given):
        return given
    if isinstance(given, date):
        return given.isoformat()[:10]
    if given == "today":
        return date.today().isoformat()
    with suppress(ValueError):
        if isinstance(given, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", given):
            return date.fromisoformat(given).isoformat()
    raise ValueError("must be a number, a date such as 2020-12-31, or `today`")


def time_of(bound: str | float | None) -> float:
    """Dates are days since 1970. NaN is no bound."""
    if isinstance(bound, str):
        return float((date.fromisoformat(bound) - date(1970, 1, 1)).days)
    return math.nan if bound is None else float(bound)


def _check_range(low: str | float | None, high: str | float | None, names: str) -> None:
    if low is not None and high is not None and isinstance(low, str) != isinstance(high, str):
        raise ValueError(f"must have two dates or two numbers as {names}")
    if time_of(low) > time_of(high):
        raise ValueError(f"has {names} in the wrong order")


Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00]*$")]
Values = Annotated[Any, PlainValidator(_values, json_schema_input_type=list[Value] | None)]
Patterns = Annotated[Any, PlainValidator(_patterns, json_schema_input_type=str | list[str] | None)]
Bound = Annotated[Any, PlainValidator(_bound, json_schema_input_type=str | float | None)]
ConceptId = Annotated[int, Whole, Field(ge=0, lt=2**53)]
ConceptIds = Annotated[list[ConceptId], Field(min_length=1, max_length=_MOST_VALUES)]


class ColumnTest(Options):
    """A row must pass every test that is given. Letter case never matters."""

    in_: Values = Field(default=None, alias="in", description="Null among them stands for an empty cell")
    not_in: Values = None
    starts_with: Patterns = Field(default=None, description="One text, or any of a list")
    contains: Patterns = Field(default=None, description="One text, or any of a list")
    min: Bound = Field(default=None, description="The least number or the first date that passes")
    max: Bound = Field(default=None, description="The greatest number or the last date that passes")

    @model_validator(mode="after")
    def _tests_something(self) -> Self:
        if all(value is None for _, value in self):
            raise ValueError("needs one of the tests `in`, `not_in`, `starts_with`, `contains`, `min` and `max`")
        _check_range(self.min, self.max, "`min` and `max`")
        return self


class TablePart(Options):
    table: Name = Field(description="A file's name without its ending, or a database's `table` or `schema.table`")
    id: Name = Field(description="The column that holds the patient's id")
    where: Annotated[dict[Header, ColumnTest], Field(max_length=50)] | None = Field(
        default=None, description="Tests by column. Only rows that pass them all count"
    )


class ExtractPatients(TablePart):
    """A row for each patient."""

    birth_date: Name | None = Field(default=None, description="Gives the covariate `age`, in whole years at entry")
    death_time: Name | None = Field(default=None, description="Death ends follow-up")
    covariates: list[Name] = Field(default=[], max_length=20_000, description="No other column is stored")


class ExtractPopulation(TablePart):
    """Only patients who have a row here are included."""

    time: Name | None = None
    from_first_row: bool = Field(default=False, description="Observe a patient only from their first row on")

    @model_validator(mode="after")
    def _has_time(self) -> Self:
        if self.from_first_row and self.time is None:
            raise ValueError("needs `time` for `from_first_row`")
        return self


class ExtractPeriod(Options):
    """The study period. Both days are part of it."""

    from_: Bound = Field(default=None, alias="from")
    to: Bound = Field(default=None, description="The last day that the data cover, or `today`")

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        _check_range(self.from_, self.to, "`from` and `to`")
        return self


class ExtractObservation(TablePart):
    """A row for each spell of enrolment or registration."""

    entry: Name
    exit: Name | None = Field(default=None, description="An empty one lasts until `period.to`")
    join_within: float = Field(default=0, ge=0, le=1e15, description="Join spells up to so many days apart")
    span: bool = Field(default=False, description="Observe each patient from their first row to their last instead")


class ExtractTreatment(TablePart):
    """A patient's earliest row is their `treatment_start`."""

    time: Name


class ExtractEvents(TablePart):
    """A row for each event."""

    time: Name
    end: Name | None = Field(default=None, description="When the event ended, for `not_at_risk`")


class OmopRecords(Options):
    """The rows of one cohort, or else those of any of these concepts and their descendants."""

    cohort_id: Annotated[int, Whole, Field(gt=-(2**53), lt=2**53)] | None = None
    drug_concept_ids: ConceptIds | None = None
    procedure_concept_ids: ConceptIds | None = None
    condition_concept_ids: ConceptIds | None = None
    visit_concept_ids: ConceptIds | None = None

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if (self.cohort_id is None) == all(value is None for name, value in self if name.endswith("_concept_ids")):
            raise ValueError("needs either `cohort_id` or concept ids, such as `drug_concept_ids`")
        return self


class OmopPopulation(OmopRecords):
    from_first_row: bool = Field(default=False, description="Observe a person only from their first row on")


class OmopExtract(Options):
    """A ready-made extract for the OMOP CDM."""

    treatment: OmopRecords
    outcome: OmopRecords
    population: OmopPopulation | None = Field(default=None, description="Only persons with such a row are included")
    schema_: Name | None = Field(default=None, alias="schema", description="The CDM's schema or subfolder")
    tables: dict[OmopTable, Name] | None = Field(default=None, description="Tables that have another name or schema")

    @model_validator(mode="after")
    def _parts_differ(self) -> Self:
        if self.treatment == self.outcome:
            raise ValueError("must have a `treatment` that differs from its `outcome`")
        return self


class Extract(Options):
    """Give `patients`, `treatment` and `events`, or else `omop`."""

    patients: ExtractPatients | None = None
    population: ExtractPopulation | None = None
    period: ExtractPeriod | None = None
    observation: ExtractObservation | None = None
    treatment: ExtractTreatment | None = None
    events: ExtractEvents | None = None
    omop: OmopExtract | None = None
    format: FileFormat | None = Field(default=None, description="How to read the tables' cells")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        given = {name for name, value in self if value is not None}
        if self.omop and (extra := sorted(given - {"omop", "period", "format"})):
            raise ValueError(f"has `omop`, which takes the place of `{extra[0]}`; leave one out")
        if self.omop:
            return self
        if lacking := [f"`{name}`" for name in ("patients", "treatment", "events") if name not in given]:
            raise ValueError(f"needs {' and '.join(lacking)}, or else `omop`")
        period = self.period or ExtractPeriod()
        if period.to is None and not (self.observation and (self.observation.exit or self.observation.span)):
            raise ValueError("does not say when observation ends: give `period.to`, or `observation` with an `exit`")
        if period.from_ is None and not (self.observation or (self.patients and self.patients.birth_date)):
            raise ValueError("does not say when observation starts: give `period.from` or `observation`")
        return self

    def with_format(self, format: FileFormat) -> Self:
        """Options that are given beside the extract win over its own."""
        if not format.model_fields_set:
            return self
        given = {name: getattr(format, name) for name in format.model_fields_set}
        return self.model_copy(update={"format": (self.format or FileFormat()).model_copy(update=given)})

    def as_json(self) -> dict[str, Any]:
        """As it was given, but with `today` as a date."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True)

    def for_results(self) -> dict[str, Any]:
        """Without any patient's id, since results outlive their cohorts."""
        shown = self.as_json()
        for name, part in self:
            if isinstance(part, TablePart):
                for column in [column for column in part.where or {} if letters_of(column) == letters_of(part.id)]:
                    shown[name]["where"][column] = dict.fromkeys(shown[name]["where"][column], "(ids withheld)")
        return shown
