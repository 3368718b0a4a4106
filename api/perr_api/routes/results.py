"""A finished analysis: as JSON, as a page, and as figures. None of it is patient-level."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from anyio import to_thread
from fastapi import Path, Query, Response

from perr.app import outputs
from perr.app.store import results
from perr.app.store.lookup import Row
from perr.errors import NotFoundError
from perr.reporting import ReportView
from perr.result import Result
from perr_api.access import UnmaskedKey
from perr_api.backend import Backend, Services
from perr_api.caching import NOT_MODIFIED, Cached
from perr_api.problems import documented
from perr_api.routes.common import FoundAnalysis, responds_with, router_for

router = router_for("results")

# The report's own list would bring matplotlib into the server. A test holds the two equal.
FIGURES = (
    "forest",
    "edt",
    "event-rates",
    "first-event",
    "balance",
    "sensitivity",
    "around-start",
    "start-model",
    "start-rates",
    "horizons",
    "subgroups",
    "outcomes",
    "negative-controls",
    "windows",
)
FigureName = Annotated[str, Path(json_schema_extra={"enum": list(FIGURES)})]
ViewQuery = Annotated[ReportView, Query(description="`summary` is the one page with which the full report opens")]

_RESPONSES = NOT_MODIFIED | documented(404, 409)
_IMAGE_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
_INERT = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:"}


def _as(media_type: str) -> dict[str, Any]:
    return responds_with(media_type, _RESPONSES)


async def _drawn(backend: Backend, job: Row, draw: Callable[..., bytes], **arguments: Any) -> bytes:
    stored = await to_thread.run_sync(results.stored_result, backend.database, job)
    return await backend.children.call(draw, tenant=job.tenant, result=stored.body, **arguments)


@router.get("/v1/analyses/{id}/result", response_model=Result, responses=_RESPONSES)
async def get_result(caller: UnmaskedKey, job: FoundAnalysis, backend: Services, cached: Cached) -> Response:
    """The answer to read is `recommendation`. The rest is every estimate, the checks, and what lies behind them."""
    results.require_success(job)
    below = backend.settings.mask_below

    def load() -> str:
        return outputs.result_for(caller, results.stored_result(backend.database, job).body, below).model_dump_json()

    return await cached.respond("result", job.id, lambda: to_thread.run_sync(load))


@router.get("/v1/analyses/{id}/report", **_as("text/html"))
async def get_report(job: FoundAnalysis, backend: Services, cached: Cached, view: ViewQuery = "full") -> Response:
    """One self-contained page, with small counts masked."""
    results.require_success(job)
    return await cached.respond(
        "report",
        job.id,
        lambda: _drawn(
            backend, job, outputs.report, label=job.label, analysis_id=job.id, finished_at=job.finished_at, view=view
        ),
        varies_with=view,
        media_type="text/html",
        headers=_INERT,
    )


async def _figure(job: Row, name: str, format: Literal["svg", "png"], backend: Backend, cached: Cached) -> Response:
    if name not in FIGURES:
        raise NotFoundError("not_found", f"There is no such figure. The figures are {', '.join(FIGURES)}.")
    results.require_success(job)
    return await cached.respond(
        "figure",
        job.id,
        lambda: _drawn(backend, job, outputs.figure, name=name, format=format),
        varies_with=name,
        media_type=_IMAGE_TYPES[format],
        headers=_INERT,
    )


@router.get("/v1/analyses/{id}/figures/{name}.svg", **_as(_IMAGE_TYPES["svg"]))
async def get_figure_svg(job: FoundAnalysis, name: FigureName, backend: Services, cached: Cached) -> Response:
    """One figure of the report."""
    return await _figure(job, name, "svg", backend, cached)


@router.get("/v1/analyses/{id}/figures/{name}.png", **_as(_IMAGE_TYPES["png"]))
async def get_figure_png(job: FoundAnalysis, name: FigureName, backend: Services, cached: Cached) -> Response:
    """One figure of the report."""
    return await _figure(job, name, "png", backend, cached)
