"""A preview of a database: its tables and columns, with guesses. It reads no row."""

import re
import warnings
from collections.abc import Sequence

import sqlalchemy as sa
from sqlalchemy.engine.interfaces import ReflectedColumn

from perr.inputs.extracts.tables.catalog import Catalog
from perr.inputs.extracts.tables.connection import reading
from perr.inputs.preview.guesses import guess_raw_parts, suggested_by_names
from perr.inputs.preview.model import DatabasePreview, Holds, NamedColumn, NamedTable

_MOST_TABLES, _SECONDS = 500, 60
_NAMED_AS_DATE = re.compile(r"date|time$|(^|_)(at|on|day|dob|dod|start|stop|end|entry|exit)$", re.IGNORECASE)


def _holds(column: ReflectedColumn) -> Holds:
    """Dates are often kept as text."""
    if isinstance(column["type"], sa.Integer | sa.Numeric | sa.Float):
        return "number"
    is_date = isinstance(column["type"], sa.Date | sa.DateTime) or _NAMED_AS_DATE.search(column["name"])
    return "date" if is_date else "text"


def _table(name: str, described: Sequence[ReflectedColumn]) -> NamedTable:
    columns = [NamedColumn(header=column["name"], holds=_holds(column)) for column in described]
    return NamedTable(name=name, columns=columns, suggested=suggested_by_names(columns))


def preview_database(url: str, *, name: str, schemas: Sequence[str]) -> DatabasePreview:
    """A table's name has its schema only where several schemas may be read."""
    with reading(url, name, _SECONDS) as reader, warnings.catch_warnings():
        warnings.simplefilter("ignore", sa.exc.SAWarning)  # Of types that SQLAlchemy does not know
        catalog = Catalog(reader.connection, schemas)
        found = catalog.own_tables()
        tables = [
            _table(str(each) if len(schemas) > 1 else each.name, catalog.inspector.get_columns(each.name, each.schema))
            for each in found[:_MOST_TABLES]
        ]
    bare_names = {each.name: table.name for each, table in zip(found, tables, strict=False)}
    kind, parts = guess_raw_parts(list(bare_names))
    parts = {part: bare_names[bare] for part, bare in parts.items()}
    return DatabasePreview(kind=kind, parts=parts, tables=tables, unlisted=len(found) - len(tables))
