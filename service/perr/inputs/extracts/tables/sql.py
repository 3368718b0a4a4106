"""An extract's queries. Names are quoted and values are bound, so neither can change what a query does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from perr.inputs.extracts.selection import Selection
from perr.inputs.extracts.tables.conditions import Conditions
from perr.inputs.extracts.tables.exact_text import EXACT_TEXT, Cell, Condition
from perr.inputs.extracts.tables.interface import MOST_COMMON_VALUES, SAMPLED_ROWS
from perr.inputs.extracts.tables.narrowing import WITHOUT_COLLATION, ColumnNarrower, Kind
from perr.inputs.extracts.where.spec import Value

Query = sa.Select[*tuple[Any, ...]]

_WITH_INFINITY = ("postgresql", "duckdb")


@dataclass(frozen=True)
class DatabaseColumn:
    name: str  # Exactly as the database has it
    kind: Kind
    as_seconds: bool = False  # A moment is then fetched as seconds since 1970, and not as the session's date.


class Queries:
    """The queries of one table. `columns` are keyed by the names that the extract uses."""

    def __init__(self, schema: str | None, table: str, columns: Mapping[str, DatabaseColumn], dialect: str) -> None:
        self.columns, self._dialect = columns, dialect
        own: dict[str, sa.ColumnClause[Any]] = {
            column.name: sa.column(sa.quoted_name(column.name, True)) for column in columns.values()
        }
        in_schema = None if schema is None else sa.quoted_name(schema, True)
        self._table = sa.table(sa.quoted_name(table, True), *own.values(), schema=in_schema).alias("t")
        self._exact = EXACT_TEXT.get(dialect)
        self._raw: dict[str, Cell] = {}
        self._kinds: dict[str, Kind] = {}
        for name, column in columns.items():
            cell = self._table.c[column.name]
            is_bits = column.kind == "bits"
            self._raw[name] = cell + sa.literal_column("0") if is_bits else cell
            self._kinds[name] = "integer" if is_bits else column.kind
        narrowers = {name: ColumnNarrower(raw, self._kinds[name], self._exact) for name, raw in self._raw.items()}
        self.conditions = Conditions(narrowers, dialect)

    def rows(self, names: Sequence[str], conditions: Sequence[Condition]) -> Query:
        return self._select([self._value(name, self._raw[name]) for name in names]).where(*conditions)

    def has_extremes(self, selection: Selection) -> bool:
        """Dates that are stored as text need not sort by time, and a collation may take two ids for one."""
        kinds = self._kinds
        can_group = self._exact is not None or all(kinds[name] in WITHOUT_COLLATION for name in selection.deciding)
        return can_group and all(kinds[name] == "date" for name in selection.times.values() if name in kinds)

    def extremes(self, selection: Selection, names: Sequence[str], conditions: Sequence[Condition]) -> Query:
        """For each patient, these columns with the earliest times, and then again with the latest."""
        keys = {name: self._key(name) for name in selection.deciding}
        values = [
            self._value(name, keys[name] if name in keys else extreme(self._finite(self._raw[name])))
            for extreme in (sa.func.min, sa.func.max)
            for name in names
        ]
        return self._select(values).where(*conditions).group_by(*keys.values())

    def values_like(self, name: str, values: Sequence[Value]) -> list[Query]:
        """The column's distinct values that may be among these, from any row."""
        query = self._select([self._value(name, self._key(name))]).distinct()
        return [query.where(*conditions) for conditions in self.conditions.among(name, values)]

    def common_values(self, name: str, id: str) -> Query:
        key, patients = self._key(name), sa.func.count(self._key(id).distinct())
        query = self._select([self._value(name, key), patients]).where(self._raw[name].is_not(None)).group_by(key)
        return query.order_by(patients.desc()).limit(MOST_COMMON_VALUES)

    def patients_per_value(self, name: str, id: str) -> Query:
        pairs = self._select([self._key(name), self._key(id)]).where(self._raw[name].is_not(None))
        value, patient = pairs.limit(SAMPLED_ROWS).subquery("s").c
        return sa.select(sa.func.count(patient.distinct())).group_by(value)

    def _key(self, name: str) -> Cell:
        """The column, in a form that groups no two cells which perr tells apart, if the database has one."""
        raw, kind = self._raw[name], self._kinds[name]
        if kind == "any":
            return raw.collate("BINARY")
        return raw if self._exact is None or kind in WITHOUT_COLLATION else self._exact.text(raw)

    def _select(self, values: Sequence[Cell]) -> Query:
        return sa.select(*(value.label(f"c{k}") for k, value in enumerate(values))).select_from(self._table)

    def _finite(self, time: Cell) -> Cell:
        return sa.case((sa.func.isfinite(time), time)) if self._dialect in _WITH_INFINITY else time

    def _value(self, name: str, value: Cell) -> Cell:
        """Text is much quicker to fetch than Python's dates and UUIDs."""
        kind, dialect = self._kinds[name], self._dialect
        if self.columns[name].as_seconds:
            if dialect in _WITH_INFINITY:
                return sa.extract("epoch", self._finite(value))
            return sa.func.nullif(sa.func.unix_timestamp(value), sa.literal_column("0"))
        if dialect == "duckdb" and kind == "float":  # So that 22.7 does not become 22.700000762939453
            return sa.cast(sa.cast(value, sa.Text), sa.Double)
        if dialect not in _WITH_INFINITY or kind in ("float", "decimal", "bytes"):
            return value
        return sa.cast(sa.cast(self._finite(value), sa.Date) if kind == "date" else value, sa.Text)
