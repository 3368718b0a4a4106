"""Parameters and steps that several routes share."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from anyio import to_thread
from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response
from sqlalchemy.exc import SQLAlchemyError

from perr.app.job_kinds import ANALYSIS, SIMULATION, JobKind
from perr.app.records import Job, JobStatus
from perr.app.requests import LABEL_RULES
from perr.app.store import jobs
from perr.app.store.lookup import Row
from perr.app.store.turns import queue_positions
from perr.errors import NotFoundError
from perr_api.access import AnyKey
from perr_api.backend import Backend, Services
from perr_api.problems import documented
from perr_api.waiting import LONGEST_WAIT, seconds_to_wait

AnyJob = TypeVar("AnyJob", bound=Job)

Id = Annotated[str, Path()]
Label = Annotated[Annotated[str, LABEL_RULES] | None, Query(description="Only those with exactly this label")]
StatusFilter = Annotated[JobStatus | None, Query()]
PageSize = Annotated[int, Query(ge=1, le=1000)]
Cursor = Annotated[str | None, Query(description="The `next_cursor` of the page before")]


async def _scoped_by_route(
    request: Request,
    key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            max_length=255,
            description="Sending the same request with the same key again gives the same job, cohort or schedule",
        ),
    ] = None,
) -> str | None:
    return key and f"{request.scope['route'].path}\n{key}"


IdempotencyKey = Annotated[str | None, Depends(_scoped_by_route)]


def router_for(tag: str) -> APIRouter:
    return APIRouter(tags=[tag], responses=documented(401, 403, 422, 503))


def responds_with(media_type: str, others: dict[int | str, dict[str, Any]]) -> dict[str, Any]:
    """The options of a route whose answer is text or an image, and not JSON."""
    schema = {"type": "string"} if media_type.startswith("text/") else {"type": "string", "format": "binary"}
    return {"response_class": Response, "responses": {200: {"content": {media_type: {"schema": schema}}}, **others}}


def job_lookup(kind: JobKind) -> Callable[..., Row]:
    def find(id: Id, request: Request, backend: Services, caller: AnyKey) -> Row:
        job = jobs.get_job(backend.database, caller, kind, id)
        request.state.job_id = job.id
        return job

    return find


FoundAnalysis = Annotated[Row, Depends(job_lookup(ANALYSIS))]
FoundSimulation = Annotated[Row, Depends(job_lookup(SIMULATION))]


def with_positions(backend: Backend, found: list[AnyJob]) -> list[AnyJob]:
    """Give the queued ones their place in the queue."""
    if queued := [job for job in found if job.status == "queued"]:
        positions = queue_positions(backend.database)
        for job in queued:
            job.queue_position = positions.get(job.id, 1)  # If it is not there, it has started just now.
    return found


class JobReplier:
    """Answers with a job, after waiting for its end if the client prefers."""

    def __init__(
        self,
        request: Request,
        response: Response,
        backend: Services,
        caller: AnyKey,
        prefer: Annotated[
            str | None,
            Header(alias="Prefer", description=f"`wait=N` waits up to N seconds, {LONGEST_WAIT} at most, for the end"),
        ] = None,
    ) -> None:
        self._request, self._response, self._backend, self._caller = request, response, backend, caller
        self._seconds = seconds_to_wait(",".join(request.headers.getlist("prefer")))  # `prefer` is only the first.

    async def current(self, kind: JobKind, job: AnyJob) -> AnyJob:
        if self._seconds:
            self._response.headers["Preference-Applied"] = f"wait={self._seconds:g}"
        if self._seconds and job.finished_at is None:
            await self._backend.watcher.wait(self._request, job.id, self._seconds)
            job = job.of(await to_thread.run_sync(jobs.get_job, self._backend.database, self._caller, kind, job.id))
        if job.status == "queued":
            await to_thread.run_sync(with_positions, self._backend, [job])
        return job

    async def accepted(self, kind: JobKind, job: AnyJob, *, parts: int = 1) -> AnyJob:
        """The job is stored by now, so whatever goes wrong while waiting, the client must learn its id."""
        self._request.state.job_id = job.id
        if job.finished_at is None:
            self._backend.dispatcher.wake(job.id, parts)
        self._response.headers["Location"] = self._request.app.url_path_for(f"get_{kind.name}", id=job.id)
        with suppress(SQLAlchemyError, NotFoundError):
            return await self.current(kind, job)
        return job


JobReply = Annotated[JobReplier, Depends()]
