"""A label's runs: the analyses with that label that succeeded."""

import sqlalchemy as sa

from perr.app.changes import Run
from perr.app.store.lookup import Row, newest_first
from perr.app.store.tables import jobs, results


def previous_job(connection: sa.Connection, job: Row) -> Row | None:
    """Of the runs that were submitted before this job with its label, the last."""
    if job.label is None:
        return None
    earlier = (jobs.c.created_at < job.created_at) | ((jobs.c.created_at == job.created_at) & (jobs.c.id < job.id))
    runs = sa.select(jobs).filter_by(tenant=job.tenant, kind=job.kind, label=job.label, status="succeeded")
    return connection.execute(newest_first(jobs, runs.where(earlier)).limit(1)).first()


def run_of(connection: sa.Connection, job: Row | None) -> Run | None:
    """None if there is no such job, or it has no result."""
    if job is None:
        return None
    body = connection.scalar(sa.select(results.c.body).where(results.c.job_id == job.id))
    return None if body is None else Run.of(job, body)
