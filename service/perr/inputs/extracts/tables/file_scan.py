"""One pass over a table's file, or over each of its parts, which hands every batch to those who select from it."""

import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from perr.cohort.names import covariate_name
from perr.cohort.reading import ColumnReading, FileReading
from perr.errors import InvalidInputError, printable
from perr.inputs.extracts.names import find_name, nearest, raise_together
from perr.inputs.extracts.omop.person import COVARIATE_NAMES
from perr.inputs.extracts.selection import Batch, PartStarts, Selection
from perr.inputs.extracts.tables.background import in_background
from perr.inputs.extracts.where.clocks import warn_of_listed_clocks
from perr.inputs.extracts.where.row_filter import as_texts
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.identifiers import read_labels
from perr.inputs.parsing.layout import Layout
from perr.inputs.parsing.lists import has_several
from perr.inputs.parsing.references import without_type
from perr.inputs.problems import ProblemCollector, file_place
from perr.inputs.readers.json_paths import without_indexes
from perr.inputs.table import Table, TableBuilder
from perr.inputs.table_file import TableFile, read_into
from perr.limits import Limits

Taker = tuple[Selection, Callable[[Batch], None]]

_HEADERS_COMPARED = 300


@dataclass(frozen=True)
class _NamedColumns(Layout):
    """Looks for just the columns that some selections name. A column's role is its position."""

    selections: Sequence[Selection] = ()
    has_parts: bool = False
    paths: dict[str, None] = field(default_factory=dict)  # All that have been found in JSON Lines

    def fit(self, headers: Sequence[str]) -> tuple[bool, int]:
        """A row whose cells are only near the names is still the best place to look for the nearest ones."""
        exact = sum(bool(find_name(name, headers)) for name in self.required)
        if exact == len(self.required):
            return True, 2 * exact
        near = sum(bool(nearest(name, headers[:_HEADERS_COMPARED])) for name in self.required[:10])
        # A message lists a header's cells, so one chance likeness must not make a patient's row the header.
        return False, exact + near if exact or near >= min(2, len(self.required)) else 0

    def with_named_paths(self, paths: list[str]) -> list[str]:
        """JSON leaves out what is empty, so a part may lack a path that another has."""
        paths = paths + [name for name in self.named if name not in paths and without_indexes(name) in paths]
        self.paths.update(dict.fromkeys(paths))
        return paths + [name for name in self.named if self.has_parts and not find_name(name, paths)]

    def assign(self, headers: Sequence[str], file: str, row: int | None) -> list[ColumnReading]:
        wanted, errors = set[int](), []
        for selection in self.selections:
            try:
                wanted.update(selection.find_columns(headers, file).values())
            except InvalidInputError as error:
                errors.append(error)
        raise_together(errors)
        return [ColumnReading(header=text, role=str(k) if k in wanted else "ignored") for k, text in enumerate(headers)]


class FileScan:
    """`record_types` says what the objects are in each table of JSON Lines that has been read, and gains this one."""

    def __init__(
        self,
        takers: Sequence[Taker],
        format: FileFormat,
        limits: Limits,
        collector: ProblemCollector,
        record_types: dict[Selection, str | None],
    ) -> None:
        self._takers, self._selections = takers, [selection for selection, _ in takers]
        self._format, self._limits, self._collector, self._record_types = format, limits, collector, record_types
        self._starts: PartStarts | None = None
        self._first: FileReading | None = None
        self._last_row = 0

    def read(
        self, files: Sequence[Callable[[], AbstractContextManager[TableFile]]], *, is_own_disk: bool
    ) -> list[FileReading]:
        selections, readings = self._selections, list[FileReading]()
        required = dict.fromkeys(name for each in selections for name in each.columns if name not in each.optional)
        layout = _NamedColumns(
            selections[0].table,
            {},
            tuple(required),
            "events",
            mappable=False,
            named=tuple(dict.fromkeys(name for each in selections for name in (*each.columns, *each.maybe_patient))),
            takes_lists=True,
            selections=selections,
            has_parts=len(files) > 1,
        )
        self._starts = PartStarts() if layout.has_parts else None
        for number, opened in enumerate(files, 1):
            with opened() as source:
                size = None if isinstance(source.content, pa.Table) else source.content.seek(0, os.SEEK_END)
                if size == 0 and (readings or number < len(files)):  # Programs that write parts leave some empty.
                    continue
                limits = self._limits
                if is_own_disk and size:  # A file that is not packed takes no more room when read.
                    limits = limits.model_copy(update={"max_unpacked_bytes": max(limits.max_unpacked_bytes, size)})
                builder = TableBuilder(printable(source.name), layout, self._format, limits, ProblemCollector())
                readings.append(self._read_file(source, builder))
        if layout.paths:
            layout.assign(list(layout.paths), f"any part of `{printable(layout.table)}`", None)
        return [_described(reading, selection) for selection in selections for reading in readings]

    def _read_file(self, source: TableFile, builder: TableBuilder) -> FileReading:
        rows, rows_before = 0, self._last_row
        failures: list[Exception] = []
        if self._starts is not None:
            self._starts.add(rows_before, builder.file)

        def hand_over(table: Table) -> None:
            nonlocal rows
            rows += table.reading.rows
            try:
                self._hand_over(table, rows_before)
            except Exception as error:
                failures.append(error)
                raise

        try:
            with in_background() as take:
                builder.on_batch = lambda table: take(partial(hand_over, table))
                last = read_into(builder, source)
        except InvalidInputError:
            if failures:  # The reader would blame the file for it.
                raise failures[0] from None
            raise
        self._collector.warnings += builder.collector.warnings
        hand_over(last)
        for selection in self._selections:
            self._record_types[selection] = self._record_types.get(selection) or builder.record_type
        return last.reading.model_copy(update={"rows": rows})

    def _hand_over(self, table: Table, rows_before: int) -> None:
        assert table.rows is not None
        is_first, self._first = self._first is None, self._first or table.reading
        if table.reading.kind != self._first.kind:
            detail = f"is another kind of file than {self._first.file}; list such tables one by one in the extract"
            raise file_place(table.reading.file).refusal(detail)
        rows = table.rows + rows_before if rows_before else table.rows
        self._last_row = int(rows[-1]) if len(rows) else self._last_row
        for selection, take in self._takers:
            positions = _positions(table.reading, selection)
            headers = {name: printable(table.reading.columns[k].header) for name, k in positions.items()}
            values = {name: table.fields[str(k)].values for name, k in positions.items()}
            if (positions.keys() ^ _positions(self._first, selection).keys()) & selection.columns.keys():
                raise file_place(table.reading.file).refusal(f"has other columns than {self._first.file}")
            batch = Batch(table.reading, headers, values, rows, self._starts)
            if is_first:
                dated = [name for name, each in values.items() if pa.types.is_date(each.type)]
                warn_of_listed_clocks(selection, dated, self._collector)
            if table.reading.kind == "jsonl":
                batch = self._with_plain_ids(batch, selection)
            take(batch if self._starts is None else self._as_text(batch, selection))

    def _as_text(self, batch: Batch, selection: Selection) -> Batch:
        """A column's type may differ from part to part, as when one of them has gaps or no values."""
        found = {name: read_labels(batch.column(name), self._collector) for name in (selection.id, selection.whose)}
        for name, values in batch.cells.items():
            if name not in found and not cells.is_text(values):
                distinct, position = cells.distinct(values)
                found[name] = as_texts(distinct).take(position)
        return batch.with_cells({**batch.cells, **found})

    def _with_plain_ids(self, batch: Batch, selection: Selection) -> Batch:
        """With references as the ids that they refer to. Only a tested or linking cell may hold several values."""
        types = {link.column: self._record_types.get(link.other) for link in selection.links}
        types[selection.id] = None
        if patient := selection.patient_among(batch.cells):
            types[patient] = "Patient" if patient != selection.id or not selection.is_linked else None
        single = [*selection.times.values(), *selection.numbers.values(), *selection.covariates]
        for name in [*single, *[selection.whose] * bool(selection.patient or not selection.is_linked)]:
            if name in batch.cells and (several := has_several(batch.cells[name])).any():
                detail = "holds several values; choose one by its place in the list, as in `address[0].state`"
                raise batch.place(name)(int(np.argmax(several))).refusal(detail)
        plain = {name: without_type(batch.cells[name], kind) for name, kind in types.items() if len(batch)}
        return batch.with_cells({**batch.cells, **plain})


def _positions(reading: FileReading, selection: Selection) -> dict[str, int]:
    return selection.find_columns([column.header for column in reading.columns], reading.file)


def _described(reading: FileReading, selection: Selection) -> FileReading:
    """Only the columns that the extract names."""
    columns, roles = [], selection.columns
    for name, k in sorted(_positions(reading, selection).items(), key=lambda item: item[1]):
        if name not in roles:
            continue
        column = ColumnReading(header=printable(reading.columns[k].header), role=roles[name])
        if name in selection.covariates:
            stored = covariate_name(name) if selection.concepts is None else COVARIATE_NAMES.get(name, "age")
            column.role, column.name = "covariate", stored
        columns.append(column)
    table = selection.part if selection.concepts is None else selection.table
    return reading.model_copy(update={"table": printable(table), "columns": columns})
