"""An extract: how to build a cohort from a hospital's own tables."""

from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from perr.design import Options
from perr.inputs.extracts.omop.spec import OmopExtract
from perr.inputs.extracts.where.spec import Bound, ColumnTest, check_range
from perr.inputs.options import FileFormat, Name
from perr.result.identifying_values import with_values_withheld


class TablePart(Options):
    table: Name = Field(description="A file's name without its ending, or a database's `table` or `schema.table`")
    id: Name = Field(description="The column that holds the patient's id")
    where: Annotated[dict[Name, ColumnTest], Field(max_length=50)] | None = Field(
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
        check_range(self.from_, self.to, "`from` and `to`")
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

    def for_results(self, identifying: Collection[tuple[str, str]]) -> dict[str, Any]:
        """With only a count of the values of these parts and columns, since results outlive their cohorts."""
        return with_values_withheld(self.as_json(), lambda part, column: (part, column) in identifying)
