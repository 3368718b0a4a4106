"""The outbox of webhooks. A delivery is written as its job ends, and is tried until it arrives or a day has passed."""

from collections.abc import Sequence
from datetime import timedelta

import sqlalchemy as sa

from perr.app.store import audit
from perr.app.store.audit import Caller
from perr.app.store.database import Database, now
from perr.app.store.lookup import Row, new_id, owned, page
from perr.app.store.runs import previous_job, run_of
from perr.app.store.tables import deliveries
from perr.app.webhook_message import WebhookMessage
from perr.errors import NotFoundError

# After each failure in turn. They add up to a little over a day.
RETRY_SECONDS = (5, 15, 60, 300, 900, 1800, 3600, 2 * 3600, 4 * 3600, 8 * 3600, 9 * 3600)


def insert_delivery(connection: sa.Connection, job: Row) -> None:
    """For a job that has just succeeded or failed, in that same transaction."""
    message = WebhookMessage.about(job, run_of(connection, job), run_of(connection, previous_job(connection, job)))
    connection.execute(
        deliveries.insert()
        .values(id=new_id(), tenant=job.tenant, job_id=job.id, webhook=job.webhook, body=message.model_dump_json())
        .values(status="pending", attempts=0, failures=0, created_at=job.finished_at, next_attempt_at=job.finished_at)
    )


def count_due(database: Database) -> dict[str, int]:
    """By webhook."""
    with database.reading() as connection:
        due = sa.select(deliveries.c.webhook, sa.func.count()).where(deliveries.c.next_attempt_at <= now(connection))
        return {name: count for name, count in connection.execute(due.group_by(deliveries.c.webhook))}  # noqa: C416


def begin_attempt(database: Database, webhook: str, *, lease_seconds: float) -> Row | None:
    """Take that webhook's next delivery. It is due again after the lease, in case this process dies meanwhile."""
    with database.writing() as connection:
        moment = now(connection)
        due = sa.select(deliveries.c.id).where(deliveries.c.webhook == webhook, deliveries.c.next_attempt_at <= moment)
        first = connection.scalar(due.order_by(deliveries.c.next_attempt_at).limit(1).with_for_update(skip_locked=True))
        if first is None:
            return None
        return connection.execute(
            deliveries.update()
            .where(deliveries.c.id == first)
            .values(attempts=deliveries.c.attempts + 1, last_attempt_at=moment)
            .values(next_attempt_at=moment + timedelta(seconds=lease_seconds))
            .returning(deliveries)
        ).one()


def end_attempt(database: Database, delivery: Row, error: str | None) -> None:
    """Record how it went, unless another attempt has begun since."""
    with database.writing() as connection:
        if error is None:
            outcome: dict[str, object] = {"status": "delivered", "next_attempt_at": None}
        elif delivery.failures < len(RETRY_SECONDS):
            wait = timedelta(seconds=RETRY_SECONDS[delivery.failures])
            outcome = {"failures": delivery.failures + 1, "next_attempt_at": now(connection) + wait}
        else:
            outcome = {"status": "failed", "next_attempt_at": None}
        this_attempt = (deliveries.c.id == delivery.id) & (deliveries.c.attempts == delivery.attempts)
        connection.execute(deliveries.update().where(this_attempt).values(outcome | {"last_error": error}))


def _found(delivery: Row | None) -> Row:
    if delivery is None:
        raise NotFoundError("not_found", "There is no delivery with this id.")
    return delivery


def get_delivery(database: Database, caller: Caller, delivery_id: str) -> Row:
    query = sa.select(deliveries).where(owned(deliveries, caller.tenant, delivery_id))
    with database.reading() as connection:
        return _found(connection.execute(query).first())


def list_deliveries(
    database: Database, caller: Caller, *, status: str | None, job_id: str | None, limit: int, cursor: str | None
) -> tuple[Sequence[Row], str | None]:
    query = sa.select(deliveries).where(deliveries.c.tenant == caller.tenant)
    if status is not None:
        query = query.where(deliveries.c.status == status)
    if job_id is not None:
        query = query.where(owned(deliveries, caller.tenant, job_id, column="job_id"))
    with database.reading() as connection:
        return page(connection, deliveries, query, limit=limit, cursor=cursor)


def resend(database: Database, caller: Caller, delivery_id: str) -> Row:
    """Make it due now, with the same id and body, and with another day of retries."""
    with database.writing() as connection:
        wanted = deliveries.update().where(owned(deliveries, caller.tenant, delivery_id))
        again = wanted.values(status="pending", failures=0, next_attempt_at=now(connection))
        delivery = _found(connection.execute(again.returning(deliveries)).first())
        audit.record(connection, caller, "resend", "delivery", delivery.id)
    return delivery
