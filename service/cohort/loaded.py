"""A cohort that has passed validation, with what the user should know about how it was read."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from service.cohort.model import Cohort
from service.result import Notice, Output, TimeKind

CovariateKind = Literal["number", "text"]
DateOrder = Literal["dmy", "mdy", "ymd"]
FileKind = Literal["csv", "xlsx", "parquet", "stata", "sas7bdat", "xpt"]


class ColumnReading(Output):
    header: str = Field(description="As written in the file")
    role: str = Field(description="A field such as `id` or `exit`, else `covariate` or `ignored`")
    name: str | None = Field(default=None, description="What a design calls this covariate")
    kind: Literal["number", "date", "text"] | None = None


class FileReading(Output):
    table: str = Field(description="`patients`, `events`, or an OMOP table")
    file: str
    kind: FileKind
    gzipped: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    rows: int
    columns: list[ColumnReading]


class Reading(Output):
    """How each file and column was read."""

    files: list[FileReading]
    date_order: DateOrder | None = Field(default=None, description="Null if no date depended on it")


@dataclass(frozen=True)
class LoadedCohort:
    cohort: Cohort
    warnings: list[Notice]
    reading: Reading | None = None


class CohortFacts(Output):
    patients: int
    events: int = Field(description="As submitted")
    treated: int = Field(description="Patients who start treatment while under observation")
    time_kind: TimeKind
    covariates: dict[str, CovariateKind]
    sha256: str


def describe(cohort: Cohort) -> CohortFacts:
    observed_after = cohort.entry - (1 if cohort.time_kind == "date" else 0)
    treated = (observed_after < cohort.treatment_start) & (cohort.treatment_start < cohort.exit)
    return CohortFacts(
        patients=cohort.patient_count,
        events=cohort.event_count,
        treated=int(np.count_nonzero(treated)),
        time_kind=cohort.time_kind,
        covariates=cohort.covariate_kinds,
        sha256=cohort.sha256,
    )
