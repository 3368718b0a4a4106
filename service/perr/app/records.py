"""Cohorts and jobs as the service describes them."""

import json
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, PlainSerializer, WithJsonSchema

from perr.app.store.audit import Caller
from perr.app.store.lookup import Row
from perr.cohort.model import Cohort
from perr.cohort.reading import CovariateKind, Reading
from perr.design import Design
from perr.result import AttritionRow, Notice, Output, TimeKind
from perr.result.identifying_values import SCREENED, screened_by_headers
from perr.simulation.study import StudyRequest

JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]


def timestamp(moment: datetime) -> str:
    """Always six decimals, so that timestamps sort as text."""
    return moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")


Timestamp = Annotated[
    datetime,
    PlainSerializer(timestamp, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]


NextCursor = Annotated[str | None, Field(description="Pass it as `cursor` for the next page; null on the last")]


class CohortDescription(Output):
    patients: int
    events: int = Field(description="As submitted")
    treated: int = Field(description="Patients who start treatment while under observation")
    time_kind: TimeKind
    covariates: dict[str, CovariateKind]
    sha256: str
    warnings: list[Notice]
    reading: Reading | None = Field(description="How each file and column was read; null for JSON and databases")
    extract: dict[str, JsonValue] | None = Field(default=None, description="How it was built from raw tables")
    extract_screened: bool = Field(default=False, description=SCREENED)
    attrition: list[AttritionRow] = Field(default=[], description="From the patients who were sent to these")
    first_day: date | None = Field(default=None, description="Null for numeric times, and for older cohorts")
    last_day: date | None = None
    has_event_ends: bool = Field(default=False, description="Whether `not_at_risk.during_events` has ends to use")
    streams: dict[str, int] = Field(default={}, description="Each stream beside the events, with its number of records")
    optional_fields: list[str] | None = Field(
        default=None, description="Those that anyone has, such as `treatment_end`; null for older cohorts"
    )

    @classmethod
    def describing(cls, cohort: Cohort) -> Self:
        summary = cohort.summary
        return cls(
            patients=cohort.patient_count,
            events=cohort.event_count,
            treated=cohort.treated_count,
            time_kind=cohort.time_kind,
            covariates=cohort.covariate_kinds,
            sha256=cohort.sha256,
            warnings=cohort.warnings,
            reading=cohort.reading,
            extract=cohort.extract,
            extract_screened=True,
            attrition=cohort.attrition,
            first_day=summary.first_day,
            last_day=summary.last_day,
            has_event_ends=cohort.events.ends is not None,
            streams=cohort.stream_sizes,
            optional_fields=cohort.optional_fields,
        )

    def screened(self) -> Self:
        """An older description without the ids, names or free text that its extract may list."""
        if self.extract_screened:
            return self
        extract, warnings = screened_by_headers(self.extract, self.warnings)
        return self.model_copy(update={"extract": extract, "extract_screened": True, "warnings": warnings})


class _Identity(Output):
    id: str
    created_at: Timestamp


class StoredCohort(CohortDescription, _Identity):  # In this order, `id` comes first in the JSON.
    @classmethod
    def of(cls, row: Row) -> Self:
        return cls(id=row.id, created_at=row.created_at, **json.loads(row.description))

    @classmethod
    def for_caller(cls, row: Row, caller: Caller) -> Self:
        return cls.of(row).screened() if caller.read_only else cls.of(row)


class JobProgress(Output):
    stage: str
    fraction: float


class JobError(Output):
    code: str = Field(description="Stable, for programs")
    detail: str


class Job(Output):
    id: str
    status: JobStatus
    progress: JobProgress
    attempts: int = Field(description="How often a worker has started it")
    error: JobError | None
    created_at: Timestamp
    started_at: Timestamp | None
    finished_at: Timestamp | None

    @classmethod
    def of(cls, row: Row, **more: Any) -> Self:
        """`more` holds the fields that a subclass adds."""
        return cls(
            id=row.id,
            status=row.status,
            progress=JobProgress(stage=row.stage, fraction=row.fraction),
            attempts=row.attempts,
            error=JobError(code=row.error_code, detail=row.error_detail) if row.error_code else None,
            created_at=row.created_at,
            started_at=row.started_at,
            finished_at=row.finished_at,
            **more,
        )


class AnalysisJob(Job):
    label: str | None
    cohort_id: str = Field(description="The cohort may since have been deleted")
    source: str | None = Field(default=None, description="The database that the cohort is read from")
    design: Design

    @classmethod
    def of(cls, row: Row, **more: Any) -> Self:
        design = Design.model_validate_json(row.request)
        return super().of(row, label=row.label, cohort_id=row.cohort_id, source=row.source, design=design, **more)


class SimulationJob(Job):
    study: StudyRequest

    @classmethod
    def of(cls, row: Row, **more: Any) -> Self:
        return super().of(row, study=StudyRequest.model_validate_json(row.request), **more)
