"""Columns of times or numbers, held as each batch's distinct cells until all of them can be read together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from perr.arrays import Floats
from perr.cohort.reading import FileReading
from perr.inputs.extracts.selection import Batch
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import Dates, without_clock
from perr.inputs.parsing.decimals import standardise_numbers
from perr.inputs.parsing.time_zones import ZoneKind, in_time_zone, zone_kinds
from perr.inputs.parsing.times import Times, read_times
from perr.inputs.problems import Column, Place, ProblemCollector
from perr.inputs.table import Table


def with_plain_numbers(
    reading: FileReading, columns: dict[str, Column], format: FileFormat, collector: ProblemCollector
) -> None:
    """Rewrites numbers such as 1.234,5."""
    standardise_numbers([Table(reading, {}, columns)], format, collector)


@dataclass(frozen=True, eq=False, repr=False)
class _Chunk:
    distinct: pa.Array
    first_rows: np.ndarray | None  # Where each distinct cell first occurs
    position: np.ndarray  # Each row's, among the distinct cells


class TimeCells:
    """One column. A row costs two bytes here, where its text would cost thirty."""

    def __init__(self, name: str, field: str, empty: Batch) -> None:
        self.name, self.field, self._empty = name, field, empty
        self.zones: set[ZoneKind] = set()
        self._chunks: list[_Chunk] = []
        self._is_closed = False
        self.column = Column(pa.nulls(0, pa.float64()), self._place, typed=True)
        self.distinct_values: Floats = np.empty(0)

    def add(self, batch: Batch, format: FileFormat, collector: ProblemCollector) -> None:
        column = batch.column(self.name)
        if self.field == "time" and len(batch):
            self.zones |= _zones(batch, self.name)
        distinct, position = cells.distinct(without_clock(in_time_zone(column, format, collector)))
        first_rows = None
        if batch.rows is not None:
            first_rows = np.empty(len(distinct), dtype=np.int64)
            first_rows[position[::-1]] = batch.rows[::-1]
        self._chunks.append(_Chunk(distinct, first_rows, position.astype(np.min_scalar_type(len(distinct)))))

    def _place(self, k: int) -> Place:
        for chunk in self._chunks:
            if k < len(chunk.distinct):
                return self.place(None if chunk.first_rows is None else int(chunk.first_rows[k]))
            k -= len(chunk.distinct)
        return self.place(None)

    def place(self, row: int | None) -> Place:
        return self._empty.place_of_row(row, self.name)

    def close(self, format: FileFormat, collector: ProblemCollector) -> Column:
        """The distinct cells of every batch, each placed at its first row."""
        if self._chunks and not self._is_closed:
            self._is_closed = True
            values = pa.concat_arrays([chunk.distinct for chunk in self._chunks])
            self.column = Column(values, self._place, self._empty.column(self.name).typed)
            fields = {"amount" if self.field == "amount" else "time": self.column}
            standardise_numbers([Table(self._empty.reading, fields, {})], format, collector)
        return self.column

    def chunk(self, number: int) -> Floats:
        """The times of one batch's rows, once they have been read."""
        start = sum(len(chunk.distinct) for chunk in self._chunks[:number])
        return np.asarray(self.distinct_values[start:][self._chunks[number].position])

    def values(self) -> Floats:
        return np.concatenate([np.empty(0), *map(self.chunk, range(len(self._chunks)))])

    def counted_values(self) -> tuple[Floats, Floats]:
        """The value of each distinct cell, with its number of rows."""
        counts = (np.bincount(chunk.position, minlength=len(chunk.distinct)) for chunk in self._chunks)
        return self.distinct_values, np.concatenate([np.empty(0), *counts])


def _zones(batch: Batch, name: str) -> set[ZoneKind]:
    """A typed column holds only its dates by now, but its reading knows its zone."""
    zone = next((each.time_zone for each in batch.reading.columns if each.header == batch.headers[name]), None)
    if zone is None:
        return zone_kinds(batch.cells[name])
    return {"in UTC" if zone in ("UTC", "Etc/UTC", "+00:00") else "with a local zone"}


def read_together(
    columns: Sequence[TimeCells], other_dates: list[Dates], format: FileFormat, collector: ProblemCollector
) -> Times:
    """They must all be dates in one order, or all numbers."""
    closed = [column.close(format, collector) for column in columns]
    warned = len(collector.warnings)
    times = read_times(closed, other_dates, format, collector)
    for column, values in zip(columns, times.values, strict=True):
        column.distinct_values = values
    # These counted distinct cells, not rows. Placeholder dates matter only if they reach the cohort.
    notices = [notice for notice in collector.warnings[warned:] if notice.code != "placeholder_dates"]
    collector.warnings[warned:] = [notice.model_copy(update={"count": None}) for notice in notices]
    return times
