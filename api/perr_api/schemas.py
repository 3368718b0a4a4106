"""The answers that exist only over HTTP."""

from typing import Literal

from pydantic import Field

from perr.app.groups import AccessKind
from perr.app.records import AnalysisJob, JobStatus, NextCursor, SimulationJob, StoredCohort
from perr.result import Output, Result


class NewerJob(Output):
    id: str
    status: JobStatus


class LatestAnalysis(AnalysisJob):
    result: Result
    newer_job: NewerJob | None = Field(description="A later one with this label that failed or is unfinished")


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


class Health(Output):
    status: Literal["ok", "degraded"]
    detail: str | None = None
    checks: dict[str, Literal["up", "down"]] = Field(default={})


class Access(Output):
    keys: bool = Field(description="Whether this server asks for API keys")
    tenant: str
    kind: AccessKind
    person: str | None = Field(default=None, description="The holder of an access token; null for a key")
