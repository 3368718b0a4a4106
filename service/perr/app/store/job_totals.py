"""Totals over all tenants, for the metrics."""

from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from perr.app.store.database import Database, now
from perr.app.store.job_completion import UNFINISHED
from perr.app.store.lookup import Row
from perr.app.store.tables import deliveries, job_events, job_parts, jobs, schedules
from perr.app.store.workers import count_alive

SECONDS_BUCKETS = (0.1, 0.25, 1.0, 5.0, 15.0, 60.0, 300.0, 1800.0)


@dataclass(frozen=True)
class JobTotals:
    unfinished: dict[tuple[str, str], int]  # By kind and status
    oldest_queued_seconds: float
    workers: int
    schedules: dict[str, int]  # By status
    deliveries: dict[str, int]
    events: Sequence[Row]  # kind, event, reason, total, seconds, then a cumulative count for each bucket


def _by_status(connection: sa.Connection, table: sa.Table) -> dict[str, int]:
    counts = connection.execute(sa.select(table.c.status, sa.func.count().label("total")).group_by(table.c.status))
    return {row.status: row.total for row in counts}


def job_totals(database: Database) -> JobTotals:
    groups = (job_events.c.kind, job_events.c.event, job_events.c.reason)
    events = sa.select(
        *groups,
        sa.func.count().label("total"),
        sa.func.sum(job_events.c.seconds).label("seconds"),
        *(sa.func.count().filter(job_events.c.seconds <= bound) for bound in SECONDS_BUCKETS),
    ).group_by(*groups)
    unfinished = sa.select(jobs.c.kind, jobs.c.status, sa.func.count()).where(UNFINISHED)
    # A study that has begun counts as running, but its other chunks have waited since one was last taken.
    since = sa.func.coalesce(sa.case((jobs.c.status == "running", jobs.c.claimed_at)), jobs.c.created_at)
    longest_waiting = sa.select(sa.func.min(since)).join_from(job_parts, jobs).where(job_parts.c.status == "queued")
    workers = count_alive(database)
    with database.reading() as connection:
        counts = connection.execute(unfinished.group_by(jobs.c.kind, jobs.c.status)).all()
        oldest = connection.scalar(longest_waiting)
        return JobTotals(
            unfinished={(kind, status): count for kind, status, count in counts},
            oldest_queued_seconds=(now(connection) - oldest).total_seconds() if oldest else 0,
            workers=workers,
            schedules=_by_status(connection, schedules),
            deliveries=_by_status(connection, deliveries),
            events=connection.execute(events).all(),
        )
