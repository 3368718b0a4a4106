"""An extract's tables as files or in memory. Each is read once for all the parts that need it, a batch at a time."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache, partial
from itertools import islice

import numpy as np
import pyarrow as pa

from perr.arrays import Ints
from perr.cohort.reading import FileReading
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.tables.file_names import FileNames, without_ending
from perr.inputs.extracts.tables.file_scan import FileScan, Taker
from perr.inputs.extracts.tables.interface import MOST_COMMON_VALUES, SAMPLED_ROWS, Collector
from perr.inputs.extracts.tables.parts import warn_of_parts_left_out, warn_of_unlike_parts
from perr.inputs.extracts.tables.table_files import TableFiles
from perr.inputs.extracts.where.row_filter import as_texts
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.lists import elements
from perr.inputs.problems import ProblemCollector
from perr.limits import Limits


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
        self._names = FileNames(table_files)
        self._files = cache(self._find_files)
        self._named: set[str] = set()
        self._record_types: dict[Selection, str | None] = {}
        self._samples: dict[tuple[Selection, str], list[pa.Table]] = defaultdict(list)
        self.readings: list[FileReading] = []

    def _find_files(self, selection: Selection) -> tuple[str, ...]:
        files = self._names.files_of(selection.table, selection.path("table"))
        self._named.update(files)
        return tuple(files)

    def has(self, table: str) -> bool:
        return self._names.has(table)

    def check(self, selection: Selection) -> None:
        self._files(selection)

    def read(self, collectors: Sequence[Collector]) -> None:
        by_files = defaultdict(list)
        for collector in collectors:
            by_files[self._files(collector.selection)].append(collector)
        for files, group in by_files.items():
            for collector in group:
                self._warn_of_parts(collector.selection, files)
            takers = [(each.selection, partial(self._sample_and_add, each)) for each in group]
            self.readings += self._scan(files, takers, self._collector)

    def _warn_of_parts(self, selection: Selection, files: Sequence[str]) -> None:
        warn_of_unlike_parts(selection, [without_ending(file).rpartition("/")[2] for file in files], self._collector)
        if not self._named.issuperset(others := self._names.left_out(selection.table)):
            whole = self._names.name_of(selection.table, [*files, *others])
            unread = [file for file in others if file not in self._named]
            warn_of_parts_left_out(selection, unread, whole, self._collector)

    def _sample_and_add(self, collector: Collector, batch: Batch) -> None:
        selection = collector.selection
        for column in selection.tested:
            sample = self._samples[selection, column]
            if (room := SAMPLED_ROWS - sum(map(len, sample))) > 0:
                rows = np.flatnonzero(cells.present(batch.cells[column]))[:room]
                sample.append(_pairs(batch.cells[column].take(rows), batch.cells[selection.whose].take(rows)))
        collector.add(batch)

    def patients_per_value(self, selection: Selection, column: str) -> Ints:
        filled = [pairs for pairs in self._samples[selection, column] if len(pairs)]
        return np.asarray(_count_patients(pa.concat_tables(filled))["id_count_distinct"] if filled else [], np.int64)

    def common_values(self, selection: Selection, column: str) -> dict[str, int]:
        patients = Counter[str]()

        def count(batch: Batch) -> None:
            pairs = _pairs(batch.cells[column], batch.cells[selection.id]).drop_null()
            counts = _count_patients(pairs).sort_by([("id_count_distinct", "descending")])[:MOST_COMMON_VALUES]
            values = as_texts(counts["value"].combine_chunks()).to_pylist()
            for value, found in zip(values, counts["id_count_distinct"].to_pylist(), strict=True):
                patients[value] = max(patients[value], found)
            for value, _ in islice(patients.most_common(), MOST_COMMON_VALUES, None):
                del patients[value]

        self._scan(self._files(selection), [(selection, count)], ProblemCollector())
        return patients

    def _scan(self, files: Sequence[str], takers: Sequence[Taker], collector: ProblemCollector) -> list[FileReading]:
        scan = FileScan(takers, self._format, self._limits, collector, self._record_types)
        return scan.read([self._table_files[file] for file in files], is_own_disk=self._is_own_disk)


def _pairs(values: pa.Array, ids: pa.Array) -> pa.Table:
    each, cell = elements(values)
    return pa.table({"value": each, "id": ids if cell is None else ids.take(cell)})


def _count_patients(pairs: pa.Table) -> pa.Table:
    return pairs.group_by("value", use_threads=False).aggregate([("id", "count_distinct")])
