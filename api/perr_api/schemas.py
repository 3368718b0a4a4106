"""The answers that exist only over HTTP."""

from typing import Annotated, Literal

from pydantic import Field

from perr.app.records import AnalysisJob, SimulationJob, StoredCohort
from perr.result import Output, Result

NextCursor = Annotated[str | None, Field(description="Pass it as `cursor` for the next page; null on the last")]


class LatestAnalysis(AnalysisJob):
    result: Result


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
