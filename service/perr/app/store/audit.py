"""Who did what. Rows name keys and ids, never patients or labels."""

from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from perr.app.store.database import Database, now
from perr.app.store.tables import audit

Action = Literal["create", "read", "export", "cancel", "delete", "expire", "revoke", "refuse"]


@dataclass(frozen=True)
class Caller:
    """`key_id` is None with authentication off, on the command line, and for scheduled deletion."""

    tenant: str
    key_id: str | None = None
    read_only: bool = False
    request_id: str | None = None
    masked: bool = False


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
        )
    )


def record_access(database: Database, caller: Caller, action: Action, resource: str, *resource_ids: str | None) -> None:
    """Call it before the data leaves, so that nothing is read unrecorded."""
    with database.writing() as connection:
        for resource_id in resource_ids:
            record(connection, caller, action, resource, resource_id)
