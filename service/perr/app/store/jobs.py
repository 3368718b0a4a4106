"""Jobs as their owner sees them: accept, find, list, cancel and delete."""

import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from perr.app.job_kinds import ANALYSIS, JobKind
from perr.app.store import audit
from perr.app.store.audit import Caller
from perr.app.store.cohorts import NewCohort, find_cohort, insert_cohort
from perr.app.store.database import Database, now
from perr.app.store.job_completion import UNFINISHED, end_job
from perr.app.store.lookup import Query, Row, new_id, newest_first, owned, page
from perr.app.store.tables import job_parts, jobs
from perr.errors import ConflictError, InvalidInputError, NotFoundError, Problem, TooManyJobsError

_TENANT_LOCKS = 1
_OFFERS_OF_VALUES = ("; the nearest value", "; the commonest values")
_WITHOUT_VALUES = "A `where` of the extract matches no row. A full key sees which, with values from its table."


@dataclass(frozen=True)
class NewJob:
    """`fingerprint` is equal for requests that mean the same."""

    kind: JobKind
    request: str
    fingerprint: str
    idempotency_key: str | None
    label: str | None = None
    parts: int = 1
    source: str | None = None
    extract: str | None = None
    extract_fingerprint: str | None = None
    webhook: str | None = None
    schedule_id: str | None = None
    scheduled_for: datetime | None = None


def lock_tenant(connection: sa.Connection, tenant: str) -> None:
    """One submission at a time, so that idempotency keys and limits hold."""
    if connection.dialect.name == "postgresql":
        lock = zlib.crc32(tenant.encode()) >> 1
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_TENANT_LOCKS, lock)))


def earlier_submission(
    connection: sa.Connection, caller: Caller, job: NewJob, *, or_fingerprint: str | None = None
) -> Row | None:
    if job.idempotency_key is None:
        return None
    same_key = (jobs.c.tenant == caller.tenant) & (jobs.c.idempotency_key == job.idempotency_key)
    earlier = connection.execute(sa.select(jobs).where(same_key)).first()
    if earlier is not None and earlier.fingerprint not in (job.fingerprint, or_fingerprint):
        detail = "This key was used for a different request. Use a new key for each new job."
        raise InvalidInputError([Problem(where="header.Idempotency-Key", detail=detail)])
    return earlier


def submit(
    database: Database, caller: Caller, job: NewJob, *, cohort: NewCohort | str | None, max_unfinished: int
) -> Row:
    """Store the job, and a new cohort with it, or nothing. A repeated submission gives the first one's job."""
    with database.writing() as connection:
        lock_tenant(connection, caller.tenant)
        if earlier := earlier_submission(connection, caller, job):
            return earlier
        unfinished = sa.select(sa.func.count()).where(jobs.c.tenant == caller.tenant, UNFINISHED)
        if connection.execute(unfinished).scalar_one() >= max_unfinished:
            detail = f"You have {max_unfinished:,} unfinished jobs, the limit. Wait for some, or cancel them."
            raise TooManyJobsError("too_many_jobs", detail)
        if isinstance(cohort, NewCohort):
            return insert_job(connection, caller, job, insert_cohort(connection, caller, cohort).id)
        if cohort is not None:
            find_cohort(connection, caller, cohort, keep=True)
        return insert_job(connection, caller, job, cohort)


def insert_job(connection: sa.Connection, caller: Caller, job: NewJob, cohort_id: str | None) -> Row:
    """One that reads a source reserves an id for its cohort."""
    row = connection.execute(
        jobs.insert()
        .values(id=new_id(), tenant=caller.tenant, created_at=now(connection))
        .values(vars(job) | {"kind": job.kind.name, "cohort_id": new_id() if job.source else cohort_id})
        .values(status="queued", attempts=0, stage="queued", fraction=0, run_seconds=0)
        .returning(jobs)
    ).one()
    connection.execute(
        job_parts.insert().values(job_id=row.id, status="queued", attempt=0, losses=0, created_at=row.created_at),
        [{"part": part} for part in range(job.parts)],
    )
    audit.record(connection, caller, "create", job.kind.name, row.id)
    return row


def as_seen_by(caller: Caller) -> Query:
    """Selects jobs. Only a full key gets an error that offers a table's values: an older one may quote a rare value."""
    if not caller.read_only:
        return sa.select(jobs)
    offers_values = sa.or_(*(jobs.c.error_detail.contains(words) for words in _OFFERS_OF_VALUES))
    detail = sa.case((offers_values, _WITHOUT_VALUES), else_=jobs.c.error_detail).label("error_detail")
    return sa.select(*(detail if column is jobs.c.error_detail else column for column in jobs.c))


def _find(connection: sa.Connection, caller: Caller, kind: JobKind, job_id: str, *, lock: bool) -> Row:
    query = as_seen_by(caller).where(owned(jobs, caller.tenant, job_id), jobs.c.kind == kind.name)
    job = connection.execute(query.with_for_update() if lock else query).first()
    if job is None:
        raise NotFoundError("not_found", f"There is no {kind.name} with this id.")
    return job


def get_job(database: Database, caller: Caller, kind: JobKind, job_id: str) -> Row:
    with database.reading() as connection:
        return _find(connection, caller, kind, job_id, lock=False)


def tenants_jobs(caller: Caller, kind: JobKind, *, label: str | None, status: str | None) -> Query:
    wanted = {"tenant": caller.tenant, "kind": kind.name, "label": label, "status": status}
    return as_seen_by(caller).where(*(jobs.c[name] == value for name, value in wanted.items() if value is not None))


def list_jobs(
    database: Database,
    caller: Caller,
    kind: JobKind,
    *,
    label: str | None,
    status: str | None,
    limit: int,
    cursor: str | None,
) -> tuple[Sequence[Row], str | None]:
    query = tenants_jobs(caller, kind, label=label, status=status)
    with database.reading() as connection:
        return page(connection, jobs, query, limit=limit, cursor=cursor)


def latest_analysis(database: Database, caller: Caller, label: str) -> Row:
    query = newest_first(jobs, tenants_jobs(caller, ANALYSIS, label=label, status="succeeded"))
    with database.reading() as connection:
        job = connection.execute(query.limit(1)).first()
    if job is None:
        raise NotFoundError("not_found", "No analysis with this label has succeeded.")
    return job


def still_unfinished(database: Database, job_ids: Collection[str]) -> set[str]:
    with database.reading() as connection:
        return set(connection.scalars(sa.select(jobs.c.id).where(jobs.c.id.in_(job_ids), UNFINISHED)))


def cancel_job(database: Database, caller: Caller, kind: JobKind, job_id: str) -> Row:
    with database.writing() as connection:
        job = _find(connection, caller, kind, job_id, lock=True)
        if job.finished_at is None:
            end_job(connection, job, "cancelled")
            audit.record(connection, caller, "cancel", kind.name, job_id)
        elif job.status != "cancelled":
            raise ConflictError("already_finished", f"The job has already {job.status}.")
        return _find(connection, caller, kind, job_id, lock=False)


def delete_job(database: Database, caller: Caller, kind: JobKind, job_id: str) -> None:
    """Its result and matched sets go with it. Its cohort stays, as other jobs may use that."""
    with database.writing() as connection:
        job = _find(connection, caller, kind, job_id, lock=True)
        if job.finished_at is None:
            end_job(connection, job, "cancelled")
        connection.execute(jobs.delete().where(jobs.c.id == job_id))
        audit.record(connection, caller, "delete", kind.name, job_id)
    database.erase_deleted()
