"""An extract: how to build a cohort from a hospital's own tables."""

from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from perr.design import Options
from perr.inputs.extracts.lists import entries, one_or_more
from perr.inputs.extracts.omop.spec import OmopExtract
from perr.inputs.extracts.settings import CovariateSettings, Days, EventSettings, HistorySettings, PopulationSettings
from perr.inputs.extracts.where.spec import Bound, ChosenRows, check_range
from perr.inputs.options import FileFormat, Name
from perr.result.identifying_values import with_values_withheld

_BESIDE_OMOP = {"omop", "period", "look_back", "refill_gap", "format"}


class TablePart(ChosenRows):
    id: Name = Field(description="The column that holds the patient's id")


class DatedRows(TablePart):
    time: Name


class ExtractPatients(TablePart):
    """A row for each patient."""

    birth_date: Name | None = Field(default=None, description="Gives the covariate `age`, in whole years at entry")
    birth_year: Name | None = Field(default=None, description="Likewise, for a birth on 1 January of that year")
    death_time: Name | None = Field(default=None, description="Death ends follow-up")
    covariates: list[Name] = Field(default=[], max_length=20_000, description="No other column is stored")

    @model_validator(mode="after")
    def _has_one_birth(self) -> Self:
        if self.birth_date and self.birth_year:
            raise ValueError("has both `birth_date` and `birth_year`; leave one out")
        return self


class ExtractDeaths(DatedRows):
    """A patient's earliest row ends their follow-up."""


class ExtractPopulation(PopulationSettings, TablePart):
    """Only patients who have a row here are included."""

    time: Name | None = None

    @model_validator(mode="after")
    def _has_time(self) -> Self:
        if self.from_first_row and self.time is None:
            raise ValueError("needs `time` for `from_first_row`")
        return self


class ExtractExclusion(HistorySettings, DatedRows):
    """Patients who have a row here before entry are left out."""


class ExtractCovariate(CovariateSettings, DatedRows):
    """A covariate made from a patient's rows before entry."""


class ExtractPeriod(Options):
    """The study period. Both days are part of it."""

    from_: Bound = Field(default=None, alias="from")
    to: Bound = Field(default=None, description="The last day that the data cover, or `today`")

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        check_range(self.from_, self.to, "`from` and `to`")
        return self


class ExtractObservation(TablePart):
    """A row for each spell of enrolment or registration."""

    entry: Name
    exit: Name | None = Field(default=None, description="An empty one lasts until `period.to`")
    join_within: Days = Field(default=0, description="Join spells up to so many days apart")
    span: bool = Field(default=False, description="Observe each patient from their first row to their last instead")


class ExtractTreatment(DatedRows):
    """A patient's earliest row is their start. The treatment lasts until the first gap longer than `refill_gap`."""

    end: Name | None = Field(default=None, description="The last day that the row covers")
    days: Name | None = Field(default=None, description="Its days of supply, for a row that has no `end`")


class ExtractEvents(EventSettings, DatedRows):
    """A row for each event."""

    end: Name | None = Field(default=None, description="When the event ended, for `not_at_risk`")
    amount: Name | None = Field(default=None, description="Such as its cost")
    count: Name | None = Field(default=None, description="How many events the row stands for; 0 is none")

    @model_validator(mode="after")
    def _counts_or_merges(self) -> Self:
        if self.count and self.merge_within is not None:
            raise ValueError("has both `count` and `merge_within`, but merged rows are one event; leave one out")
        return self


Patients = Annotated[ExtractPatients | list[ExtractPatients], one_or_more(lambda: ExtractPatients)]
Deaths = Annotated[ExtractDeaths | list[ExtractDeaths], one_or_more(lambda: ExtractDeaths)]
Population = Annotated[ExtractPopulation | list[ExtractPopulation], one_or_more(lambda: ExtractPopulation)]
Observation = Annotated[ExtractObservation | list[ExtractObservation], one_or_more(lambda: ExtractObservation)]
Exclusions = Annotated[ExtractExclusion | list[ExtractExclusion], one_or_more(lambda: ExtractExclusion)]
Covariate = Annotated[ExtractCovariate | list[ExtractCovariate], one_or_more(lambda: ExtractCovariate)]
Treatment = Annotated[ExtractTreatment | list[ExtractTreatment], one_or_more(lambda: ExtractTreatment)]
Events = Annotated[ExtractEvents | list[ExtractEvents], one_or_more(lambda: ExtractEvents)]


class Extract(Options):
    """Give `patients`, `treatment` and `events`, or else `omop`. A list in place of a part pools its tables' rows."""

    patients: Patients | None = None
    deaths: Deaths | None = None
    population: Population | None = None
    period: ExtractPeriod | None = None
    observation: Observation | None = None
    look_back: Days = Field(default=0, description="Entry comes so many days after a patient's observation starts")
    exclude: Exclusions | None = None
    covariates: dict[Name, Covariate] | None = Field(default=None, description="By the name that a design uses")
    treatment: Treatment | None = None
    comparator: Treatment | None = Field(default=None, description="Another treatment, to compare with")
    refill_gap: Days = Field(default=30, description="A treatment ends at the first gap of more days than this")
    events: Events | None = None
    streams: dict[Name, Events] | None = Field(default=None, description="Other outcomes, controls and signals")
    omop: OmopExtract | None = None
    format: FileFormat | None = Field(default=None, description="How to read the tables' cells")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        given = {name for name, value in self if value is not None}
        if self.omop and (extra := sorted(given - _BESIDE_OMOP)):
            inside = f", and give `omop.{extra[0]}` by concept ids" * (extra[0] in OmopExtract.model_fields)
            raise ValueError(f"has `omop`, which takes the place of `{extra[0]}`; leave one out{inside}")
        if self.omop:
            return self
        if lacking := [f"`{name}`" for name in ("patients", "treatment", "events") if name not in given]:
            raise ValueError(f"needs {' and '.join(lacking)}, or else `omop`")
        if self.comparator == self.treatment:
            raise ValueError("must have a `comparator` that differs from its `treatment`")
        period, spells = self.period or ExtractPeriod(), [each for _, each in entries("", self.observation)]
        if period.to is None and not (spells and all(each.exit or each.span for each in spells)):
            raise ValueError("does not say when observation ends: give `period.to`, or `observation` with an `exit`")
        has_births = any(each.birth_date or each.birth_year for _, each in entries("", self.patients))
        if period.from_ is None and not (spells or has_births):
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

    def for_results(self, identifying: Collection[tuple[str, str]]) -> dict[str, Any]:
        """With only a count of the values of these parts and columns, since results outlive their cohorts."""
        return with_values_withheld(self.as_json(), lambda part, column: (part, column) in identifying)
