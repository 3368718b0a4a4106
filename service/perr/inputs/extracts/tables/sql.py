"""An extract's queries. Names are quoted and values are bound, so neither can change what a query does.

Databases differ on letter case, accents and rounding. So a condition here may let through more rows than the
test that it stands for, but never fewer, and the rows that come back are tested again as a file's are.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Literal

import sqlalchemy as sa

from perr.inputs.extracts.selection import MOST_COMMON_VALUES, Selection
from perr.inputs.extracts.where.row_filter import folded, spelled
from perr.inputs.extracts.where.spec import ColumnTest, Value, as_list

Kind = Literal["text", "integer", "decimal", "date", "other", "any"]  # A column of SQLite may hold anything.
Condition = sa.ColumnElement[bool]
Query = sa.Select[*tuple[Any, ...]]

_VALUES_PER_LIST = 1_000  # Oracle's limit
_MOST_PATTERNS = 200  # SQLite nests no more than 1,000 conditions.
_MOST_BOUND = {"mssql": 2_000}
_MOST_BOUND_ELSEWHERE = 30_000
_COMPARE_EXACTLY = ("postgresql", "sqlite", "oracle")  # Others may take é for e, and so leave out too much.
_ROUNDING = 1e-6  # Of a 4-byte float
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,17})")


def kind_of(column_type: sa.types.TypeEngine[Any], dialect: str) -> Kind:
    kinds: dict[Kind, Any] = {
        "text": sa.String | sa.Uuid if dialect == "postgresql" else sa.String,
        "integer": sa.Integer,
        "decimal": sa.Numeric | sa.Float,
        "date": sa.Date | sa.DateTime,
    }
    found = next((kind for kind, types in kinds.items() if isinstance(column_type, types)), None)
    return "any" if dialect == "sqlite" else found or "other"


@dataclass(frozen=True)
class DatabaseColumn:
    name: str  # Exactly as the database has it
    kind: Kind


class Queries:
    """`columns` are keyed by the names that the extract uses."""

    def __init__(
        self, selection: Selection, schema: str | None, table: str, columns: Mapping[str, DatabaseColumn], dialect: str
    ) -> None:
        self._selection, self._columns, self._dialect = selection, columns, dialect
        own: dict[str, sa.ColumnClause[Any]] = {
            column.name: sa.column(sa.quoted_name(column.name, True)) for column in columns.values()
        }
        in_schema = None if schema is None else sa.quoted_name(schema, True)
        self._table = sa.table(sa.quoted_name(table, True), *own.values(), schema=in_schema).alias("t")
        self._raw = {name: self._table.c[column.name] for name, column in columns.items()}

    def rows(self) -> Query:
        """The columns come in the order of `columns`."""
        return self._select([self._value(name, self._raw[name]) for name in self._columns]).where(*self._conditions())

    @property
    def has_extremes(self) -> bool:
        """Dates that are stored as text need not sort by time."""
        return all(self._columns[name].kind == "date" for name in self._selection.times.values())

    def extremes(self) -> Query:
        """For each patient, all the columns with the earliest times, and then again with the latest."""
        keys = [self._selection.id, *self._selection.where]
        values = [
            self._value(name, raw if name in keys else extreme(self._finite(raw)))
            for extreme in (sa.func.min, sa.func.max)
            for name, raw in self._raw.items()
        ]
        return self._select(values).where(*self._conditions()).group_by(*(self._raw[name] for name in keys))

    def left_out(self, name: str) -> Query | None:
        """The values that this column's `not_in` keeps from coming back, if it does."""
        unwanted = self._unwanted(name, self._selection.where[name].not_in or [])
        if unwanted is None or self._selection.needs == "all rows" or not self._fits([unwanted]):
            return None
        return self._select([self._value(name, self._raw[name])]).where(unwanted).distinct()

    def common_values(self, name: str) -> Query:
        raw, patients = self._raw[name], sa.func.count(self._raw[self._selection.id].distinct())
        query = self._select([self._value(name, raw), patients]).where(raw.is_not(None)).group_by(raw)
        return query.order_by(patients.desc()).limit(MOST_COMMON_VALUES)

    def _select(self, values: Sequence[sa.ColumnElement[Any]]) -> Query:
        return sa.select(*(value.label(f"c{k}") for k, value in enumerate(values))).select_from(self._table)

    def _finite(self, time: sa.ColumnElement[Any]) -> sa.ColumnElement[Any]:
        return sa.case((sa.func.isfinite(time), time)) if self._dialect == "postgresql" else time

    def _value(self, name: str, value: sa.ColumnElement[Any]) -> sa.ColumnElement[Any]:
        """Text is much quicker to fetch than Python's dates and UUIDs."""
        kind = self._columns[name].kind
        if self._dialect != "postgresql" or kind in ("integer", "decimal"):
            return value
        return sa.cast(sa.cast(self._finite(value), sa.Date) if kind == "date" else value, sa.Text)

    def _conditions(self) -> list[Condition]:
        conditions: list[Condition] = []
        for name, test in self._selection.where.items() if self._selection.needs != "all rows" else ():
            for condition in self._tests(name, test):
                if condition is not None and self._fits([*conditions, condition]):
                    conditions.append(condition)
        return conditions

    def _fits(self, conditions: Sequence[Condition]) -> bool:
        bound = sum(len(as_list(value)) for each in conditions for value in each.compile().params.values())
        return bound <= _MOST_BOUND.get(self._dialect, _MOST_BOUND_ELSEWHERE)

    def _tests(self, name: str, test: ColumnTest) -> list[Condition | None]:
        """None where the database cannot help."""
        raw, tests = self._raw[name], self._ranges(name, test)
        if test.in_ is not None and None not in test.in_:
            tests.append(self._wanted(name, test.in_))
        if (unwanted := self._unwanted(name, test.not_in or [])) is not None:
            tests.append(sa.or_(raw.is_(None), ~unwanted))
        for texts, start in ((test.starts_with, ""), (test.contains, "%")):
            if texts is not None and self._columns[name].kind in ("text", "integer", "any"):
                patterns = [f"{start}{_pattern(text)}%" for text in folded(as_list(texts)).to_pylist()]
                tests.append(sa.or_(*self._like(name, patterns)) if len(patterns) <= _MOST_PATTERNS else None)
        return tests

    def _text(self, name: str) -> sa.ColumnElement[str]:
        text: sa.ColumnElement[Any] = self._raw[name]
        if self._dialect in ("postgresql", "sqlite"):
            trim = sa.func.btrim if self._dialect == "postgresql" else sa.func.trim
            return sa.func.lower(trim(sa.cast(text, sa.Text), sa.literal(" \t\r\n\xa0", sa.Text)), type_=sa.Text)
        if self._columns[name].kind == "integer":
            text = sa.cast(text, sa.String(40))
        return sa.func.lower(sa.func.ltrim(sa.func.rtrim(text)), type_=sa.String)

    def _like(self, name: str, patterns: Sequence[str]) -> list[Condition]:
        return [self._text(name).like(sa.literal(pattern, sa.String), escape="/") for pattern in patterns]

    def _wanted(self, name: str, values: Sequence[Value]) -> Condition | None:
        kind, texts = self._columns[name].kind, folded([spelled(value) for value in values]).to_pylist()
        numbers = [text for text, value in zip(texts, values, strict=True) if not isinstance(value, str)]
        wholes = [int(text) for text in texts if _WHOLE.fullmatch(text)]
        if kind in ("integer", "decimal"):
            return _among(self._raw[name], wholes, sa.BigInteger()) if len(wholes) == len(texts) else None
        # The number 7 may be stored as the text 7.0.
        patterns = [f"{text}.%" for text in numbers] + [_pattern(text) for text in texts if not text.isascii()]
        if kind not in ("text", "any") or len(patterns) > _MOST_PATTERNS or not all(map(_WHOLE.fullmatch, numbers)):
            return None
        either = [_among(self._text(name), [text for text in texts if text.isascii()], sa.String())]
        if kind == "any" and wholes:
            either.insert(0, _among(self._raw[name], wholes, sa.BigInteger()))
        return sa.or_(*either, *self._like(name, patterns))

    def _unwanted(self, name: str, values: Sequence[Value]) -> Condition | None:
        """True only of rows that `not_in` surely leaves out."""
        kind, texts = self._columns[name].kind, [spelled(value).lower() for value in values if value is not None]
        if kind == "integer" and (wholes := [int(text) for text in texts if _WHOLE.fullmatch(text)]):
            return _among(self._raw[name], wholes, sa.BigInteger())
        plain = [text for text in texts if text.isascii()]
        if kind in ("text", "any") and self._dialect in _COMPARE_EXACTLY and plain:
            return _among(self._text(name), plain, sa.String())
        return None

    def _ranges(self, name: str, test: ColumnTest) -> list[Condition | None]:
        raw, kind = self._raw[name], self._columns[name].kind
        tests: list[Condition | None] = []
        for bound, side in ((test.min, -1), (test.max, 1)):
            limit: date | float
            if isinstance(bound, str) and kind == "date" and "0002" < bound < "9999":
                limit = date.fromisoformat(bound) + timedelta(days=2 * side)  # For times of day and time zones
            elif isinstance(bound, int | float) and kind in ("integer", "decimal", "any"):
                limit = bound + side * _ROUNDING * abs(bound)
            else:
                continue
            within = raw <= sa.literal(limit) if side > 0 else raw >= sa.literal(limit)
            tests.append(sa.or_(sa.func.typeof(raw) == "text", within) if kind == "any" else within)
        return tests


def _among(column: sa.ColumnElement[Any], values: Sequence[object], kind: sa.types.TypeEngine[Any]) -> Condition:
    lists = [list(values[start : start + _VALUES_PER_LIST]) for start in range(0, len(values), _VALUES_PER_LIST)]
    return sa.or_(sa.false(), *(column.in_(sa.bindparam(None, each, kind, expanding=True)) for each in lists))


def _pattern(text: str) -> str:
    """Any letter beyond ASCII is a wildcard, as not every database can lower it. SQL Server gives `[` a meaning."""
    return re.sub(r"[^\x00-Z\\-\x7f]+", "%", re.sub(r"[/%_]", r"/\g<0>", text))
