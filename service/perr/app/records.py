"""Cohorts and jobs as the service describes them."""

import json
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue

from perr.app.advised_fields import fields_of_failure
from perr.app.store.audit import Caller
from perr.app.store.lookup import Row
from perr.app.store.schedules import ScheduleStatus
from perr.app.timestamps import Timestamp
from perr.app.webhook_message import WebhookMessage
from perr.cohort.model import Cohort
from perr.cohort.reading import CovariateKind, Reading
from perr.design import Design
from perr.result import AttritionRow, Notice, Output, TimeKind
from perr.result.identifying_values import SCREENED, screened_by_headers
from perr.simulation.study import StudyRequest

JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]
DeliveryStatus = Literal["pending", "delivered", "failed"]
NextCursor = Annotated[str | None, Field(description="Pass it as `cursor` for the next page; null on the last")]


class CohortDescription(Output):
    patients: int
    events: int = Field(description="As submitted")
    events_observed: int | None = Field(default=None, description="Those inside observation; null for older cohorts")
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
    stream_fields: dict[str, list[str]] = Field(
        default={}, description="Which of `ends`, `counts` and `amounts` each of those streams has"
    )
    optional_fields: list[str] | None = Field(
        default=None, description="Those that anyone has, such as `treatment_end`; null for older cohorts"
    )

    @classmethod
    def describing(cls, cohort: Cohort) -> Self:
        summary = cohort.summary
        return cls(
            patients=cohort.patient_count,
            events=cohort.event_count,
            events_observed=summary.events_observed,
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
            stream_fields={
                name: [field for field in cohort.streams[name].columns if field != "times"]
                for name in cohort.stream_sizes
            },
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
    fields: list[str] = Field(description="Those of the request to change, as in `design.matching.bands`")

    @classmethod
    def of(cls, row: Row) -> Self:
        return cls(
            code=row.error_code, detail=row.error_detail, fields=fields_of_failure(row.error_code, row.error_detail)
        )


class Job(Output):
    id: str
    status: JobStatus
    progress: JobProgress
    attempts: int = Field(description="How often a worker has started it")
    error: JobError | None
    created_at: Timestamp
    started_at: Timestamp | None
    finished_at: Timestamp | None
    queue_position: int | None = Field(
        default=None,
        description="While it is queued, its place from 1. Another tenant's new job may take a turn before it",
    )

    @classmethod
    def of(cls, row: Row, **more: Any) -> Self:
        """`more` holds the fields that a subclass adds."""
        return cls(
            id=row.id,
            status=row.status,
            progress=JobProgress(stage=row.stage, fraction=row.fraction),
            attempts=row.attempts,
            error=JobError.of(row) if row.error_code else None,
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
    webhook: str | None = Field(default=None, description="The receiver that is told when it succeeds or fails")
    schedule_id: str | None = None
    scheduled_for: Timestamp | None = Field(default=None, description="The schedule's tick that made it")

    @classmethod
    def of(cls, row: Row, **more: Any) -> Self:
        design = Design.model_validate_json(row.request)
        stored = ("label", "cohort_id", "source", "webhook", "schedule_id", "scheduled_for")
        return super().of(row, design=design, **{name: getattr(row, name) for name in stored}, **more)


class SimulationJob(Job):
    study: StudyRequest

    @classmethod
    def of(cls, row: Row, **more: Any) -> Self:
        return super().of(row, study=StudyRequest.model_validate_json(row.request), **more)


class Schedule(_Identity):
    label: str
    cron: str
    time_zone: str
    source: str
    extract: dict[str, JsonValue] | None = Field(description="Only a full key gets it, since it may list patients' ids")
    design: Design
    webhook: str | None
    keep_cohorts: int
    status: ScheduleStatus = Field(description="`stopped` if the tenant has lost the source")
    next_run_at: Timestamp | None = Field(description="null unless it is active")
    skipped_ticks: int = Field(description="Ticks that came while its last job was unfinished")
    last_job: AnalysisJob | None

    @classmethod
    def for_caller(cls, row: Row, caller: Caller, last_job: AnalysisJob | None) -> Self:
        extract = None if caller.read_only else json.loads(row.extract)
        parsed = {"extract": extract, "design": Design.model_validate_json(row.design), "last_job": last_job}
        return cls.model_validate(row._asdict() | parsed)


class Delivery(_Identity):
    """Its `id` is the `webhook-id` of every attempt."""

    analysis_id: str
    webhook: str
    status: DeliveryStatus = Field(description="`failed` once a day of retries has passed")
    attempts: int
    last_attempt_at: Timestamp | None
    last_error: str | None = Field(description="Why the last attempt that ended did not arrive")
    next_attempt_at: Timestamp | None
    body: WebhookMessage

    @classmethod
    def of(cls, row: Row) -> Self:
        return cls.model_validate(row._asdict() | {"analysis_id": row.job_id, "body": json.loads(row.body)})
