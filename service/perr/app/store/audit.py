"""Who did what. Rows name keys, staff and ids, never patients or labels."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import sqlalchemy as sa

from perr.app.store.database import Database, now
from perr.app.store.lookup import Row
from perr.app.store.tables import api_keys, audit
from perr.errors import refusal

Action = Literal[
    "create", "read", "export", "cancel", "delete", "expire", "revoke", "refuse", "trim", "pause", "resume", "resend"
]

_BATCH = 5000


@dataclass(frozen=True)
class Caller:
    """`key_id` is None for a token, with authentication off, on the command line, and for scheduled deletion."""

    tenant: str
    key_id: str | None = None
    read_only: bool = False
    request_id: str | None = None
    masked: bool = False
    person: str | None = None
    subject: str | None = None
    address: str | None = None


def record(connection: sa.Connection, caller: Caller, action: Action, resource: str, resource_id: str | None) -> None:
    connection.execute(
        audit.insert().values(
            at=now(connection),
            tenant=caller.tenant,
            key_id=caller.key_id,
            action=action,
            resource=resource,
            resource_id=resource_id,
            request_id=caller.request_id,
            person=caller.person,
            subject=caller.subject,
            address=caller.address,
        )
    )


def record_access(database: Database, caller: Caller, action: Action, resource: str, *resource_ids: str | None) -> None:
    """Call it before the data leaves, so that nothing is read unrecorded."""
    with database.writing() as connection:
        for resource_id in resource_ids:
            record(connection, caller, action, resource, resource_id)


def read_trail(
    database: Database, *, since: datetime | None, before: datetime | None, tenant: str | None
) -> Iterator[Row]:
    """Oldest first, each row with its key's name. No connection is held while the reader takes its time."""
    query = sa.select(audit, api_keys.c.name.label("key_name")).outerjoin(api_keys, api_keys.c.id == audit.c.key_id)
    query = query if since is None else query.where(audit.c.at >= since)
    query = query if before is None else query.where(audit.c.at < before)
    query = query if tenant is None else query.where(audit.c.tenant == tenant)
    last = 0
    while True:
        with database.reading() as connection:
            rows = connection.execute(query.where(audit.c.id > last).order_by(audit.c.id).limit(_BATCH)).all()
        if not rows:
            return
        yield from rows
        last = rows[-1].id


def trim_trail(database: Database, *, before: datetime) -> int:
    """Delete the older rows, and record that for each of their tenants. Returns how many there were."""
    old = audit.c.at < before
    with database.writing() as connection:
        if before > now(connection):
            raise refusal("--before", "has not yet come")
        for tenant in connection.scalars(sa.select(audit.c.tenant).where(old).distinct()).all():
            record(connection, Caller(tenant), "trim", "audit", before.isoformat())
        deleted = connection.execute(audit.delete().where(old)).rowcount
    database.erase_deleted()
    return deleted
