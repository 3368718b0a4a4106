"""Claims and leases: how each part of a job is finished exactly once, whoever dies meanwhile."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from perr.app.job_kinds import JOB_KINDS
from perr.app.logs import log
from perr.app.store import patient_data
from perr.app.store.audit import Caller
from perr.app.store.cohorts import NewCohort, insert_cohort
from perr.app.store.database import Database, now
from perr.app.store.job_completion import end_job, record_event
from perr.app.store.lookup import Row
from perr.app.store.tables import cohorts, estimates, job_parts, jobs, results
from perr.app.store.turns import queued_parts_in_turn, record_turn

MAX_LOSSES = 3
WAITING_FOR_DISK = "waiting_for_disk"  # The stage of a job that cannot store what it has made
_LOSSES = {
    "process_died": "the process that ran it died, which most often means that memory ran out",
    "lease_expired": "its worker stopped answering",
    "database_lost": "its worker could not reach the database",
}


@dataclass(frozen=True)
class Claim:
    """The right to run one part of a job, for as long as `attempt` is that part's current one."""

    job_id: str
    part: int
    attempt: int
    kind: str
    parts: int
    cohort_id: str | None
    request: str
    seconds_used: float
    cores: int = 1  # Its own, and those that the worker had idle when it began


class Lease(NamedTuple):
    job_id: str
    part: int
    expires_at: datetime


@dataclass(frozen=True, repr=False)
class NewResult:
    format: int
    body: str
    summary: str | None = None
    matches: bytes | None = None
    estimates: Sequence[dict[str, object]] = ()


def _is_part(job_id: str, part: int) -> sa.ColumnElement[bool]:
    return (job_parts.c.job_id == job_id) & (job_parts.c.part == part)


def _is_held(claim: Claim) -> sa.ColumnElement[bool]:
    current = (job_parts.c.status == "running") & (job_parts.c.attempt == claim.attempt)
    return _is_part(claim.job_id, claim.part) & current


def _locked_job(connection: sa.Connection, claim: Claim) -> Row | None:
    """The job, locked, if the claim still holds."""
    job = connection.execute(sa.select(jobs).where(jobs.c.id == claim.job_id).with_for_update()).first()
    return job if connection.scalar(sa.select(sa.exists().where(_is_held(claim)))) else None


def _update_job(connection: sa.Connection, job_id: str, **values: object) -> None:
    connection.execute(jobs.update().where(jobs.c.id == job_id).values(**values))


def waiting_jobs(database: Database, limit: int) -> Sequence[str]:
    """The job of each of so many queued parts."""
    query = sa.select(job_parts.c.job_id).where(job_parts.c.status == "queued").limit(limit)
    with database.reading() as connection:
        return connection.scalars(query.order_by(job_parts.c.part, job_parts.c.created_at)).all()


def claim_next(database: Database, *, lease_seconds: float) -> Claim | None:
    """The part whose turn it is."""
    with database.writing() as connection:
        first = queued_parts_in_turn(jobs, job_parts.c.part).limit(1)
        job = connection.execute(first.with_for_update(of=jobs, skip_locked=True)).first()
        if job is None:
            return None
        moment = now(connection)
        attempt = connection.scalar(
            job_parts.update()
            .where(_is_part(job.id, job.part), job_parts.c.status == "queued")
            .values(
                status="running",
                attempt=job_parts.c.attempt + 1,
                lease_expires_at=moment + timedelta(seconds=lease_seconds),
            )
            .returning(job_parts.c.attempt)
        )
        if attempt is None:
            return None
        _update_job(
            connection,
            job.id,
            status="running",
            stage=JOB_KINDS[job.kind].first_stage if job.kind in JOB_KINDS else job.stage,  # The worker fails it.
            attempts=max(job.attempts, attempt),
            started_at=job.started_at or moment,
            claimed_at=moment,
        )
        record_turn(connection, job.tenant, moment)
    return Claim(job.id, job.part, attempt, job.kind, job.parts, job.cohort_id, job.request, job.run_seconds)


def renew(database: Database, claim: Claim, *, lease_seconds: float, progress: tuple[str, float] | None = None) -> bool:
    """False if the job was cancelled, deleted or given to another worker."""
    with database.writing() as connection:
        if _locked_job(connection, claim) is None:
            return False
        expiry = now(connection) + timedelta(seconds=lease_seconds)
        connection.execute(job_parts.update().where(_is_held(claim)).values(lease_expires_at=expiry))
        if progress is not None:
            _update_job(connection, claim.job_id, stage=progress[0], fraction=progress[1])
    return True


def pending_extraction(database: Database, claim: Claim) -> Row | None:
    """The job's `tenant`, `source` and `extract`, if its cohort has yet to be read and its id is only reserved."""
    query = sa.select(jobs.c.tenant, jobs.c.source, jobs.c.extract)
    with database.reading() as connection:
        return connection.execute(query.where(jobs.c.id == claim.job_id, jobs.c.extract.is_not(None))).first()


def store_extracted(database: Database, claim: Claim, cohort: NewCohort) -> bool:
    """False if the claim no longer holds. A later attempt analyses this cohort, and does not read the source again."""
    with database.writing() as connection:
        if (job := _locked_job(connection, claim)) is None:
            return False
        if job.extract is not None:
            insert_cohort(
                connection, Caller(job.tenant), cohort, reserved_id=job.cohort_id, schedule_id=job.schedule_id
            )
            connection.execute(jobs.update().where(jobs.c.id == job.id).values(extract=None))
    return True


def _succeed(connection: sa.Connection, job: Row, result: NewResult, seconds: float) -> None:
    connection.execute(
        results.insert().values(job_id=job.id, format=result.format, digest=result.summary, body=result.body)
    )
    if rows := [row | {"job_id": job.id, "position": position} for position, row in enumerate(result.estimates)]:
        connection.execute(estimates.insert(), rows)
    if result.matches is not None:
        patient_data.write(connection, result.matches, cohort_id=job.cohort_id, job_id=job.id)
    end_job(connection, job, "succeeded", seconds=seconds)


def finish(database: Database, claim: Claim, result: NewResult, *, seconds: float) -> bool:
    """Store the result and the final status together. False if the claim no longer holds."""
    with database.writing() as connection:
        cohort = sa.select(cohorts.c.id).where(cohorts.c.id == claim.cohort_id)
        connection.execute(cohort.with_for_update(read=True))
        if (job := _locked_job(connection, claim)) is None:
            return False
        _succeed(connection, job, result, seconds)
    return True


def finish_part(
    database: Database, claim: Claim, output: str, combine: Callable[[Sequence[str]], NewResult], *, seconds: float
) -> bool:
    """Store one part's output. Whoever stores the last combines them all, in order, into the result."""
    with database.writing() as connection:
        if (job := _locked_job(connection, claim)) is None:
            return False
        connection.execute(
            job_parts.update().where(_is_held(claim)).values(status="done", lease_expires_at=None, output=output)
        )
        done = (job_parts.c.job_id == job.id) & (job_parts.c.status == "done")
        count = connection.execute(sa.select(sa.func.count()).where(done)).scalar_one()
        if count < job.parts:
            _update_job(connection, job.id, fraction=count / job.parts, run_seconds=job.run_seconds + seconds)
        else:
            outputs = connection.scalars(sa.select(job_parts.c.output).where(done).order_by(job_parts.c.part))
            _succeed(connection, job, combine(outputs.all()), seconds)
    return True


def fail(database: Database, claim: Claim, *, code: str, detail: str, seconds: float) -> None:
    with database.writing() as connection:
        if (job := _locked_job(connection, claim)) is not None:
            end_job(connection, job, "failed", code=code, detail=detail, seconds=seconds)


def _requeue(connection: sa.Connection, job: Row, part: int, reason: str) -> None:
    losses = connection.execute(
        job_parts.update()
        .where(_is_part(job.id, part))
        .values(status="queued", lease_expires_at=None, losses=job_parts.c.losses + int(reason in _LOSSES))
        .returning(job_parts.c.losses)
    ).scalar_one()
    if losses >= MAX_LOSSES:
        detail = f"The job was interrupted {MAX_LOSSES} times. The last time, {_LOSSES[reason]}."
        end_job(connection, job, "failed", code="worker_lost", detail=detail)
        log("job failed", level=logging.WARNING, job_id=job.id, code="worker_lost", reason=reason)
        return
    if job.parts == 1:
        _update_job(connection, job.id, status="queued", stage="queued", fraction=0)
    record_event(connection, job, "retried", reason=reason)
    log("job requeued", level=logging.WARNING, job_id=job.id, part=part, reason=reason)


def release(database: Database, claim: Claim, *, reason: str) -> None:
    """Give the part back. Any reason but an orderly shutdown counts towards MAX_LOSSES."""
    with database.writing() as connection:
        if (job := _locked_job(connection, claim)) is not None:
            _requeue(connection, job, claim.part, reason)


def expired_leases(database: Database) -> set[Lease]:
    leases = sa.select(job_parts.c.job_id, job_parts.c.part, job_parts.c.lease_expires_at)
    with database.reading() as connection:
        expired = (job_parts.c.status == "running") & (job_parts.c.lease_expires_at < now(connection))
        return {Lease(*row) for row in connection.execute(leases.where(expired))}


def requeue_expired(database: Database, leases: Iterable[Lease]) -> None:
    """Those that have not been renewed since. Safe to run in several processes at once."""
    for job_id, part, expires_at in leases:
        with database.writing() as connection:
            unlocked = sa.select(jobs).where(jobs.c.id == job_id).with_for_update(skip_locked=True)
            job = connection.execute(unlocked).first()
            unchanged = sa.exists().where(_is_part(job_id, part), job_parts.c.lease_expires_at <= expires_at)
            if job and connection.scalar(sa.select(unchanged)):
                _requeue(connection, job, part, "lease_expired")
