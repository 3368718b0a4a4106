"""Running schedules: each tick's job, and running, pausing and resuming on request."""

import json
import logging
from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from perr.app.fingerprints import extract_fingerprint
from perr.app.job_kinds import ANALYSIS
from perr.app.logs import log, log_context, log_error
from perr.app.settings import Settings
from perr.app.sources import find_source
from perr.app.store import audit, jobs, schedules
from perr.app.store.audit import Caller
from perr.app.store.database import Database, is_outage, now
from perr.app.store.job_completion import end_job
from perr.app.store.jobs import NewJob
from perr.app.store.lookup import Row
from perr.errors import ConflictError, InvalidInputError, NotFoundError
from perr.inputs.extracts.spec import Extract
from perr.json_input import validated

_SOURCE_LOST = (
    "The tenant can no longer use this schedule's source, so the schedule has stopped. "
    "Once the operator has named it again in PERR_SOURCES, resume the schedule."
)


def _job_of(schedule: Row, extract: Extract | None, *, key: str | None = None, tick: datetime | None = None) -> NewJob:
    return NewJob(
        ANALYSIS,
        schedule.design,
        fingerprint=schedule.id,
        idempotency_key=key,
        label=schedule.label,
        source=schedule.source,
        extract=json.dumps(extract.as_json()) if extract else None,
        extract_fingerprint=extract_fingerprint(schedule.source, extract) if extract else None,
        webhook=schedule.webhook,
        schedule_id=schedule.id,
        scheduled_for=tick,
    )


def _todays_extract(connection: sa.Connection, schedule: Row) -> Extract:
    today = now(connection).astimezone(ZoneInfo(schedule.time_zone)).date()
    return validated(Extract, json.loads(schedule.extract), "extract", context={"today": today})


def _failed_job(connection: sa.Connection, schedule: Row, code: str, detail: str) -> None:
    """A tick that cannot run still gets its job, so that `/v1/latest` and the webhook tell of it."""
    new_job = _job_of(schedule, None, tick=schedule.next_run_at)
    job = jobs.insert_job(connection, Caller(schedule.tenant), new_job, None)
    end_job(connection, job, "failed", code=code, detail=detail)
    log("job failed", level=logging.WARNING, job_id=job.id, code=code)


def _tick(connection: sa.Connection, settings: Settings, schedule: Row) -> Row | None:
    """Returns the job, if one was queued. The job and the schedule's next time are stored together, or neither is."""
    if schedules.is_busy(connection, schedule) or schedules.has_ticked(connection, schedule):
        schedules.set_status(connection, schedule, "active", skipped=True)
        log("tick skipped: the schedule's last job is unfinished", level=logging.WARNING)
        return None
    try:
        find_source(settings.sources, schedule.tenant, schedule.source)
    except NotFoundError:
        _failed_job(connection, schedule, "source_lost", _SOURCE_LOST)
        schedules.set_status(connection, schedule, "stopped")
        return None
    schedules.set_status(connection, schedule, "active")
    try:
        extract = _todays_extract(connection, schedule)
    except InvalidInputError as error:  # As when `today` has passed a fixed last day
        _failed_job(connection, schedule, "invalid_input", str(error))
        return None
    # It is not held to the limit on unfinished jobs, since a schedule never has more than one.
    job = _job_of(schedule, extract, tick=schedule.next_run_at)
    return jobs.insert_job(connection, Caller(schedule.tenant), job, None)


def run_due_schedules(settings: Settings, database: Database) -> Iterator[str]:
    """Yields the id of each job that it has queued. Safe to run in several processes at once."""
    for schedule_id in schedules.due_schedules(database):
        with log_context(schedule_id=schedule_id):
            try:
                with database.writing() as connection:
                    schedule = schedules.lock_if_due(connection, schedule_id)
                    job = None if schedule is None else _tick(connection, settings, schedule)
            except Exception as error:
                if is_outage(error):
                    raise
                log_error("a schedule could not run", error)  # The others must not wait for it.
                continue
        if job is not None:
            log("job scheduled", schedule_id=schedule_id, job_id=job.id)
            yield job.id


def run_now(settings: Settings, database: Database, caller: Caller, schedule_id: str, key: str | None) -> Row:
    """Queue a job outside the ticks, also for a paused schedule."""
    with database.writing() as connection:
        schedule = schedules.find_schedule(connection, caller, schedule_id, lock=True)
        jobs.lock_tenant(connection, caller.tenant)
        job = _job_of(schedule, _todays_extract(connection, schedule), key=key)
        if earlier := jobs.earlier_submission(connection, caller, job):
            return earlier
        find_source(settings.sources, caller.tenant, schedule.source)
        if schedules.is_busy(connection, schedule):
            raise ConflictError("not_finished", "This schedule's last job is unfinished. Wait for it, or cancel it.")
        return jobs.insert_job(connection, caller, job, None)


def pause(database: Database, caller: Caller, schedule_id: str) -> Row:
    with database.writing() as connection:
        schedule = schedules.find_schedule(connection, caller, schedule_id, lock=True)
        audit.record(connection, caller, "pause", "schedule", schedule.id)
        return schedules.set_status(connection, schedule, "paused")


def resume(settings: Settings, database: Database, caller: Caller, schedule_id: str) -> Row:
    with database.writing() as connection:
        schedule = schedules.find_schedule(connection, caller, schedule_id, lock=True)
        if schedule.status == "active":  # It may be due just now, and must keep that tick.
            return schedule
        find_source(settings.sources, caller.tenant, schedule.source)
        audit.record(connection, caller, "resume", "schedule", schedule.id)
        return schedules.set_status(connection, schedule, "active")
