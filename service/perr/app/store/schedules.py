"""Stored schedules. Whoever makes a job for one holds its row, which is locked before any other."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from perr.app.cron import next_tick
from perr.app.store import audit
from perr.app.store.audit import Caller
from perr.app.store.database import Database, now
from perr.app.store.job_completion import UNFINISHED
from perr.app.store.jobs import as_seen_by, lock_tenant
from perr.app.store.lookup import Row, new_id, newest_first, owned, page
from perr.app.store.tables import jobs, schedules
from perr.errors import ConflictError, NotFoundError, refusal

ScheduleStatus = Literal["active", "paused", "stopped"]


@dataclass(frozen=True, repr=False)
class NewSchedule:
    label: str
    cron: str
    time_zone: str
    source: str
    extract: str
    design: str
    webhook: str | None
    keep_cohorts: int
    fingerprint: str
    idempotency_key: str | None


def insert_schedule(database: Database, caller: Caller, schedule: NewSchedule, *, most: int) -> Row:
    """A repeated request gives the first one's schedule."""
    own = schedules.c.tenant == caller.tenant
    with database.writing() as connection:
        lock_tenant(connection, caller.tenant)
        same_key = sa.select(schedules).where(own, schedules.c.idempotency_key == schedule.idempotency_key)
        if schedule.idempotency_key is not None and (earlier := connection.execute(same_key).first()):
            if earlier.fingerprint != schedule.fingerprint:
                raise refusal("header.Idempotency-Key", "This key was used for a different schedule. Use a new key.")
            return earlier
        if connection.execute(sa.select(sa.func.count()).where(own)).scalar_one() >= most:
            raise ConflictError("too_many_schedules", f"You have {most:,} schedules, the limit. Delete some.")
        moment = now(connection)
        row = connection.execute(
            schedules.insert()
            .values(vars(schedule))
            .values(id=new_id(), tenant=caller.tenant, created_at=moment, status="active", skipped_ticks=0)
            .values(next_run_at=next_tick(schedule.cron, schedule.time_zone, moment))
            .returning(schedules)
        ).one()
        audit.record(connection, caller, "create", "schedule", row.id)
    return row


def find_schedule(connection: sa.Connection, caller: Caller, schedule_id: str, *, lock: bool = False) -> Row:
    query = sa.select(schedules).where(owned(schedules, caller.tenant, schedule_id))
    schedule = connection.execute(query.with_for_update() if lock else query).first()
    if schedule is None:
        raise NotFoundError("not_found", "There is no schedule with this id.")
    return schedule


def list_schedules(
    database: Database, caller: Caller, *, label: str | None, limit: int, cursor: str | None
) -> tuple[Sequence[Row], str | None]:
    query = sa.select(schedules).where(schedules.c.tenant == caller.tenant)
    query = query if label is None else query.where(schedules.c.label == label)
    with database.reading() as connection:
        return page(connection, schedules, query, limit=limit, cursor=cursor)


def last_jobs(database: Database, caller: Caller, schedule_ids: Collection[str]) -> dict[str, Row]:
    """By schedule, for those that have a job."""
    newest = newest_first(jobs, sa.select(jobs.c.id).where(jobs.c.schedule_id == schedules.c.id)).limit(1)
    job_ids = sa.select(newest.correlate(schedules).scalar_subquery()).where(schedules.c.id.in_(schedule_ids))
    with database.reading() as connection:
        return {job.schedule_id: job for job in connection.execute(as_seen_by(caller).where(jobs.c.id.in_(job_ids)))}


def is_busy(connection: sa.Connection, schedule: Row) -> bool:
    """Whether it has an unfinished job."""
    return bool(connection.scalar(sa.select(sa.exists().where(jobs.c.schedule_id == schedule.id, UNFINISHED))))


def has_ticked(connection: sa.Connection, schedule: Row) -> bool:
    """Whether its due tick already has a job, as it may after the database's clock was set back."""
    same_tick = (jobs.c.schedule_id == schedule.id) & (jobs.c.scheduled_for == schedule.next_run_at)
    return bool(connection.scalar(sa.select(sa.exists().where(same_tick))))


def set_status(connection: sa.Connection, schedule: Row, status: ScheduleStatus, *, skipped: bool = False) -> Row:
    """An active one next runs at its first tick from now, so those that it has missed are not made up."""
    next_run_at = next_tick(schedule.cron, schedule.time_zone, now(connection)) if status == "active" else None
    return connection.execute(
        schedules.update()
        .where(schedules.c.id == schedule.id)
        .values(status=status, next_run_at=next_run_at, skipped_ticks=schedule.skipped_ticks + skipped)
        .returning(schedules)
    ).one()


def delete_schedule(database: Database, caller: Caller, schedule_id: str) -> None:
    """Its jobs, results and cohorts stay."""
    with database.writing() as connection:
        schedule = find_schedule(connection, caller, schedule_id, lock=True)
        connection.execute(schedules.delete().where(schedules.c.id == schedule.id))
        audit.record(connection, caller, "delete", "schedule", schedule.id)
    database.erase_deleted()


def due_schedules(database: Database) -> Sequence[str]:
    with database.reading() as connection:
        due = sa.select(schedules.c.id).where(schedules.c.next_run_at <= now(connection))
        return connection.scalars(due.order_by(schedules.c.next_run_at)).all()


def lock_if_due(connection: sa.Connection, schedule_id: str) -> Row | None:
    """None if another process has taken its tick, or is taking it now."""
    due = sa.select(schedules).where(schedules.c.id == schedule_id, schedules.c.next_run_at <= now(connection))
    return connection.execute(due.with_for_update(skip_locked=True)).first()
