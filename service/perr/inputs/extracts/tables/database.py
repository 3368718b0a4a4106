"""An extract's tables in a database, which narrows the rows and sends them a batch at a time."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from perr.arrays import Ints
from perr.cohort.model import Cohort
from perr.cohort.reading import ColumnReading, FileReading
from perr.errors import printable, refusal
from perr.inputs.extracts.build import cohort_from_extract
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.spec import Extract
from perr.inputs.extracts.tables.background import in_background
from perr.inputs.extracts.tables.catalog import Catalog, TableName
from perr.inputs.extracts.tables.connection import Address, Reader, engine_name, reading
from perr.inputs.extracts.tables.interface import Collector
from perr.inputs.extracts.tables.narrowing import holds_moments, kind_of
from perr.inputs.extracts.tables.parts import stem_of, warn_of_parts_left_out, warn_of_unlike_parts
from perr.inputs.extracts.tables.sql import DatabaseColumn, Queries, Query
from perr.inputs.extracts.where.clocks import warn_of_listed_clocks
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import iso_dates
from perr.inputs.parsing.time_zones import days_of_seconds
from perr.inputs.problems import ProblemCollector
from perr.limits import Limits


def extract_from_database(
    extract: Extract, url: Address, limits: Limits, *, name: str, schemas: Sequence[str] | None, seconds: float
) -> Cohort:
    """Only tables in `schemas` can be read. None allows any, and an empty list only the default schema."""
    with reading(url, name, seconds) as reader:
        collector = ProblemCollector()
        tables = DatabaseTables(reader, schemas, extract.format or FileFormat(), collector)
        return cohort_from_extract(extract, tables, limits, collector)


class DatabaseTables:
    def __init__(
        self, reader: Reader, schemas: Sequence[str] | None, format: FileFormat, collector: ProblemCollector
    ) -> None:
        self._reader, self._format, self._collector = reader, format, collector
        self._dialect, self._engine = reader.connection.dialect, engine_name(reader.connection.dialect)
        self._catalog = Catalog(reader.connection, schemas)
        self._parts, self._described = cache(self._find_parts), cache(self._describe)
        self._named: set[TableName] = set()
        self.readings: list[FileReading] = []

    def _find_parts(self, selection: Selection) -> list[TableName]:
        parts = self._catalog.parts_of(selection.table, selection.path("table"))
        self._named.update(parts)
        return parts

    def _describe(self, table: TableName) -> dict[str, sa.types.TypeEngine[Any]]:
        self._reader.table = _label(table)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sa.exc.SAWarning)  # Of types that SQLAlchemy does not know
            columns = self._catalog.inspector.get_columns(table.name, table.schema)
        return {column["name"]: column["type"] for column in columns}

    def _columns_of(self, selection: Selection, table: TableName) -> dict[str, DatabaseColumn]:
        types = list(self._described(table).items())
        found = {}
        for name, k in selection.find_columns([header for header, _ in types], _label(table)).items():
            header, type = types[k]
            as_seconds = self._format.time_zone is not None and holds_moments(type, self._engine)
            found[name] = DatabaseColumn(self._exact(header), kind_of(type, self._engine), as_seconds)
        return found

    def _queries(self, selections: Sequence[Selection], table: TableName) -> Queries:
        columns = {name: column for each in selections for name, column in self._columns_of(each, table).items()}
        self._reader.table = _label(table)
        return Queries(table.schema and self._exact(table.schema), self._exact(table.name), columns, self._engine)

    def _exact(self, name: str) -> str:
        """SQLAlchemy gives Oracle's upper-case names in lower case."""
        return str(self._dialect.denormalize_name(name)) if self._dialect.requires_name_normalize else name

    def has(self, table: str) -> bool:
        return self._catalog.has(table)

    def check(self, selection: Selection) -> None:
        first, *others = self._parts(selection)
        names = self._columns_of(selection, first).keys() & selection.columns
        for table in others:
            if self._columns_of(selection, table).keys() & selection.columns != names:
                raise refusal(selection.path("table"), f"{_label(table)} has other columns than {_label(first)}")

    def read(self, collectors: Sequence[Collector]) -> None:
        by_parts = defaultdict(list)
        for collector in collectors:
            by_parts[tuple(self._parts(collector.selection))].append(collector)
            self._warn(collector.selection)
        for parts, group in by_parts.items():
            for table in parts:
                self._read_table(table, group, parts)

    def _warn(self, selection: Selection) -> None:
        parts = self._parts(selection)
        warn_of_unlike_parts(selection, [table.name for table in parts], self._collector)
        if len(parts) == 1 and "*" not in selection.table:
            others = [str(table) for table in self._catalog.siblings_of(parts[0]) if table not in self._named]
            whole = str(TableName(parts[0].schema, stem_of(parts[0].name)))
            holds_all = others and len(self._catalog.parts_of(whole, selection.path("table"))) > 1
            warn_of_parts_left_out(selection, others, whole if holds_all else None, self._collector)
        dated = [name for name, column in self._columns_of(selection, parts[0]).items() if column.kind == "date"]
        warn_of_listed_clocks(selection, dated, self._collector)

    def _read_table(self, table: TableName, collectors: Sequence[Collector], parts: Sequence[TableName]) -> None:
        queries = self._queries([each.selection for each in collectors], table)
        empties = {each: self._empty_batch(each.selection, table, parts) for each in collectors}
        for collector, empty in empties.items():
            collector.add(empty)

        def hand_over(takers: Sequence[Collector], names: Sequence[str], columns: Sequence[pa.Array]) -> None:
            for start in range(0, len(columns), len(names)):
                found = dict(zip(names, columns[start : start + len(names)], strict=True))
                for collector in takers:
                    collector.add(empties[collector].with_cells(found))

        with in_background() as take:
            for takers, names, query in self._planned(queries, empties):
                for columns in self._fetch(query, [queries.columns[name] for name in names]):
                    take(partial(hand_over, takers, names, columns))
        # A value of `not_in` may be only in rows that were not sent, and is then no mistake.
        for collector in collectors:
            for (name, test), unmet in collector.filter.unmet().items():
                is_narrowed = test == "not_in" and collector.selection.needs != "all rows"
                for query in queries.values_like(name, unmet) if is_narrowed else ():
                    for (values,) in self._fetch(query, [queries.columns[name]]):
                        collector.filter.meet_unwanted(name, values)

    def _planned(
        self, queries: Queries, empties: dict[Collector, Batch]
    ) -> Iterator[tuple[list[Collector], list[str], Query]]:
        """Each query, with those who take its rows and its columns' names. Where they can, they share one."""

        def is_reduced(selection: Selection) -> bool:
            # A placeholder for a missing date could be a patient's earliest or latest.
            return selection.needs == "first and last" and queries.has_extremes(selection) and not self._format.missing

        sharing = [each for each in empties if not is_reduced(each.selection)]
        shared = queries.conditions.shared([each.selection for each in sharing]) if len(sharing) > 1 else None
        if shared is not None:
            names = list(dict.fromkeys(name for each in sharing for name in empties[each].cells))
            yield sharing, names, queries.rows(names, shared)
        for collector in (each for each in empties if shared is None or each not in sharing):
            selection, names = collector.selection, list(empties[collector].cells)
            for where in queries.conditions.of(selection):
                query = (
                    queries.extremes(selection, names, where) if is_reduced(selection) else queries.rows(names, where)
                )
                yield [collector], names, query

    def _empty_batch(self, selection: Selection, table: TableName, parts: Sequence[TableName]) -> Batch:
        columns = self._columns_of(selection, table)
        headers = {name: printable(column.name) for name, column in columns.items()}
        zoned = [header for header, type in self._described(table).items() if getattr(type, "timezone", False)]
        zone = self._reader.session_zone() if zoned else None
        how = FileReading(
            table=selection.part,
            file=_label(table) if len(parts) == 1 else f"tables {printable(selection.table)}",
            kind="table",
            rows=0,
            columns=[ColumnReading(header=printable(header), role="time", time_zone=zone) for header in zoned],
        )
        return Batch(how, headers, {name: pa.nulls(0, cells.TEXT) for name in headers}, None)

    def _fetch(self, query: Query, columns: Sequence[DatabaseColumn]) -> Iterator[list[pa.Array]]:
        """The query's cells, which are those of `columns` or of them twice over."""
        zone = self._format.time_zone
        for batch in self._reader.batches(query, zone):
            yield [
                iso_dates(days_of_seconds(cells.floats(values), zone))
                if columns[k % len(columns)].as_seconds
                else values
                for k, values in enumerate(batch)
            ]

    def common_values(self, selection: Selection, column: str) -> dict[str, int]:
        patients: dict[str, int] = {}
        for table in self._parts(selection):
            queries = self._queries([selection], table)
            columns = [queries.columns[column], DatabaseColumn("patients", "integer")]
            for values, counts in self._fetch(queries.common_values(column, selection.id), columns):
                for value, count in zip(values.to_pylist(), counts.to_pylist(), strict=True):
                    if value is not None:  # Of spellings that differ in spaces, and of parts, the commonest counts.
                        patients[value] = max(patients.get(value, 0), int(count))
        return patients

    def patients_per_value(self, selection: Selection, column: str) -> Ints:
        for table in self._parts(selection):
            query = self._queries([selection], table).patients_per_value(column, selection.whose)
            if counts := [np.asarray(each.cast(pa.int64())) for (each,) in self._reader.batches(query)]:
                return np.concatenate(counts)
        return np.empty(0, np.int64)


def _label(table: TableName) -> str:
    return f"table {printable(str(table))}"
