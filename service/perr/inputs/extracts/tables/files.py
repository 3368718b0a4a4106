"""An extract's tables as files or in memory. Each is read once for all the parts that need it, a batch at a time."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa

from perr.arrays import Ints
from perr.cohort.names import covariate_name
from perr.cohort.reading import ColumnReading, FileReading
from perr.errors import InvalidInputError, printable
from perr.inputs.extracts.names import find_name, nearest, one_of, raise_together
from perr.inputs.extracts.omop.person import COVARIATE_NAMES
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.tables.interface import MOST_COMMON_VALUES, SAMPLED_ROWS, Collector
from perr.inputs.extracts.tables.table_files import TableFiles
from perr.inputs.extracts.where.row_filter import as_texts
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.layout import Layout
from perr.inputs.problems import ProblemCollector
from perr.inputs.table import Table, TableBuilder
from perr.inputs.table_file import read_into
from perr.limits import Limits

_ENDING = re.compile(r"(\.(csv2?|tsv|tab|txt|psv|dat|xls[xbm]|parquet|pq|dta|sas7bdat|xpt))?(\.gz)?$", re.IGNORECASE)
_HEADERS_COMPARED = 300


@dataclass(frozen=True)
class _NamedColumns(Layout):
    """Looks for just the columns that some selections name. A column's role is its position."""

    selections: Sequence[Selection] = ()

    def fit(self, headers: Sequence[str]) -> tuple[bool, int]:
        """A row whose cells are only near the names is still the best place to look for the nearest ones."""
        exact = sum(bool(find_name(name, headers)) for name in self.required)
        if exact == len(self.required):
            return True, 2 * exact
        near = sum(bool(nearest(name, headers[:_HEADERS_COMPARED])) for name in self.required[:10])
        # A message lists a header's cells, so one chance likeness must not make a patient's row the header.
        return False, exact + near if exact or near >= min(2, len(self.required)) else 0

    def assign(self, headers: Sequence[str], file: str, row: int | None) -> list[ColumnReading]:
        wanted, errors = set[int](), []
        for selection in self.selections:
            try:
                wanted.update(selection.find_columns(headers, file).values())
            except InvalidInputError as error:
                errors.append(error)
        raise_together(errors)
        return [ColumnReading(header=text, role=str(k) if k in wanted else "ignored") for k, text in enumerate(headers)]


class FileTables:
    def __init__(
        self,
        table_files: TableFiles,
        format: FileFormat,
        limits: Limits,
        collector: ProblemCollector,
        *,
        is_own_disk: bool,
    ) -> None:
        self._is_own_disk = is_own_disk
        self._table_files, self._format, self._limits, self._collector = table_files, format, limits, collector
        self._files = list(table_files)
        self._samples: dict[tuple[Selection, str], list[pa.Table]] = defaultdict(list)
        self.readings: list[FileReading] = []

    def _matches(self, table: str) -> list[int]:
        """With or without its ending, and with as many of its folders as the name has."""
        for spelling in (str, without_ending):
            paths = [spelling(file).split("/") for file in self._files]
            for depth in range(1, max(map(len, paths), default=0) + 1):
                if found := find_name(table, ["/".join(path[-depth:]) for path in paths]):
                    # A file at the top has no longer name by which to tell it from a namesake in a folder.
                    return [k for k in found if len(paths[k]) == depth] or found
        return []

    def _file(self, selection: Selection) -> str:
        found = self._matches(selection.table)
        known = self._files if found else list(map(without_ending, self._files))
        return self._files[one_of(found, selection.table, known, path=selection.path("table"), thing="table")]

    def has(self, table: str) -> bool:
        return bool(self._matches(table))

    def check(self, selection: Selection) -> None:
        self._file(selection)

    def read(self, collectors: Sequence[Collector]) -> None:
        by_file = defaultdict(list)
        for collector in collectors:
            by_file[self._file(collector.selection)].append(collector)
        for file, group in by_file.items():
            takers = [(each.selection, partial(self._sample_and_add, each)) for each in group]
            self.readings += self._scan(file, takers, self._collector)

    def _sample_and_add(self, collector: Collector, batch: Batch) -> None:
        selection = collector.selection
        for column in selection.tested:
            sample, values = self._samples[selection, column], batch.cells[column]
            if room := SAMPLED_ROWS - sum(map(len, sample)):
                rows = np.flatnonzero(cells.present(values))[:room]
                sample.append(pa.table({"value": values, "id": batch.cells[selection.id]}).take(rows))
        collector.add(batch)

    def patients_per_value(self, selection: Selection, column: str) -> Ints:
        filled = [pairs for pairs in self._samples[selection, column] if len(pairs)]
        return np.asarray(_count_patients(pa.concat_tables(filled))["id_count_distinct"] if filled else [], np.int64)

    def common_values(self, selection: Selection, column: str) -> dict[str, int]:
        patients = Counter[str]()

        def count(batch: Batch) -> None:
            pairs = pa.table({"value": batch.cells[column], "id": batch.cells[selection.id]}).drop_null()
            counts = _count_patients(pairs).sort_by([("id_count_distinct", "descending")])[:MOST_COMMON_VALUES]
            values = as_texts(counts["value"].combine_chunks()).to_pylist()
            for value, found in zip(values, counts["id_count_distinct"].to_pylist(), strict=True):
                patients[value] = max(patients[value], found)
            for value, _ in islice(patients.most_common(), MOST_COMMON_VALUES, None):
                del patients[value]

        self._scan(self._file(selection), [(selection, count)], ProblemCollector())
        return patients

    def _scan(
        self, file: str, takers: Sequence[tuple[Selection, Callable[[Batch], None]]], collector: ProblemCollector
    ) -> list[FileReading]:
        selections = [selection for selection, _ in takers]
        required = dict.fromkeys(name for each in selections for name in each.columns if name not in each.optional)
        layout = _NamedColumns(
            selections[0].table, {}, tuple(required), "events", mappable=False, selections=selections
        )
        rows = 0
        failures: list[Exception] = []

        def hand_over(table: Table) -> None:
            nonlocal rows
            rows += table.reading.rows
            try:
                for selection, take in takers:
                    take(_batch(table, selection))
            except Exception as error:
                failures.append(error)
                raise

        with self._table_files[file]() as source:
            limits = self._limits
            if self._is_own_disk and not isinstance(source.content, pa.Table):
                size = source.content.seek(0, os.SEEK_END)  # A file that is not packed takes no more room when read.
                limits = limits.model_copy(update={"max_unpacked_bytes": max(limits.max_unpacked_bytes, size)})
            builder = TableBuilder(printable(source.name), layout, self._format, limits, collector)
            builder.on_batch = hand_over
            try:
                last = read_into(builder, source)
            except InvalidInputError:
                if failures:  # The reader would blame the file for it.
                    raise failures[0] from None
                raise
        hand_over(last)
        reading = last.reading.model_copy(update={"rows": rows})
        return [_described(reading, selection) for selection in selections]


def _count_patients(pairs: pa.Table) -> pa.Table:
    return pairs.group_by("value", use_threads=False).aggregate([("id", "count_distinct")])


def without_ending(file: str) -> str:
    return _ENDING.sub("", file)


def _positions(reading: FileReading, selection: Selection) -> dict[str, int]:
    return selection.find_columns([column.header for column in reading.columns], reading.file)


def _batch(table: Table, selection: Selection) -> Batch:
    positions = _positions(table.reading, selection)
    headers = {name: printable(table.reading.columns[k].header) for name, k in positions.items()}
    return Batch(
        table.reading, headers, {name: table.fields[str(k)].values for name, k in positions.items()}, table.rows
    )


def _described(reading: FileReading, selection: Selection) -> FileReading:
    """Only the columns that the extract names."""
    columns, roles = [], selection.columns
    for name, k in sorted(_positions(reading, selection).items(), key=lambda item: item[1]):
        column = ColumnReading(header=printable(reading.columns[k].header), role=roles[name])
        if name in selection.covariates:
            stored = covariate_name(name) if selection.concepts is None else COVARIATE_NAMES.get(name, "age")
            column.role, column.name = "covariate", stored
        columns.append(column)
    table = selection.part if selection.concepts is None else selection.table
    return reading.model_copy(update={"table": printable(table), "columns": columns})
