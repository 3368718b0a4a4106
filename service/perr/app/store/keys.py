"""API keys. A key is 256 random bits, so a plain SHA-256 of it is safe to store."""

import hashlib
import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import Literal

import sqlalchemy as sa

from perr.app.store import audit
from perr.app.store.audit import Caller
from perr.app.store.database import Database, now
from perr.app.store.lookup import Row
from perr.app.store.tables import api_keys
from perr.errors import NotFoundError, refusal

KeyState = Literal["active", "revoked", "expired"]


def _hashed(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def _check_text(option: str, text: str) -> None:
    if not (0 < len(text) <= 100 and text.isprintable() and text == text.strip()):
        raise refusal(option, "must be 1 to 100 printable characters, with no space at either end")


def create_key(
    database: Database,
    *,
    tenant: str,
    read_only: bool = False,
    masked: bool = False,
    name: str | None = None,
    expires_at: datetime | None = None,
) -> tuple[str, str]:
    """Returns the key's id and the key, which cannot be had again. A masked key is always read-only."""
    _check_text("--tenant", tenant)
    if name is not None:
        _check_text("--name", name)
    key_id = secrets.token_hex(6)
    key = f"perr_{key_id}_{secrets.token_hex(32)}"
    with database.writing() as connection:
        moment = now(connection)
        if expires_at is not None and expires_at <= moment:
            raise refusal("--expires", "has already passed")
        connection.execute(
            api_keys.insert()
            .values(id=key_id, tenant=tenant, sha256=_hashed(key), name=name, created_at=moment, expires_at=expires_at)
            .values(read_only=read_only or masked, masked=masked)
        )
        audit.record(connection, Caller(tenant), "create", "key", key_id)
    return key_id, key


def _state(connection: sa.Connection, key: Row) -> KeyState:
    if key.revoked_at is not None:
        return "revoked"
    return "expired" if key.expires_at is not None and key.expires_at <= now(connection) else "active"


def list_keys(database: Database) -> Sequence[tuple[Row, KeyState]]:
    with database.reading() as connection:
        keys = connection.execute(sa.select(api_keys).order_by(api_keys.c.created_at)).all()
        return [(key, _state(connection, key)) for key in keys]


def revoke_key(database: Database, key_or_id: str) -> str:
    """Takes the key itself too, which is what one has in hand after a leak. Returns its id."""
    wanted = (api_keys.c.id == key_or_id) | (api_keys.c.sha256 == _hashed(key_or_id))
    with database.writing() as connection:
        key = connection.execute(sa.select(api_keys).where(wanted)).first()
        if key is None:
            raise NotFoundError("not_found", "There is no such key. `perr keys list` shows the ids.")
        if key.revoked_at is None:
            connection.execute(api_keys.update().where(wanted).values(revoked_at=now(connection)))
            audit.record(connection, Caller(key.tenant), "revoke", "key", key.id)
    return str(key.id)


def identify(database: Database, key: str, request_id: str | None) -> tuple[Caller, KeyState] | None:
    """Whose key it is, also if it no longer works. None if it never was a key."""
    with database.reading() as connection:
        found = connection.execute(sa.select(api_keys).where(api_keys.c.sha256 == _hashed(key))).first()
        if found is None:
            return None
        return Caller(found.tenant, found.id, found.read_only, request_id, found.masked), _state(connection, found)
