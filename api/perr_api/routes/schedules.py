"""Schedules, which read a source and analyse it at each tick of a cron line."""

from collections.abc import Sequence

from anyio import to_thread
from fastapi import Request, Response

from perr.app import intake, scheduling
from perr.app.job_kinds import ANALYSIS
from perr.app.records import AnalysisJob, Schedule
from perr.app.store import schedules
from perr.app.store.audit import Caller
from perr.app.store.lookup import Row
from perr_api import request_bodies
from perr_api.access import AnyKey, FullKey
from perr_api.backend import Backend, Services
from perr_api.bodies import with_json
from perr_api.problems import documented
from perr_api.routes.common import Cursor, Id, IdempotencyKey, JobReply, Label, PageSize, router_for, with_positions
from perr_api.schemas import SchedulePage

router = router_for("schedules")


def _described(backend: Backend, caller: Caller, rows: Sequence[Row]) -> list[Schedule]:
    found = schedules.last_jobs(backend.database, caller, [row.id for row in rows])
    last_jobs = {job.schedule_id: job for job in with_positions(backend, list(map(AnalysisJob.of, found.values())))}
    return [Schedule.for_caller(row, caller, last_jobs.get(row.id)) for row in rows]


@router.post(
    "/v1/schedules",
    status_code=201,
    responses=documented(404, 408, 409, 413, 415, 429),
    openapi_extra=request_bodies.SCHEDULE,
)
async def create_schedule(
    request: Request, response: Response, backend: Services, caller: FullKey, key: IdempotencyKey = None
) -> Schedule:
    """Read a source and analyse it at each tick of a cron line. `/v1/latest` has the label's newest result."""
    schedule = await with_json(request, backend, intake.create_schedule, caller=caller, idempotency_key=key)
    response.headers["Location"] = f"/v1/schedules/{schedule.id}"
    return schedule


@router.get("/v1/schedules")
def list_schedules(
    backend: Services, caller: AnyKey, label: Label = None, limit: PageSize = 50, cursor: Cursor = None
) -> SchedulePage:
    """Newest first."""
    rows, next_cursor = schedules.list_schedules(backend.database, caller, label=label, limit=limit, cursor=cursor)
    return SchedulePage(items=_described(backend, caller, rows), next_cursor=next_cursor)


@router.get("/v1/schedules/{id}", responses=documented(404))
def get_schedule(id: Id, backend: Services, caller: AnyKey) -> Schedule:
    """When it next runs, and its last job."""
    with backend.database.reading() as connection:
        schedule = schedules.find_schedule(connection, caller, id)
    return _described(backend, caller, [schedule])[0]


@router.post("/v1/schedules/{id}/pause", responses=documented(404))
def pause_schedule(id: Id, backend: Services, caller: FullKey) -> Schedule:
    """Make no more jobs until it is resumed. An unfinished job goes on."""
    return _described(backend, caller, [scheduling.pause(backend.database, caller, id)])[0]


@router.post("/v1/schedules/{id}/resume", responses=documented(404))
def resume_schedule(id: Id, backend: Services, caller: FullKey) -> Schedule:
    """Let a paused or stopped schedule run again, from its next tick on."""
    return _described(backend, caller, [scheduling.resume(backend.settings, backend.database, caller, id)])[0]


@router.post("/v1/schedules/{id}/run", status_code=202, responses=documented(404, 409))
async def run_schedule(
    id: Id, backend: Services, caller: FullKey, reply: JobReply, key: IdempotencyKey = None
) -> AnalysisJob:
    """Start its analysis now, which moves no tick. `Location` names the job."""
    job = await to_thread.run_sync(scheduling.run_now, backend.settings, backend.database, caller, id, key)
    return await reply.accepted(ANALYSIS, AnalysisJob.of(job))


@router.delete("/v1/schedules/{id}", status_code=204, responses=documented(404))
def delete_schedule(id: Id, backend: Services, caller: FullKey) -> None:
    """Delete the schedule. Its jobs, results and the cohorts that it has kept stay."""
    schedules.delete_schedule(backend.database, caller, id)
