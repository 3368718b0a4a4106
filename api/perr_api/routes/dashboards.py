"""Stable addresses for programs that show results."""

from typing import Annotated, Literal

from anyio import to_thread
from fastapi import Query, Response

from perr.app import outputs
from perr.app.estimate_rows import EstimateRows
from perr.app.requests import LABEL_RULES
from perr.app.store import jobs, results
from perr.app.store.audit import Caller
from perr_api.access import UnmaskedKey
from perr_api.backend import Backend, Services
from perr_api.caching import NOT_MODIFIED, Cached
from perr_api.problems import documented
from perr_api.routes.common import Label, answers_with, router_for
from perr_api.schemas import LatestAnalysis

router = router_for("dashboards")


@router.get("/v1/latest", response_model=LatestAnalysis, responses=NOT_MODIFIED | documented(404))
async def get_latest(
    label: Annotated[str, LABEL_RULES, Query()], backend: Services, caller: UnmaskedKey, cached: Cached
) -> Response:
    """Of the analyses with this label that succeeded, the one submitted last, with its result."""
    job = await to_thread.run_sync(jobs.latest_analysis, backend.database, caller, label)

    def load() -> str:
        stored = results.stored_result(backend.database, job).body
        result = outputs.result_for(caller, stored, backend.settings.mask_below)
        return LatestAnalysis.of(job, result=result).model_dump_json()

    return await cached.answer("result", job.id, lambda: to_thread.run_sync(load), varies_with="with its job")


async def _estimates(
    format: Literal["json", "csv"], label: str | None, backend: Backend, caller: Caller, cached: Cached
) -> Response:
    return await cached.answer(
        "estimates",
        None,
        lambda: backend.children.call(outputs.estimates, caller=caller, label=label, format=format),
        varies_with=await to_thread.run_sync(results.succeeded_ids, backend.database, caller, label),
        media_type="text/csv" if format == "csv" else "application/json",
    )


@router.get("/v1/estimates", response_model=EstimateRows, responses=NOT_MODIFIED)
async def list_estimates(backend: Services, caller: UnmaskedKey, cached: Cached, label: Label = None) -> Response:
    """A flat row for each analysis that succeeded and each of its estimators, newest first."""
    return await _estimates("json", label, backend, caller, cached)


@router.get("/v1/estimates.csv", **answers_with("text/csv", NOT_MODIFIED))
async def list_estimates_csv(backend: Services, caller: UnmaskedKey, cached: Cached, label: Label = None) -> Response:
    """The same rows as CSV."""
    return await _estimates("csv", label, backend, caller, cached)
