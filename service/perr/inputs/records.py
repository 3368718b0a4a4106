"""From the columns of dated records to streams, by the same rules for the events and for every other stream."""

from dataclasses import dataclass
from typing import Self, TypeGuard

import numpy as np
import pyarrow as pa

from perr.arrays import Flags, Floats, Ints
from perr.cohort.eligibility import rounding_tolerance
from perr.cohort.names import EVENTS
from perr.cohort.stream import LooseRecords
from perr.cohort.unreadable import RecordColumn, unreadable_notice
from perr.inputs.columns import RecordColumns, StreamColumns
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.identifiers import find_patients
from perr.inputs.parsing.numbers import read_counts, read_optional_numbers
from perr.inputs.parsing.optional_times import read_optional_times
from perr.inputs.parsing.times import Times
from perr.inputs.problems import Column, ProblemCollector
from perr.inputs.stream_names import refuse_personal_names


@dataclass(frozen=True, eq=False, repr=False)
class Records:
    """Records whose patients are found. Their times are read later, with all the cohort's others."""

    columns: RecordColumns
    owner: Ints  # −1 leaves a record out.
    counts: Floats | None  # NaN: none that can be read
    streams: StreamColumns | None  # None for the events

    @classmethod
    def of(
        cls, given: RecordColumns | StreamColumns, ids: pa.Array, format: FileFormat | None, collector: ProblemCollector
    ) -> Self:
        streams, columns = (given, given.records) if isinstance(given, StreamColumns) else (None, given)
        if not isinstance(column := columns.patient, Column):
            owner = column
        else:
            owner = find_patients(column, ids, format, collector)
            column.release()
            # Whatever else is wrong with a row that is left out does not matter.
            ignored = (owner < 0) & ~column.refused
            columns.time.values = cells.without(columns.time.values, ignored)
            columns.time.refused |= ignored
        if streams:
            refuse_personal_names(streams.names, streams.stream, owner, lambda k: ids[k].as_py(), streams.place)
        counts = read_counts(columns.count, format).values if _is_filled(columns.count) else None
        return cls(columns, owner if counts is None else np.where(counts == 0, -1, owner), counts, streams)

    @property
    def size(self) -> float:
        """The events or records that its rows stand for."""
        return len(self.owner) if self.counts is None else float(np.fmax(self.counts, 1).sum())

    def require_times(self, times: Floats, collector: ProblemCollector) -> None:
        missing = np.isnan(times) if self.counts is None else np.isnan(times) & (self.counts != 0)
        collector.add(
            self.columns.time, missing, f"is missing; every {'record' if self.streams else 'event'} needs a time"
        )

    def as_streams(
        self, times: Floats, clock: Times, format: FileFormat | None, collector: ProblemCollector
    ) -> dict[str, LooseRecords]:
        """`clock` has the kind and the date order of the cohort's times. What cannot be read is a warning."""
        values: dict[str, Floats] = {}
        if _is_filled(column := self.columns.end):
            ends = read_optional_times(column, clock.kind, clock.date_order, format)
            ends = ends.without(ends.values < times - rounding_tolerance(times[~np.isnan(times)]))
            self._warn("ends", column, ends.unreadable, collector)
            values["ends"] = np.maximum(ends.values, times)
        if _is_filled(column := self.columns.amount):
            amounts = read_optional_numbers(column, format)
            self._warn("amounts", column, amounts.unreadable, collector)
            values["amounts"] = amounts.values
        if self.counts is not None and (column := self.columns.count):
            values["counts"] = self.counts
            self._warn("counts", column, self._lacking_counts(column, self.counts, format), collector)
        return {
            name: LooseRecords(self.owner[own], times[own], **{key: each[own] for key, each in values.items()})
            for name, own in self._parts().items()
        }

    def _parts(self) -> dict[str, Flags | slice]:
        if self.streams is None:
            return {EVENTS: slice(None)}
        return {name: self.streams.stream == k for k, name in enumerate(self.streams.names)}

    def _lacking_counts(self, column: Column, counts: Floats, format: FileFormat | None) -> Flags:
        """An empty count is a fault only in a file, and only in a stream whose other rows have one."""
        lacking = read_counts(column, format).unreadable
        for own in self._parts().values() if format else ():
            if not np.isnan(counts[own]).all():
                lacking[own] = np.isnan(counts[own])
        return lacking

    def _warn(self, what: RecordColumn, column: Column, unreadable: Flags, collector: ProblemCollector) -> None:
        kept = self.owner >= 0
        if not (unreadable := unreadable & kept).any():
            return
        for name, own in self._parts().items():
            found = np.zeros_like(unreadable)
            found[own] = unreadable[own]
            if found.any():
                patients = len(np.unique(self.owner[own][kept[own]]))
                place, count = column.first_place(found), int(found.sum())
                collector.warnings.append(unreadable_notice(name, what, place=place, count=count, patients=patients))


def _is_filled(column: Column | None) -> TypeGuard[Column]:
    return column is not None and column.values.null_count < len(column.values)
