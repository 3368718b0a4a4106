"""A file's cells as columns, gathered in batches so that a limit stops the reading early."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Ints
from perr.cohort.reading import ColumnReading, FileKind, FileReading
from perr.errors import TooLargeError
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.layout import Layout
from perr.inputs.problems import Column, Place, ProblemCollector, check_count, file_place
from perr.limits import MIB, Limits

BYTES_PER_CELL = 8
MAX_COLUMNS = 20_000
BATCH_BYTES = 32 * MIB

_MAX_COMPRESSION = 200  # Real tables pack about tenfold.


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    reading: FileReading
    fields: dict[str, Column]  # An optional field that the file lacks is a column of nulls.
    covariates: dict[str, Column]
    rows: Ints | None = None  # Numbered as in the file

    def header(self, role: str) -> str | None:
        return next((column.header for column in self.reading.columns if column.role == role), None)


class TableBuilder:
    """A reader calls `start` with the headers, then `add` with each batch of the columns in `wanted`."""

    def __init__(
        self, file: str, layout: Layout, format: FileFormat, limits: Limits, collector: ProblemCollector
    ) -> None:
        self.file = file
        self.layout = layout
        self.format = format
        self.limits = limits
        self.collector = collector
        self.max_rows = limits.max_patients if layout.counted_as == "patients" else limits.max_events
        self.details: dict[str, Any] = {}  # Whatever else FileReading can say of this kind of file
        self.kind: FileKind | Literal["table"] = "table"
        self.on_batch: Callable[[Table], None] | None = None  # Takes rows as they come; `finish` gives the rest.
        self.record_type: str | None = None  # What JSON Lines say that their objects are
        self.columns: list[ColumnReading] = []
        self.wanted: list[int] = []
        self._batches: list[list[pa.Array]] = []
        self._rows: list[Ints] = []
        self._row_count = 0
        self._bytes = 0

    def place(self, row: int | None = None, column: int | None = None) -> Place:
        header = None if column is None else self.columns[column].header
        return file_place(self.file, row, header, self.details.get("sheet"))

    def start(self, headers: Sequence[str], row: int | None = None) -> None:
        self.check_width(len(headers))
        self.columns = self.layout.assign([header.strip() for header in headers], self.file, row)
        self.details["header_row"] = row
        self.wanted = [k for k, column in enumerate(self.columns) if column.role != "ignored"]
        self._batches = [[] for _ in self.wanted]
        covariates = sum(column.role == "covariate" for column in self.columns)
        check_count(self.place(row), covariates, self.limits.max_covariates, "covariates")

    def is_lenient(self, column: int) -> bool:
        return self.columns[column].role in self.layout.lenient

    def check_width(self, columns: int) -> None:
        if columns > MAX_COLUMNS:
            raise self.place().refusal(f"has more than {MAX_COLUMNS:,} columns; keep only those needed")

    def check_rows(self, rows: int) -> None:
        if self.on_batch is None:
            check_count(self.place(), rows, self.max_rows, self.layout.counted_as)
        self.check_size(rows * len(self.wanted) * BYTES_PER_CELL)

    def check_size(self, size: int) -> None:
        if size > self.limits.max_unpacked_bytes:
            raise TooLargeError(
                f"{self.file} unpacks to more than the {self.limits.max_unpacked_bytes:,} bytes allowed "
                "(PERR_MAX_UNPACKED_BYTES). Leave out the rows and columns that the analysis does not need."
            )

    def check_compression(self, size: int, packed_size: int, *, harmless: int) -> None:
        """Refuse at once what would take long to unpack as far as the limit."""
        if size > max(harmless, _MAX_COMPRESSION * packed_size):
            raise TooLargeError(
                f"{self.file} unpacks to over {_MAX_COMPRESSION} times its size, far more than a table of patients "
                "does. If it is one, send it as plain CSV."
            )

    def add(self, columns: Sequence[pa.Array], rows: Ints | None = None) -> None:
        """`rows` numbers them as in the file; by default they count on from 1."""
        if rows is None:
            rows = np.arange(1, len(columns[0]) + 1) + self._row_count
        self._row_count += len(rows)
        self.check_rows(self._row_count)
        self._bytes += sum(map(_unpacked_size, columns))
        self.check_size(self._bytes)
        self._rows.append(rows)
        for batches, column in zip(self._batches, columns, strict=True):
            batches.append(column)
        if self.on_batch and self._bytes >= BATCH_BYTES:
            self.on_batch(self.finish(self.kind))
            self._batches, self._rows, self._bytes = [[] for _ in self.wanted], [], 0

    def finish(self, kind: FileKind | Literal["table"]) -> Table:
        typed = kind not in ("csv", "xlsx")
        rows = np.concatenate([*self._rows, np.empty(0, np.int64)])
        self._rows = []
        values = [_joined(self._batches.pop(0)) for _ in self.wanted]
        if self._bytes > 2 * BATCH_BYTES:  # The batches leave holes that are too small for whole columns to use.
            pa.default_memory_pool().release_unused()
        if kind == "csv":
            values = [_unwrapped(column) for column in values]
        if typed:  # The readers of text drop their own empty rows, as they also see the ignored columns.
            strict = [column for k, column in zip(self.wanted, values, strict=True) if not self.is_lenient(k)]
            filled = np.logical_or.reduce([cells.present(column) for column in strict])
            if not filled.all():
                rows, values = rows[filled], [column.filter(filled) for column in values]
        file, sheet = self.file, self.details.get("sheet")

        def located(values: pa.Array, header: str) -> Column:
            return Column(values, lambda k: file_place(file, int(rows[k]), header, sheet), typed)

        empty = cells.no_values(len(rows))
        fields = {name: located(empty, name) for name in self.layout.fields}
        covariates: dict[str, Column] = {}
        for k, column in zip(self.wanted, values, strict=True):
            reading = self.columns[k]
            (covariates if reading.name else fields)[reading.name or reading.role] = located(column, reading.header)
        how = FileReading(
            table=self.layout.table, file=file, kind=kind, rows=len(rows), columns=self.columns, **self.details
        )
        return Table(how, fields, covariates, rows)


def packed_texts(texts: Iterable[str | None]) -> pa.Array:
    """Each distinct text once: a small file may repeat a long one millions of times."""
    seen: dict[str | None, int] = {}
    positions = [seen.setdefault(text, len(seen)) for text in texts]
    dictionary = pa.array([text or "" for text in seen], cells.TEXT)
    return pa.DictionaryArray.from_arrays(pa.array(positions, pa.int32()), dictionary)


def _unpacked_size(column: pa.Array) -> int:
    if not pa.types.is_dictionary(column.type):
        return int(column.nbytes)
    text = pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
    return int(text) + len(column) * BYTES_PER_CELL


def _unwrapped(column: pa.Array) -> pa.Array:
    """Exports write ="007" so that a spreadsheet keeps the zeros."""
    if not cells.is_text(column) or not (cells.end_bytes(column)[0] == ord("=")).any():
        return column
    return cells.trimmed(pc.replace_substring_regex(column, r'^="([^"]*)"$', r"\1"))


def _joined(batches: list[pa.Array]) -> pa.Array:
    if not batches:
        return pa.nulls(0, pa.float64())
    for k, batch in enumerate(batches):
        if pa.types.is_dictionary(batch.type):
            batches[k] = cells.trimmed(batch.dictionary).take(batch.indices)
        elif cells.is_text(batch):
            batches[k] = cells.trimmed(batch)
    return pa.concat_arrays(batches)
