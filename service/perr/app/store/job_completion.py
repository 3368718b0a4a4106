"""The one way a job ends.

Locks are always taken in the order schedule, cohort, job, part. Whoever changes a job or its parts holds the job's row.
"""

from typing import Literal

import sqlalchemy as sa

from perr.app.store.database import now
from perr.app.store.deliveries import insert_delivery
from perr.app.store.lookup import Row
from perr.app.store.tables import job_events, job_parts, jobs

UNFINISHED = jobs.c.status.in_(["queued", "running"])


def end_job(
    connection: sa.Connection,
    job: Row,
    status: Literal["succeeded", "failed", "cancelled"],
    *,
    code: str | None = None,
    detail: str | None = None,
    seconds: float = 0,
) -> None:
    """Its parts go too, so no worker holds a lease on it any more, and none can write to it."""
    run_seconds = job.run_seconds + seconds
    connection.execute(job_parts.delete().where(job_parts.c.job_id == job.id))
    ended = connection.execute(
        jobs.update()
        .where(jobs.c.id == job.id)
        .values(
            status=status,
            stage="done" if status == "succeeded" else job.stage,
            fraction=1 if status == "succeeded" else job.fraction,
            run_seconds=run_seconds,
            extract=None,
            error_code=code,
            error_detail=detail and detail.replace("\x00", ""),
            finished_at=now(connection),
        )
        .returning(jobs)
    ).one()
    record_event(connection, job, status, reason=code, seconds=run_seconds)
    if ended.webhook is not None and status != "cancelled":
        insert_delivery(connection, ended)


def record_event(
    connection: sa.Connection, job: Row, event: str, *, reason: str | None, seconds: float | None = None
) -> None:
    connection.execute(
        job_events.insert().values(at=now(connection), kind=job.kind, event=event, reason=reason, seconds=seconds)
    )
