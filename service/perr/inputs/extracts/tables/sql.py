"""An extract's queries. Names are quoted and values are bound, so neither can change what a query does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from perr.inputs.extracts.selection import Selection
from perr.inputs.extracts.tables.exact_text import EXACT_TEXT, Cell, Condition
from perr.inputs.extracts.tables.interface import MOST_COMMON_VALUES, SAMPLED_ROWS
from perr.inputs.extracts.tables.narrowing import ColumnNarrower, Kind
from perr.inputs.extracts.where.spec import Value, as_list

Query = sa.Select[*tuple[Any, ...]]

_MOST_BOUND = {"mssql": 2_000}
_MOST_BOUND_ELSEWHERE = 30_000
_WITHOUT_COLLATION = ("integer", "float", "decimal", "date")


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
        self._exact = EXACT_TEXT.get(dialect)

    def rows(self) -> Query:
        """The columns come in the order of `columns`."""
        return self._select([self._value(name, self._raw[name]) for name in self._columns]).where(*self._conditions())

    @property
    def has_extremes(self) -> bool:
        """Dates that are stored as text need not sort by time, and a collation may take two ids for one."""
        kinds = {name: column.kind for name, column in self._columns.items()}
        can_group = self._exact is not None or all(kinds[name] in _WITHOUT_COLLATION for name in self._keys)
        return can_group and all(kinds[name] == "date" for name in self._selection.times.values())

    def extremes(self) -> Query:
        """For each patient, all the columns with the earliest times, and then again with the latest."""
        values = [
            self._value(name, self._key(name) if name in self._keys else extreme(self._finite(raw)))
            for extreme in (sa.func.min, sa.func.max)
            for name, raw in self._raw.items()
        ]
        return self._select(values).where(*self._conditions()).group_by(*map(self._key, self._keys))

    def values_like(self, name: str, values: Sequence[Value]) -> Query:
        """The column's distinct values that may be among these, from any row."""
        query, condition = self._select([self._value(name, self._key(name))]), self._narrower(name).may_be_among(values)
        return (query if condition is None or not self._fits([condition]) else query.where(condition)).distinct()

    def common_values(self, name: str) -> Query:
        key, patients = self._key(name), sa.func.count(self._key(self._selection.id).distinct())
        query = self._select([self._value(name, key), patients]).where(self._raw[name].is_not(None)).group_by(key)
        return query.order_by(patients.desc()).limit(MOST_COMMON_VALUES)

    def patients_per_value(self, name: str) -> Query:
        pairs = self._select([self._key(name), self._key(self._selection.id)]).where(self._raw[name].is_not(None))
        value, patient = pairs.limit(SAMPLED_ROWS).subquery("s").c
        return sa.select(sa.func.count(patient.distinct())).group_by(value)

    @property
    def _keys(self) -> list[str]:
        return self._selection.deciding

    def _key(self, name: str) -> Cell:
        """The column, in a form that groups no two cells which perr tells apart, if the database has one."""
        raw, kind = self._raw[name], self._columns[name].kind
        if kind == "any":
            return raw.collate("BINARY")
        return raw if self._exact is None or kind in _WITHOUT_COLLATION else self._exact.text(raw)

    def _select(self, values: Sequence[Cell]) -> Query:
        return sa.select(*(value.label(f"c{k}") for k, value in enumerate(values))).select_from(self._table)

    def _finite(self, time: Cell) -> Cell:
        return sa.case((sa.func.isfinite(time), time)) if self._dialect == "postgresql" else time

    def _value(self, name: str, value: Cell) -> Cell:
        """Text is much quicker to fetch than Python's dates and UUIDs."""
        kind = self._columns[name].kind
        if self._dialect != "postgresql" or kind in ("integer", "float", "decimal"):
            return value
        return sa.cast(sa.cast(self._finite(value), sa.Date) if kind == "date" else value, sa.Text)

    def _narrower(self, name: str) -> ColumnNarrower:
        return ColumnNarrower(self._raw[name], self._columns[name].kind, self._exact)

    def _conditions(self) -> list[Condition]:
        offered: list[Condition | None] = []
        are_readable = True
        for name, test in self._selection.where.items() if self._selection.needs != "all rows" else ():
            narrower = self._narrower(name)
            offered += narrower.by_text(test)
            # The filter refuses a cell that an earlier range cannot read, so a later range must not hide its row.
            if are_readable and (test.min, test.max) != (None, None):
                offered += narrower.by_range(test)
                are_readable = narrower.kind in _WITHOUT_COLLATION
        if self._selection.any_of and self._selection.needs != "all rows":
            offered.append(self._any_of())
        conditions: list[Condition] = []
        for condition in offered:
            if condition is not None and self._fits([*conditions, condition]):
                conditions.append(condition)
        return conditions

    def _any_of(self) -> Condition | None:
        alternatives = [
            [each for name, test in where.items() for each in self._narrower(name).by_text(test) if each is not None]
            for where in self._selection.any_of
        ]
        return sa.or_(*(sa.and_(*each).self_group() for each in alternatives)) if all(alternatives) else None

    def _fits(self, conditions: Sequence[Condition]) -> bool:
        bound = sum(len(as_list(value)) for each in conditions for value in each.compile().params.values())
        return bound <= _MOST_BOUND.get(self._dialect, _MOST_BOUND_ELSEWHERE)
