"""Stored results. They never change once written."""

from collections.abc import Sequence
from datetime import timedelta

import sqlalchemy as sa

from perr.app.job_kinds import ANALYSIS
from perr.app.logs import log
from perr.app.store import audit
from perr.app.store.audit import Caller
from perr.app.store.database import Database, now
from perr.app.store.jobs import tenants_jobs
from perr.app.store.lookup import Row, newest_first
from perr.app.store.tables import jobs, results
from perr.errors import ConflictError, NotFoundError


def require_success(job: Row) -> None:
    if job.finished_at is None:
        detail = f"The job is {job.status}. GET it with the header `Prefer: wait=60` to wait for its end."
        raise ConflictError("not_finished", detail)
    if job.status == "failed":
        raise ConflictError("job_failed", f"The job failed, so it has no result. {job.error_detail}")
    if job.status == "cancelled":
        raise ConflictError("job_cancelled", "The job was cancelled, so it has no result.")


def stored_result(database: Database, job: Row) -> Row:
    require_success(job)
    with database.reading() as connection:
        result = connection.execute(sa.select(results).where(results.c.job_id == job.id)).first()
    if result is None:
        raise NotFoundError("not_found", "The job has been deleted.")
    return result


def expire_results(database: Database, *, days: float) -> None:
    """Delete jobs that ended more than `days` ago, with their results and matched sets."""
    with database.reading() as connection:
        old = jobs.c.finished_at < now(connection) - timedelta(days=days)
        expired = connection.execute(sa.select(jobs.c.id, jobs.c.tenant, jobs.c.kind).where(old).limit(20)).all()
    for job_id, tenant, kind in expired:
        with database.writing() as connection:
            if connection.execute(jobs.delete().where(jobs.c.id == job_id)).rowcount:
                audit.record(connection, Caller(tenant), "expire", kind, job_id)
                log("job expired", job_id=job_id)
    if expired:
        database.erase_deleted()


def succeeded_ids(database: Database, caller: Caller, label: str | None) -> Sequence[str]:
    query = tenants_jobs(caller, ANALYSIS, label=label, status="succeeded").with_only_columns(jobs.c.id)
    with database.reading() as connection:
        return connection.scalars(newest_first(jobs, query)).all()


def newer_job(database: Database, caller: Caller, job: Row) -> Row | None:
    """The last analysis that was submitted after this one with its label, and that failed or is unfinished."""
    query = tenants_jobs(caller, ANALYSIS, label=job.label, status=None)
    query = query.where(jobs.c.created_at > job.created_at, jobs.c.status.in_(["queued", "running", "failed"]))
    with database.reading() as connection:
        return connection.execute(newest_first(jobs, query).limit(1)).first()


def body_of(database: Database, job_id: str) -> str | None:
    with database.reading() as connection:
        body: str | None = connection.scalar(sa.select(results.c.body).where(results.c.job_id == job_id))
    return body
