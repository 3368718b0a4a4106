"""A stream: dated records of one kind for each patient, such as their events."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.cohort.record_order import in_order
from perr.ragged import expand, offsets_of


@dataclass(frozen=True, eq=False, repr=False)
class Stream:
    """Patient i has the records offsets[i] <= k < offsets[i + 1], in time order.

    Each field after `times` is an optional column: None if no record has a value, else NaN where one lacks it.
    """

    offsets: Ints
    times: Floats
    ends: Floats | None = None
    amounts: Floats | None = None  # Such as a cost, for the whole record
    counts: Floats | None = None  # How many events the record stands for: a whole number from 1 up

    def __len__(self) -> int:
        return len(self.times)

    @property
    def owners(self) -> Ints:
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    @property
    def sizes(self) -> Ints:
        """How many events each record stands for."""
        return np.ones(len(self), np.int64) if self.counts is None else np.fmax(self.counts, 1).astype(np.int64)

    def total(self, records: Flags | None = None) -> int:
        """How many events these records, or all, stand for."""
        if self.counts is None:
            return len(self) if records is None else int(np.count_nonzero(records))
        return int(self.sizes.sum(where=True if records is None else records))

    @property
    def columns(self) -> dict[str, Floats]:
        """`times`, and the optional columns that it has."""
        return {name: values for name in COLUMNS if (values := getattr(self, name)) is not None}

    def of_patients(self, kept: Ints) -> Self:
        first, end = self.offsets[kept], self.offsets[kept + 1]
        return self._taking(expand(first, end)[1], end - first)

    def where(self, kept: Flags) -> Self:
        return self._taking(kept, np.bincount(self.owners[kept], minlength=len(self.offsets) - 1))

    def _taking(self, records: Ints | Flags, lengths: Ints) -> Self:
        return replace(
            self, offsets=offsets_of(lengths), **{name: each[records] for name, each in self.columns.items()}
        )


COLUMNS = tuple(each.name for each in fields(Stream)[1:])


class LooseRecords:
    """A stream's records in any order. `patient` holds positions among the patients, and -1 leaves a record out."""

    def __init__(self, patient: Ints, times: Floats, **optional: Floats | None) -> None:
        kept = slice(None) if (patient >= 0).all() else patient >= 0  # A slice copies nothing.
        self.patient = patient[kept]
        given = {name: values[kept] for name in COLUMNS if (values := optional.pop(name, None)) is not None}
        if optional:
            raise TypeError(f"a stream has no column {', '.join(optional)}")
        self.columns = {"times": times[kept]} | {name: each for name, each in given.items() if not np.isnan(each).all()}

    def sorted(self, order: Ints) -> Stream:
        """For the patients in this order. Records at one time go by their other columns, so no row order shows."""
        position = np.empty(len(order), np.int32)
        position[order] = np.arange(len(order))
        records = in_order(position[self.patient], self.columns)
        offsets = offsets_of(np.bincount(self.patient, minlength=len(order))[order])
        return Stream(offsets, **{name: values[records] for name, values in self.columns.items()})
