"""Submitting, following and ending analyses, and calibrating one by others."""

from fastapi import Request

from perr.app import intake
from perr.app.calibration import calibrate_stored
from perr.app.job_kinds import ANALYSIS
from perr.app.records import AnalysisJob
from perr.app.requests import CalibratedAnalysis
from perr.app.store import jobs
from perr_api import request_bodies
from perr_api.access import AnyKey, FullKey
from perr_api.backend import Services
from perr_api.bodies import with_json
from perr_api.problems import documented
from perr_api.routes.common import (
    Cursor,
    FoundAnalysis,
    Id,
    IdempotencyKey,
    JobReply,
    Label,
    PageSize,
    StatusFilter,
    router_for,
    with_positions,
)
from perr_api.schemas import AnalysisPage

router = router_for("analyses")
calibrations_router = router_for("calibrations")


@router.post(
    "/v1/analyses",
    status_code=202,
    responses=documented(404, 408, 409, 413, 415, 429),
    openapi_extra=request_bodies.ANALYSIS,
)
async def submit_analysis(
    request: Request, backend: Services, caller: FullKey, reply: JobReply, key: IdempotencyKey = None
) -> AnalysisJob:
    """Start an analysis. `Location` names the job."""
    job = await with_json(request, backend, intake.submit_analysis, caller=caller, idempotency_key=key)
    return await reply.accepted(ANALYSIS, job)


@router.get("/v1/analyses")
def list_analyses(
    backend: Services,
    caller: AnyKey,
    label: Label = None,
    status: StatusFilter = None,
    limit: PageSize = 50,
    cursor: Cursor = None,
) -> AnalysisPage:
    """Newest first."""
    rows, next_cursor = jobs.list_jobs(
        backend.database, caller, ANALYSIS, label=label, status=status, limit=limit, cursor=cursor
    )
    return AnalysisPage(items=with_positions(backend, list(map(AnalysisJob.of, rows))), next_cursor=next_cursor)


@router.get("/v1/analyses/{id}", responses=documented(404))
async def get_analysis(job: FoundAnalysis, reply: JobReply) -> AnalysisJob:
    """The job's status and progress."""
    return await reply.current(ANALYSIS, AnalysisJob.of(job))


@router.post("/v1/analyses/{id}/cancel", responses=documented(404, 409))
def cancel_analysis(id: Id, backend: Services, caller: FullKey) -> AnalysisJob:
    """Stop a queued or running analysis."""
    return AnalysisJob.of(jobs.cancel_job(backend.database, caller, ANALYSIS, id))


@router.delete("/v1/analyses/{id}", status_code=204, responses=documented(404))
def delete_analysis(id: Id, backend: Services, caller: FullKey) -> None:
    """Stop it if need be, and delete it with its result and matched sets. Its cohort stays."""
    jobs.delete_job(backend.database, caller, ANALYSIS, id)


@calibrations_router.post(
    "/v1/calibrations", responses=documented(404, 408, 409, 413, 415, 429), openapi_extra=request_bodies.CALIBRATION
)
async def calibrate_analysis(request: Request, backend: Services, caller: AnyKey) -> CalibratedAnalysis:
    """Calibrate an estimate by the error seen in negative controls. Nothing is stored, so any key may."""
    return await with_json(request, backend, calibrate_stored, caller=caller)
