"""The start model's terms x, as named groups. To add a kind that varies between rows, write a `RowTerms`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.method.compiled import kernel
from perr.method.within_patient.day_grid import NEVER, DayGrid, NoEstimateError
from perr.method.within_patient.matrix import Levels, Matrix
from perr.method.within_patient.rows import Part, RiskSets, Rows, SetNumbers

_PIECES_OF_TIME, _PIECES_OF_A_NUMBER = 5, 2
_MOST_TERMS, _MOST_SUMS = 1000, 100_000_000
_LONGEST_TABLE = 60_000
EVENT_TERMS = "events"


def signal_key(name: str) -> str:
    return f"signal:{name}"


class RowDays(NamedTuple):
    """Rows offsets[k] <= row < offsets[k + 1] are those of patients[k], in time order."""

    patients: Ints
    offsets: Ints
    day: SetNumbers  # A position in `days`
    days: Ints


class Table(NamedTuple):
    """For each of a slot's levels from 1 on, two of its group's columns and their values."""

    columns: Ints
    values: Floats

    @classmethod
    def single(cls, columns: Ints | int, values: Floats | float) -> Self:
        columns, values = np.broadcast_arrays(columns, values)
        return cls(np.column_stack([columns, columns]), np.column_stack([values, np.zeros(len(values))]))


class RowTerms(Protocol):
    @property
    def slots(self) -> int: ...

    @property
    def fitted(self) -> list[bool]:
        """One for each of its columns. The coefficient of one that is not fitted stays 0."""

    @property
    def most_levels(self) -> int: ...

    def describe(self, rows: Rows, days: RowDays, levels: Levels) -> list[Table]:
        """Fill in `levels`, which is its slots × the rows, and give each slot's table."""


@dataclass(frozen=True, eq=False, repr=False)
class LinearSpline:
    """A column for each knot, which is 1 there, 0 at the others, linear between them and flat beyond."""

    knots: Floats

    @classmethod
    def through(cls, of_cases: Floats | Ints, pieces: int) -> Self:
        return cls(np.unique(np.quantile(of_cases, np.arange(pieces + 1) / pieces)).astype(np.float64))

    @property
    def fitted(self) -> list[bool]:
        return [False, *([True] * (len(self.knots) - 1) or [False])]

    def at(self, values: Floats | Ints) -> Table:
        knots = self.knots
        piece = (np.searchsorted(knots, values, "right") - 1).clip(0, max(len(knots) - 2, 0))
        share = np.zeros(len(values))
        if len(knots) > 1:
            low, high = knots[piece], knots[piece + 1]
            share = (values.clip(low, high) - low) / (high - low)
        return Table(np.column_stack([piece, piece + 1]), np.column_stack([1 - share, share]))


@dataclass(frozen=True, eq=False, repr=False)
class TimeSinceEntry:
    entry: Ints
    spline: LinearSpline
    slots = 1

    @property
    def fitted(self) -> list[bool]:
        return self.spline.fitted

    @property
    def most_levels(self) -> int:
        return int(np.ptp(self.spline.knots)) + 1

    def describe(self, rows: Rows, days: RowDays, levels: Levels) -> list[Table]:
        first, last = int(self.spline.knots[0]), int(self.spline.knots[-1])
        if last - first < _LONGEST_TABLE:
            origin = self.entry + first - 1
            rows.in_parts(lambda part: _days_since(part, days, origin, last - first + 1, levels[0]))
            return [self.spline.at(np.arange(first, last + 1))]
        # On a very fine grid, only the times that occur get a level.
        times = days.days[rows.day] - np.repeat(self.entry[days.patients], np.diff(rows.offsets))
        distinct, position = np.unique(times.clip(first, last), return_inverse=True)
        levels[0] = position + 1
        return [self.spline.at(distinct)]


@dataclass(frozen=True, eq=False, repr=False)
class RecentEvents:
    """Recency, with a column for the day itself and then for each gap. The last column is frequency."""

    offsets: Ints
    day: Ints
    gaps: int
    gap_days: int
    slots = 1

    @property
    def fitted(self) -> list[bool]:
        return [True] * (self.gaps + 2)

    @property
    def most_levels(self) -> int:
        return (self.gaps + 1) * int(np.diff(self.offsets).max(initial=0))

    def describe(self, rows: Rows, days: RowDays, levels: Levels) -> list[Table]:
        layout = (days, self.offsets, self.day, self.gaps, self.gap_days, levels[0])
        most = max(rows.in_parts(lambda part: _recent_events(part, *layout)))
        count, recency = np.divmod(np.arange(most), self.gaps + 1)
        columns = np.column_stack([recency, np.full(most, self.gaps + 1)])
        return [Table(columns, np.column_stack([np.ones(most), np.log2(count + 1)]))]


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """log₂(1 + its days with a record) in each of five spans, earliest first. The last is the day itself."""

    offsets: Ints
    day: Ints
    edges: Ints  # The day on which each span ends, counted from the row's
    slots = 5

    @staticmethod
    def edges_for(washout: int, gap_days: int) -> Ints:
        return np.array([-1 - 3 * washout, -1 - washout, -1 - min(gap_days, washout), -1, 0])

    @property
    def fitted(self) -> list[bool]:
        return [True] * self.slots

    @property
    def most_levels(self) -> int:
        return int(np.diff(self.offsets).max(initial=0))

    def describe(self, rows: Rows, days: RowDays, levels: Levels) -> list[Table]:
        rows.in_parts(lambda part: _count_in_spans(part, days, self.offsets, self.day, self.edges, levels))
        return [Table.single(span, np.log2(np.arange(each.max(initial=0)) + 2)) for span, each in enumerate(levels)]


@dataclass(frozen=True, eq=False, repr=False)
class Terms:
    of_rows: dict[str, RowTerms]
    columns: dict[str, slice]  # Of each of those groups
    patient_columns: Ints
    patient_values: Floats
    fitted: Flags

    @classmethod
    def of(cls, days: DayGrid, sets: RiskSets, gaps: int, gap_days: int) -> Self:
        histories, cases = days.histories, sets.is_case
        since_entry = LinearSpline.through(histories.start[cases] - histories.entry[cases], _PIECES_OF_TIME)
        spans = Signal.edges_for(gaps * gap_days, gap_days)
        of_rows: dict[str, RowTerms] = {
            "time": TimeSinceEntry(histories.entry, since_entry),
            **{signal_key(name): Signal(*each, spans) for name, each in days.signals.items()},
            EVENT_TERMS: RecentEvents(histories.event_offsets, histories.event_day, gaps, gap_days),
        }
        of_patients = []
        if sets.in_blocks:
            calendar = LinearSpline.through(days.index[cases], _PIECES_OF_TIME)
            of_patients.append((calendar.at(days.index), calendar.fitted))
        for number in days.numbers:
            halved = number / 2  # So that no difference overflows
            spline = LinearSpline.through(halved[cases], _PIECES_OF_A_NUMBER)
            of_patients.append((spline.at(halved), spline.fitted))
        for level in days.levels:
            of_patients.append((Table(level[:, None], np.ones((len(days), 1))), [True] * (int(level.max()) + 1)))
        terms = cls._laid_out(of_rows, of_patients, len(days))
        if len(terms.fitted) > _MOST_TERMS or len(terms.fitted) * len(sets) > _MOST_SUMS:
            raise NoEstimateError(
                "The start model would have too many terms. Move a text covariate that has many levels from "
                "`within_patient.adjust` to `matching.exact`."
            )
        return terms

    @classmethod
    def _laid_out(
        cls, of_rows: dict[str, RowTerms], of_patients: Sequence[tuple[Table, list[bool]]], patients: int
    ) -> Self:
        fitted: list[bool] = []
        columns = {}
        for name, group in of_rows.items():
            columns[name] = slice(len(fitted), len(fitted) + len(group.fitted))
            fitted += group.fitted
        own_columns, own_values = [np.empty((patients, 0), np.int64)], [np.empty((patients, 0))]
        for table, of_table in of_patients:
            own_columns.append(len(fitted) + table.columns)
            own_values.append(table.values)
            fitted += of_table
        return cls(of_rows, columns, np.hstack(own_columns), np.hstack(own_values), np.array(fitted))

    def matrix(self, set_day: Ints, rows: Rows, patients: Ints) -> Matrix:
        """For rows that belong to these patients, in this order."""
        groups, days = self.of_rows.values(), RowDays(patients, rows.offsets, rows.day, set_day)
        kind = np.uint16 if max(group.most_levels for group in groups) < 2**16 else np.uint32
        levels = np.empty((sum(group.slots for group in groups), len(rows)), dtype=kind)
        tables: list[Table] = []
        for name, group in self.of_rows.items():
            own = group.describe(rows, days, levels[len(tables) :][: group.slots])
            tables += [Table(self.columns[name].start + table.columns, table.values) for table in own]
        shape = (len(tables), 1 + max(len(table.columns) for table in tables), 2)
        columns, values = np.zeros(shape, np.int64), np.zeros(shape)
        for slot, table in enumerate(tables):
            columns[slot, 1 : 1 + len(table.columns)], values[slot, 1 : 1 + len(table.columns)] = table
        of_patients = self.patient_columns[patients], self.patient_values[patients]
        return Matrix(rows, levels, columns, values, *of_patients, len(self.fitted))

    def without_events(self, x: Matrix) -> tuple[Self, Matrix]:
        """The same columns, with those of recency and frequency at 0. Their slot is the last."""
        fitted = self.fitted.copy()
        fitted[self.columns[EVENT_TERMS]] = False
        return replace(self, fitted=fitted), replace(
            x, levels=x.levels[:-1], level_columns=x.level_columns[:-1], level_values=x.level_values[:-1]
        )

    def of_covariates(self, coefficients: Floats) -> Floats:
        """The part of xγ that stays the same in all of a patient's rows."""
        return np.asarray((coefficients[self.patient_columns] * self.patient_values).sum(axis=1))


@kernel
def _days_since(part: Part, rows: RowDays, origin: Ints, most: int, levels: Levels) -> None:
    patients, offsets, row_day, days = rows
    for position in range(part[0], part[1]):
        own = origin[patients[position]]
        for row in range(np.uint64(offsets[position]), np.uint64(offsets[position + 1])):
            levels[row] = min(max(days[row_day[row]] - own, 1), most)


@kernel
def _recent_events(
    part: Part, rows: RowDays, event_offsets: Ints, event_day: Ints, gaps: int, gap_days: int, levels: Levels
) -> int:
    """A level is 1 + the recency's column + (gaps + 1) × (the number of recent events − 1). Returns the highest."""
    patients, offsets, row_day, days = rows
    highest = 0
    for position in range(part[0], part[1]):
        earliest = following = event_offsets[patients[position]]
        end, level, changes_on = event_offsets[patients[position] + 1], 0, -NEVER
        for row in range(np.uint64(offsets[position]), np.uint64(offsets[position + 1])):
            day = days[row_day[row]]
            if day >= changes_on:
                while following < end and event_day[following] <= day:
                    following += 1
                while earliest < following and event_day[earliest] < day - gaps * gap_days:
                    earliest += 1
                level, changes_on = 0, event_day[following] if following < end else NEVER
                if following > earliest:
                    gap = (day - event_day[following - 1] - 1) // gap_days + 1
                    level = 1 + gap + (gaps + 1) * (following - earliest - 1)
                    leaves = min(event_day[following - 1] + gap * gap_days, event_day[earliest] + gaps * gap_days)
                    highest, changes_on = max(highest, level), min(changes_on, leaves + 1)
            levels[row] = level
    return highest


@kernel
def _count_in_spans(
    part: Part, rows: RowDays, record_offsets: Ints, record_day: Ints, edges: Ints, levels: Levels
) -> None:
    patients, offsets, row_day, days = rows
    following = np.empty(len(edges), dtype=np.int64)
    for position in range(part[0], part[1]):
        first, end = record_offsets[patients[position]], record_offsets[patients[position] + 1]
        following[:] = first
        for row in range(np.uint64(offsets[position]), np.uint64(offsets[position + 1])):
            day, before = days[row_day[row]], first
            for span in range(len(edges)):
                while following[span] < end and record_day[following[span]] <= day + edges[span]:
                    following[span] += 1
                levels[span, row] = following[span] - before
                before = following[span]
