"""Stored cohorts, and their deletion on request or on schedule."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import sqlalchemy as sa

from perr.app.logs import log
from perr.app.store import audit, patient_data
from perr.app.store.audit import Caller
from perr.app.store.database import Database, now
from perr.app.store.job_completion import UNFINISHED, end_job
from perr.app.store.lookup import Query, Row, new_id, owned, page
from perr.app.store.tables import cohorts, jobs, schedules
from perr.errors import ConflictError, NotFoundError, refusal

_UNUSED = ~sa.exists().where(jobs.c.cohort_id == cohorts.c.id, UNFINISHED)


@dataclass(frozen=True, repr=False)
class NewCohort:
    description: str
    parquet: bytes


def insert_cohort(
    connection: sa.Connection,
    caller: Caller,
    cohort: NewCohort,
    idempotency_key: str | None = None,
    *,
    reserved_id: str | None = None,
    schedule_id: str | None = None,
) -> Row:
    row = connection.execute(
        cohorts.insert()
        .values(id=reserved_id or new_id(), tenant=caller.tenant, description=cohort.description)
        .values(created_at=now(connection), idempotency_key=idempotency_key, schedule_id=schedule_id)
        .returning(cohorts)
    ).one()
    patient_data.write(connection, cohort.parquet, cohort_id=row.id)
    audit.record(connection, caller, "create", "cohort", row.id)
    return row


def store_once(database: Database, caller: Caller, cohort: NewCohort, idempotency_key: str | None) -> Row:
    """The same patients with the same key give the first cohort again."""
    try:
        with database.writing() as connection:
            return insert_cohort(connection, caller, cohort, idempotency_key)
    except sa.exc.IntegrityError:
        if idempotency_key is None:
            raise
    same_key = sa.select(cohorts).filter_by(tenant=caller.tenant, idempotency_key=idempotency_key)
    with database.reading() as connection:
        earlier = connection.execute(same_key).first()
    if earlier is None:  # It was deleted just now.
        return store_once(database, caller, cohort, idempotency_key)
    if json.loads(earlier.description)["sha256"] != json.loads(cohort.description)["sha256"]:
        raise refusal("header.Idempotency-Key", "This key was used for a different cohort. Use a new key for each.")
    return earlier


def find_cohort(connection: sa.Connection, caller: Caller, cohort_id: str, *, keep: bool = False) -> Row:
    """With `keep`, nobody can delete it until the transaction ends."""
    query = sa.select(cohorts).where(owned(cohorts, caller.tenant, cohort_id))
    cohort = connection.execute(query.with_for_update(read=True) if keep else query).first()
    if cohort is None and _is_reserved(connection, caller, cohort_id):
        detail = "This cohort is still to be read from its source. Wait for the analysis that reserved its id."
        raise ConflictError("not_finished", detail)
    return _found(cohort)


def _is_reserved(connection: sa.Connection, caller: Caller, cohort_id: str) -> bool:
    """Whether an unfinished job has this id for a cohort that it reads from a source."""
    reserving = owned(jobs, caller.tenant, cohort_id, column="cohort_id") & jobs.c.source.is_not(None) & UNFINISHED
    return bool(connection.scalar(sa.select(sa.exists().where(reserving))))


def _found(cohort: Row | None) -> Row:
    if cohort is None:
        raise NotFoundError("not_found", "There is no cohort with this id.")
    return cohort


def description_of(database: Database, cohort_id: str) -> str | None:
    with database.reading() as connection:
        description: str | None = connection.scalar(sa.select(cohorts.c.description).where(cohorts.c.id == cohort_id))
    return description


def list_cohorts(
    database: Database, caller: Caller, *, limit: int, cursor: str | None
) -> tuple[Sequence[Row], str | None]:
    query = sa.select(cohorts).where(cohorts.c.tenant == caller.tenant)
    with database.reading() as connection:
        return page(connection, cohorts, query, limit=limit, cursor=cursor)


def delete_cohort(database: Database, caller: Caller, cohort_id: str) -> None:
    """The cohort and every job's matched sets go, and its unfinished jobs stop. Results stay."""
    with database.writing() as connection:
        wanted = sa.select(cohorts).where(owned(cohorts, caller.tenant, cohort_id))
        is_reserved = _is_reserved(connection, caller, cohort_id)
        cohort = connection.execute(wanted.with_for_update()).first()
        if not is_reserved:
            _found(cohort)
        unfinished = sa.select(jobs).where(jobs.c.cohort_id == cohort_id, UNFINISHED)
        for job in connection.execute(unfinished.with_for_update()).all():
            end_job(connection, job, "cancelled", code="cohort_deleted", detail="Its cohort was deleted.")
        connection.execute(cohorts.delete().where(cohorts.c.id == cohort_id))
        audit.record(connection, caller, "delete", "cohort", cohort_id)
    database.erase_deleted()


def expire_cohorts(database: Database, *, days: float) -> None:
    """Delete cohorts stored more than `days` ago, each once it has no unfinished job."""
    with database.reading() as connection:
        old = cohorts.c.created_at < now(connection) - timedelta(days=days)
    _expire(database, sa.select(cohorts.c.id, cohorts.c.tenant).where(old, _UNUSED))


def expire_scheduled_cohorts(database: Database) -> None:
    """Delete each schedule's cohorts beyond the newest that it keeps. One in use neither counts nor goes."""
    age = sa.func.row_number().over(partition_by=cohorts.c.schedule_id, order_by=cohorts.c.created_at.desc())
    kept = sa.select(cohorts.c.id, cohorts.c.tenant, (age > schedules.c.keep_cohorts).label("is_surplus"))
    ranked = kept.join_from(cohorts, schedules, schedules.c.id == cohorts.c.schedule_id).where(_UNUSED).subquery()
    _expire(database, sa.select(ranked.c.id, ranked.c.tenant).where(ranked.c.is_surplus))


def _expire(database: Database, ids_and_tenants: Query) -> None:
    with database.reading() as connection:
        expired = connection.execute(ids_and_tenants.limit(20)).all()
    for cohort_id, tenant in expired:
        with database.writing() as connection:
            wanted = cohorts.c.id == cohort_id
            locked = connection.scalar(sa.select(cohorts.c.id).where(wanted).with_for_update(skip_locked=True))
            if locked and connection.execute(cohorts.delete().where(wanted, _UNUSED)).rowcount:
                audit.record(connection, Caller(tenant), "expire", "cohort", cohort_id)
                log("cohort expired", cohort_id=cohort_id)
    if expired:
        database.erase_deleted()
