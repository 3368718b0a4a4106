from anyio import to_thread
from fastapi import Request, Response

from perr.app import intake
from perr.app.job_kinds import SIMULATION
from perr.app.records import SimulationJob
from perr.app.store import jobs, results
from perr.simulation.study import StudyResult
from perr_api import request_bodies
from perr_api.access import AnyKey, FullKey
from perr_api.backend import Services
from perr_api.bodies import with_json
from perr_api.caching import NOT_MODIFIED, Cached
from perr_api.problems import documented
from perr_api.routes.common import (
    Cursor,
    FoundSimulation,
    Id,
    IdempotencyKey,
    JobReply,
    PageSize,
    StatusFilter,
    router_for,
    with_positions,
)
from perr_api.schemas import SimulationPage

router = router_for("simulations")


@router.post(
    "/v1/simulations",
    status_code=202,
    responses=documented(408, 413, 415, 429),
    openapi_extra=request_bodies.SIMULATION,
)
async def submit_simulation(
    request: Request, backend: Services, caller: FullKey, reply: JobReply, key: IdempotencyKey = None
) -> SimulationJob:
    """Start a simulation study. Its replicates are spread over the workers."""
    job, parts = await with_json(request, backend, intake.submit_simulation, caller=caller, idempotency_key=key)
    return await reply.accepted(SIMULATION, job, parts=parts)


@router.get("/v1/simulations")
def list_simulations(
    backend: Services, caller: AnyKey, status: StatusFilter = None, limit: PageSize = 50, cursor: Cursor = None
) -> SimulationPage:
    """Newest first."""
    rows, next_cursor = jobs.list_jobs(
        backend.database, caller, SIMULATION, label=None, status=status, limit=limit, cursor=cursor
    )
    return SimulationPage(items=with_positions(backend, list(map(SimulationJob.of, rows))), next_cursor=next_cursor)


@router.get("/v1/simulations/{id}", responses=documented(404))
async def get_simulation(job: FoundSimulation, reply: JobReply) -> SimulationJob:
    """The job's status and progress."""
    return await reply.current(SIMULATION, SimulationJob.of(job))


@router.get("/v1/simulations/{id}/result", response_model=StudyResult, responses=NOT_MODIFIED | documented(404, 409))
async def get_simulation_result(job: FoundSimulation, backend: Services, cached: Cached) -> Response:
    """Mean, coverage, RMSE and power of each estimator, in each scenario."""
    results.require_success(job)

    def load() -> str:
        return StudyResult.model_validate_json(results.stored_result(backend.database, job).body).model_dump_json()

    return await cached.respond("simulation_result", job.id, lambda: to_thread.run_sync(load))


@router.post("/v1/simulations/{id}/cancel", responses=documented(404, 409))
def cancel_simulation(id: Id, backend: Services, caller: FullKey) -> SimulationJob:
    """Stop a queued or running study."""
    return SimulationJob.of(jobs.cancel_job(backend.database, caller, SIMULATION, id))


@router.delete("/v1/simulations/{id}", status_code=204, responses=documented(404))
def delete_simulation(id: Id, backend: Services, caller: FullKey) -> None:
    """Stop it if need be, and delete it with its result."""
    jobs.delete_job(backend.database, caller, SIMULATION, id)
