"""API keys. A key is 256 random bits, so a plain SHA-256 of it is safe to store."""

import hashlib
import secrets
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from perr.app.store import audit
from perr.app.store.audit import Caller
from perr.app.store.database import Database, now
from perr.app.store.tables import api_keys
from perr.errors import InvalidInputError, NotFoundError, Problem


def _hashed(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def create_key(database: Database, *, tenant: str, read_only: bool = False) -> tuple[str, str]:
    """Returns the key's id and the key, which cannot be had again."""
    if not (0 < len(tenant) <= 100 and tenant.isprintable() and tenant == tenant.strip()):
        detail = "must be 1 to 100 printable characters, with no space at either end"
        raise InvalidInputError([Problem(where="--tenant", detail=detail)])
    key_id = secrets.token_hex(6)
    key = f"perr_{key_id}_{secrets.token_hex(32)}"
    with database.writing() as connection:
        connection.execute(
            api_keys.insert().values(
                id=key_id, tenant=tenant, sha256=_hashed(key), read_only=read_only, created_at=now(connection)
            )
        )
        audit.record(connection, Caller(tenant), "create", "key", key_id)
    return key_id, key


def list_keys(database: Database) -> Sequence[sa.Row[Any]]:
    with database.reading() as connection:
        return connection.execute(sa.select(api_keys).order_by(api_keys.c.created_at)).all()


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


def authenticate(database: Database, key: str, request_id: str | None = None) -> Caller | None:
    query = sa.select(api_keys).where(api_keys.c.sha256 == _hashed(key), api_keys.c.revoked_at.is_(None))
    with database.reading() as connection:
        found = connection.execute(query).first()
    return None if found is None else Caller(found.tenant, found.id, found.read_only, request_id)
