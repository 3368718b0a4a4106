"""Patient-level exports. A read-only key reaches none of them."""

from anyio import to_thread
from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from perr.app import outputs
from perr.app.estimate_rows import ResultSummary
from perr.app.records import AnalysisJob
from perr.app.store import results
from perr.app.store.audit import Caller, record_access
from perr.app.store.lookup import Row
from perr.errors import ConflictError
from perr.method.summaries.episodes import EpisodeModel
from perr_api.access import FullKey
from perr_api.backend import Backend, Services
from perr_api.problems import documented
from perr_api.routes.common import FoundAnalysis, responds_with, router_for
from perr_api.spool import Spool

router = router_for("exports")

_WAIT_SECONDS = 2
_CSV = responds_with("text/csv", documented(404, 409, 410))


async def _export(request: Request, backend: Backend, caller: Caller, job: Row, model: EpisodeModel | None) -> Response:
    """A small export is made whole first, so that an error is a problem. A large one is sent as it is made."""
    results.require_success(job)
    arguments = {"job_id": job.id, "cohort_id": job.cohort_id, "design": AnalysisJob.of(job).design, "model": model}
    spool = Spool(
        lambda write: backend.children.call(
            outputs.export, tenant=caller.tenant, long=True, body=None, on_emit=write, **arguments
        )
    )
    try:
        size = await spool.begun(_WAIT_SECONDS)
        if not request.state.headers_only:
            resource = "episodes" if model else "matches"
            await to_thread.run_sync(record_access, backend.database, caller, "export", resource, job.id)
    except BaseException:
        spool.close()
        raise
    name = f"episodes-{model}" if model else "matches"
    headers = {"Content-Disposition": f'attachment; filename="{name}-{job.id}.csv"'}
    headers |= {} if size is None else {"Content-Length": str(size)}
    if request.state.headers_only:
        spool.close()
    return StreamingResponse(
        () if request.state.headers_only else spool.pieces(), headers=headers, media_type="text/csv"
    )


@router.get("/v1/analyses/{id}/matches.csv", **_CSV)
async def export_matches(request: Request, caller: FullKey, job: FoundAnalysis, backend: Services) -> Response:
    """A row for each matched patient, with their set and index time."""
    return await _export(request, backend, caller, job, None)


@router.get("/v1/analyses/{id}/episodes.csv", **_CSV)
async def export_episodes(
    request: Request, caller: FullKey, job: FoundAnalysis, backend: Services, model: EpisodeModel = "ag"
) -> Response:
    """A row for each interval (start, stop] of a model, to refit it in R or Stata."""
    if model == "corrected":
        stored = await to_thread.run_sync(results.stored_result, backend.database, job)
        if "corrected" not in ResultSummary.model_validate_json(stored.digest).estimates:
            raise ConflictError("not_corrected", "The correction was not applied to this analysis. Use `model=ag`.")
    return await _export(request, backend, caller, job, model)
