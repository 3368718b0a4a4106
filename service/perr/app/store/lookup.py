"""Finding a tenant's rows, one by id or a page at a time."""

import re
import uuid
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from perr.errors import InvalidInputError, refusal

Row = sa.Row[*tuple[Any, ...]]
Query = sa.Select[*tuple[Any, ...]]

_ID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def new_id() -> str:
    return str(uuid.uuid4())


def owned(table: sa.Table, tenant: str, row_id: str, *, column: str = "id") -> sa.ColumnElement[bool]:
    """Text that cannot be an id never reaches the database, which might choke on it."""
    if not re.fullmatch(_ID, row_id):
        return sa.false()
    return (table.c.tenant == tenant) & (table.c[column] == row_id)


def newest_first(table: sa.Table, query: Query) -> Query:
    return query.order_by(table.c.created_at.desc(), table.c.id.desc())


def page(
    connection: sa.Connection, table: sa.Table, query: Query, *, limit: int, cursor: str | None
) -> tuple[Sequence[Row], str | None]:
    """The cursor names a position, so rows added or deleted meanwhile neither repeat nor hide others."""
    if cursor:
        moment, row_id = from_cursor(cursor)
        query = query.where(table.c.created_at <= moment, (table.c.created_at < moment) | (table.c.id < row_id))
    rows = connection.execute(newest_first(table, query).limit(limit + 1)).all()
    if len(rows) <= limit:
        return rows, None
    return rows[:limit], cursor_at(rows[limit - 1])


def cursor_at(row: Row) -> str:
    return f"{(row.created_at - _EPOCH) // _MICROSECOND}_{row.id}"


def from_cursor(cursor: str) -> tuple[datetime, str]:
    position = re.fullmatch(rf"([0-9]{{1,17}})_({_ID})", cursor)
    if position is None:
        raise bad_cursor()
    return _EPOCH + int(position[1]) * _MICROSECOND, position[2]


def bad_cursor() -> InvalidInputError:
    return refusal("query.cursor", "is not a `next_cursor` of this route; pass that value on unchanged")
