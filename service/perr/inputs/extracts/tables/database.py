"""An extract's tables in a database, which narrows the rows and sends them a batch at a time."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cache
from itertools import chain
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from perr.arrays import Ints
from perr.cohort.model import Cohort
from perr.cohort.reading import FileReading
from perr.errors import printable
from perr.inputs.extracts.build import cohort_from_extract
from perr.inputs.extracts.names import find_name, one_of
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.spec import Extract
from perr.inputs.extracts.tables.connection import Reader, reading
from perr.inputs.extracts.tables.interface import Collector
from perr.inputs.extracts.tables.narrowing import kind_of
from perr.inputs.extracts.tables.sql import DatabaseColumn, Queries, Query
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.problems import ProblemCollector
from perr.limits import Limits

_SYSTEM_SCHEMAS = ("information_schema", "sys", "mysql", "performance_schema")


def extract_from_database(
    extract: Extract, url: str | Path, limits: Limits, *, name: str, schemas: Sequence[str] | None, seconds: float
) -> Cohort:
    """Only tables in `schemas` can be read. None allows any, and an empty list only the default schema."""
    with reading(url, name, seconds) as reader:
        tables = DatabaseTables(reader, schemas, extract.format or FileFormat())
        return cohort_from_extract(extract, tables, limits, ProblemCollector())


@dataclass(frozen=True)
class _Table:
    schema: str | None
    name: str

    def __str__(self) -> str:
        return f"{self.schema}.{self.name}" if self.schema else self.name


class DatabaseTables:
    def __init__(self, reader: Reader, schemas: Sequence[str] | None, format: FileFormat) -> None:
        self._reader, self._schemas, self._format = reader, schemas, format
        self._dialect = reader.connection.dialect
        self._inspector = sa.inspect(reader.connection)
        self._tables_in = cache(self._list_tables)
        self.readings: list[FileReading] = []

    def _list_tables(self, schema: str | None) -> list[_Table]:
        inspector, names = self._inspector, []
        for listing in (inspector.get_table_names, inspector.get_view_names, inspector.get_materialized_view_names):
            with suppress(NotImplementedError):
                names += listing(schema)
        if hasattr(inspector, "get_foreign_table_names"):
            names += inspector.get_foreign_table_names(schema)
        return [_Table(schema, name) for name in sorted(names)]

    def _all_schemas(self) -> list[str]:
        return [name for name in self._inspector.get_schema_names() if name.lower() not in _SYSTEM_SCHEMAS]

    def _matches(self, name: str) -> tuple[list[_Table], list[int]]:
        """The tables that may be read, and those among them that the name fits."""
        schemas: list[str | None] = [*self._schemas] if self._schemas else [None]
        tables = [table for schema in schemas for table in self._tables_in(schema)]
        if found := find_name(name, [table.name for table in tables]):
            return tables, found
        if self._schemas is None:
            others = self._all_schemas()
            named = [others[k] for k in find_name(name.partition(".")[0], others)]
            tables += [table for schema in named for table in self._tables_in(schema)]
        default = self._inspector.default_schema_name
        full_names = [f"{table.schema or default}.{table.name}" for table in tables]
        return tables, find_name(name, full_names)[: None if self._schemas else 1]

    def _table(self, selection: Selection) -> _Table:
        tables, found = self._matches(selection.table)
        if not found and self._schemas is None:
            others = [schema for schema in self._all_schemas() if schema != self._inspector.default_schema_name]
            tables = [table for schema in (None, *others) for table in self._tables_in(schema)]
        known = list(map(str, tables))
        return tables[one_of(found, selection.table, known, path=selection.path("table"), thing="table")]

    def _prepared(self, selection: Selection) -> tuple[Queries, FileReading, dict[str, str]]:
        table = self._table(selection)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sa.exc.SAWarning)  # Of types that SQLAlchemy does not know
            described = self._inspector.get_columns(table.name, table.schema)
        label = f"table {printable(str(table))}"
        positions = selection.find_columns([column["name"] for column in described], label)
        columns = {
            name: DatabaseColumn(self._exact(described[k]["name"]), kind_of(described[k]["type"], self._dialect.name))
            for name, k in positions.items()
        }
        schema = table.schema and self._exact(table.schema)
        queries = Queries(selection, schema, self._exact(table.name), columns, self._dialect.name)
        how = FileReading(table=selection.part, file=label, kind="table", rows=0, columns=[])
        return queries, how, {name: printable(column.name) for name, column in columns.items()}

    def _exact(self, name: str) -> str:
        """SQLAlchemy gives Oracle's upper-case names in lower case."""
        return str(self._dialect.denormalize_name(name)) if self._dialect.requires_name_normalize else name

    def has(self, table: str) -> bool:
        return bool(self._matches(table)[1])

    def check(self, selection: Selection) -> None:
        self._prepared(selection)

    def read(self, collectors: Sequence[Collector]) -> None:
        for collector in collectors:
            queries, how, headers = self._prepared(collector.selection)
            nothing = {name: pa.nulls(0, cells.TEXT) for name in headers}
            for values in chain([nothing], self._cells(collector.selection, queries, list(headers))):
                collector.add(Batch(how, headers, values, None))
            # A value of `not_in` may be only in rows that were not sent, and is then no mistake.
            for (name, test), unmet in collector.filter.unmet().items():
                if test == "not_in" and collector.selection.needs != "all rows":
                    for (found,) in self._columns(queries.values_like(name, unmet)):
                        collector.filter.meet_unwanted(name, found)

    def _cells(self, selection: Selection, queries: Queries, names: list[str]) -> Iterator[Mapping[str, pa.Array]]:
        # A placeholder for a missing date could be a patient's earliest or latest.
        is_reduced = selection.needs == "first and last" and queries.has_extremes and not self._format.missing
        for columns in self._columns(queries.extremes() if is_reduced else queries.rows()):
            for start in range(0, len(columns), len(names)):
                yield dict(zip(names, columns[start : start + len(names)], strict=True))

    def _columns(self, query: Query) -> Iterator[list[pa.Array]]:
        for rows in self._reader.batches(query):
            yield [_as_texts([row[k] for row in rows]) for k in range(len(rows[0]))]

    def common_values(self, selection: Selection, column: str) -> dict[str, int]:
        patients: dict[str, int] = {}
        for values, counts in self._columns(self._prepared(selection)[0].common_values(column)):
            for value, count in zip(values.to_pylist(), counts.to_pylist(), strict=True):
                if value is not None:
                    patients.setdefault(value, int(count))  # Of spellings that differ in spaces, the commonest
        return patients

    def patients_per_value(self, selection: Selection, column: str) -> Ints:
        batches = self._reader.batches(self._prepared(selection)[0].patients_per_value(column))
        return np.array([count for rows in batches for (count,) in rows], dtype=np.int64)


def _as_texts(values: list[Any]) -> pa.Array:
    """As a file would hold them. SQLite's columns have no one type."""
    kinds = set(map(type, values)) - {NoneType}
    if kinds == {int}:
        with suppress(OverflowError):
            return pa.array(values, pa.int64()).cast(cells.TEXT)
    return cells.trimmed(pa.array(values if kinds <= {str} else list(map(_as_text, values)), cells.TEXT))


def _as_text(value: object) -> str | None:
    match value:
        case None | str():
            return value
        case bool():
            return str(value).lower()
        case Decimal() if value.is_finite() and value == value.to_integral_value():
            return str(int(value))
        case float() | Decimal():
            return None if value != value else cells.number_text(float(value))
        case date():
            return value.isoformat()[:10]
        case bytes() | memoryview():
            return value.hex()
    return str(value)
