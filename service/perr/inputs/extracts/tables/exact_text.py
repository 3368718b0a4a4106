"""A cell's text as a database can compare it byte for byte, whatever its column's collation.

To add a database, give it an `ExactText`, and a place in tests/inputs/extracts/test_engines_agree.py.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from perr.inputs.parsing.cells import LARGEST_EXACT_WHOLE

Cell = sa.ColumnElement[Any]
Condition = sa.ColumnElement[bool]
Type = sa.types.TypeEngine[Any]


@dataclass(frozen=True)
class ExactText:
    """`has_other` takes a cell and a class of characters, such as `0-9`. It must hold for a cell with any other
    character, and for one whose `text` is not the text that perr reads. `among` tests a cell against a list of
    any length, whatever the database's limit on bound values.
    """

    text: Callable[[Cell], Cell]
    has_other: Callable[[Cell, str], Condition]
    among: Callable[[Cell, Sequence[Any], Type], Condition]


def _postgres_text(cell: Cell) -> Cell:
    return sa.cast(cell, sa.Text).collate("C")


def _postgres_has_other(cell: Cell, characters: str) -> Condition:
    return _postgres_text(cell).regexp_match(f"[^{characters}]")


def _postgres_among(cell: Cell, values: Sequence[Any], kind: Type) -> Condition:
    return cell == sa.any_(sa.bindparam(None, list(values), sa.ARRAY(kind)))


def _is_whole_real(cell: Cell) -> Condition:
    is_exact = cell.between(-LARGEST_EXACT_WHOLE, LARGEST_EXACT_WHOLE)
    return sa.and_(sa.func.typeof(cell) == "real", is_exact, cell == sa.cast(cell, sa.Integer))


def _sqlite_text(cell: Cell) -> Cell:
    """7.0 is `7`."""
    cell = cell.collate("BINARY")
    return sa.cast(sa.case((_is_whole_real(cell), sa.cast(cell, sa.Integer)), else_=cell), sa.Text)


def _sqlite_has_other(cell: Cell, characters: str) -> Condition:
    """SQLite rounds a fraction that it writes as text, and its patterns stop at a null character."""
    cell = cell.collate("BINARY")
    has_other = sa.or_(cell.bool_op("GLOB")(f"*[^{characters}]*"), sa.func.instr(cell, sa.func.char(0)) > 0)
    is_other_kind = sa.and_(cell.is_not(None), ~_is_whole_real(cell))
    return sa.case((sa.func.typeof(cell).in_(["text", "integer"]), has_other), else_=is_other_kind)


def _sqlite_among(cell: Cell, values: Sequence[Any], kind: Type) -> Condition:
    return cell.in_(sa.select(sa.func.json_each(json.dumps(list(values))).table_valued("value")))


def _mariadb_text(cell: Cell) -> Cell:
    return sa.cast(cell, mysql.CHAR(charset="utf8mb4")).collate("utf8mb4_nopad_bin")


def _mariadb_has_other(cell: Cell, characters: str) -> Condition:
    return _mariadb_text(cell).regexp_match(f"[^{characters}]")


def _mariadb_among(cell: Cell, values: Sequence[Any], kind: Type) -> Condition:
    return cell.in_(sa.bindparam(None, list(values), kind, expanding=True))


def _duckdb_text(cell: Cell) -> Cell:
    """By way of its bytes, which have no collation."""
    return sa.func.decode(sa.func.encode(sa.cast(cell, sa.Text)), type_=sa.Text)


def _duckdb_has_other(cell: Cell, characters: str) -> Condition:
    return sa.func.regexp_matches(_duckdb_text(cell), f"[^{characters}]", type_=sa.Boolean)


def _duckdb_among(cell: Cell, values: Sequence[Any], kind: Type) -> Condition:
    """As JSON, since its driver takes a list one Python object at a time."""
    element = "BIGINT" if isinstance(kind, sa.Integer) else "VARCHAR"
    listed = sa.func.from_json(json.dumps(list(values)), sa.literal_column(f"'[\"{element}\"]'"))
    return cell.in_(sa.select(sa.func.unnest(listed)))


EXACT_TEXT = {
    "postgresql": ExactText(_postgres_text, _postgres_has_other, _postgres_among),
    "sqlite": ExactText(_sqlite_text, _sqlite_has_other, _sqlite_among),
    "mariadb": ExactText(_mariadb_text, _mariadb_has_other, _mariadb_among),
    "duckdb": ExactText(_duckdb_text, _duckdb_has_other, _duckdb_among),
}
