"""A cell's text as a database can compare it byte for byte, whatever its column's collation.

To add a database, give it an `ExactText`, and a place in tests/inputs/extracts/test_engines_agree.py.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from perr.inputs.parsing.cells import LARGEST_EXACT_WHOLE

Cell = sa.ColumnElement[Any]
Condition = sa.ColumnElement[bool]


@dataclass(frozen=True)
class ExactText:
    """`has_other` takes a cell and a class of characters, such as `0-9`. It must hold for a cell with any other
    character, and for one whose `text` is not the text that perr reads.
    """

    text: Callable[[Cell], Cell]
    has_other: Callable[[Cell, str], Condition]


def _postgres_text(cell: Cell) -> Cell:
    return sa.cast(cell, sa.Text).collate("C")


def _postgres_has_other(cell: Cell, characters: str) -> Condition:
    return _postgres_text(cell).regexp_match(f"[^{characters}]")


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


EXACT_TEXT = {
    "postgresql": ExactText(_postgres_text, _postgres_has_other),
    "sqlite": ExactText(_sqlite_text, _sqlite_has_other),
}
