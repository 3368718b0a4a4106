"""The answers that exist only over HTTP."""

from typing import Literal, Self

from pydantic import Field

from perr.app.changes import CHANGED, Change, Run
from perr.app.groups import AccessKind
from perr.app.records import AnalysisJob, Delivery, JobStatus, NextCursor, Schedule, SimulationJob, StoredCohort
from perr.app.timestamps import Timestamp
from perr.result import Output, Recommendation, Result


class NewerJob(Output):
    id: str
    status: JobStatus


class PreviousRun(Output):
    id: str
    finished_at: Timestamp
    recommendation: Recommendation

    @classmethod
    def of(cls, run: Run) -> Self:
        return cls(id=run.job.id, finished_at=run.job.finished_at, recommendation=run.recommendation)


class LatestAnalysis(AnalysisJob):
    result: Result
    newer_job: NewerJob | None = Field(description="A later one with this label that failed or is unfinished")
    previous: PreviousRun | None = Field(description="The label's last run that succeeded before this one")
    changed: list[Change] = Field(description=CHANGED)


class CohortPage(Output):
    items: list[StoredCohort]
    next_cursor: NextCursor


class NamedSource(Output):
    name: str


class SourceList(Output):
    items: list[NamedSource]


class AnalysisPage(Output):
    items: list[AnalysisJob]
    next_cursor: NextCursor


class SimulationPage(Output):
    items: list[SimulationJob]
    next_cursor: NextCursor


class SchedulePage(Output):
    items: list[Schedule]
    next_cursor: NextCursor


class NamedWebhook(Output):
    name: str


class WebhookList(Output):
    items: list[NamedWebhook]


class DeliveryPage(Output):
    items: list[Delivery]
    next_cursor: NextCursor


class Health(Output):
    status: Literal["ok", "degraded"]
    detail: str | None = None
    checks: dict[str, Literal["up", "down"]] = Field(default={})


class Access(Output):
    keys: bool = Field(description="Whether this server asks for API keys")
    tenant: str
    kind: AccessKind
    person: str | None = Field(default=None, description="The holder of an access token; null for a key")
