"""Step 1: the risk sets, and a row for each patient in each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from perr.arrays import Flags, Floats, Ints
from perr.method.compiled import kernel
from perr.method.threads import Found, in_parallel
from perr.method.within_patient.day_grid import DayGrid, NoEstimateError
from perr.ragged import offsets_of, stable_order

MOST_ROWS_UNSAMPLED = 10_000_000
_FEWEST_BY_DEFAULT = 15
_MOST_ROWS = 60_000_000  # About 4 GiB
_SAMPLING_STREAM = 2
_SIGNALS_THAT_FIT = 2  # Each takes 20 bytes a row, so more of them leave room for fewer rows.
_ROWS_IN_A_BLOCK = 40
_ROWS_IN_A_PART, _MOST_PARTS, _MOST_NUMBERS_HELD = 200_000, 24, 10_000_000

Part = tuple[int, int]  # The patients first <= j < end
SetNumbers = NDArray[np.uint32]  # Unsigned, which spares a kernel the test for a negative position


@dataclass(frozen=True, eq=False, repr=False)
class RiskSets:
    """Ordered by stratum and day, so that patient j is in those numbered first[j] <= set < end[j]."""

    day: Ints  # Of each set. In blocks of calendar time it is each patient's own.
    cases: Ints  # d
    first: Ints
    end: Ints
    end_of_record: Ints  # Where `end` would be had the patient never started
    is_starter: Flags
    is_case: Flags  # A starter whose risk set is kept
    in_blocks: bool = False  # With a comparator treatment

    def __len__(self) -> int:
        return len(self.cases)


@dataclass(frozen=True, eq=False, repr=False)
class Rows:
    """Patient j has rows offsets[j] <= row < offsets[j + 1], in time order. A case's own row is its last."""

    offsets: Ints
    risk_set: SetNumbers
    day: SetNumbers  # A position in `RiskSets.day`
    stands_for: Floats | None = None  # For each risk set, its others over those that were sampled

    def __len__(self) -> int:
        return len(self.risk_set)

    @classmethod
    def spanning(cls, first: Ints, end: Ints) -> Self:
        offsets = offsets_of(end - first)
        risk_set = np.empty(offsets[-1], dtype=np.uint32)
        rows = cls(offsets, risk_set, risk_set)
        rows.in_parts(lambda part: _number_rows(part, offsets, first, risk_set))
        return rows

    def in_parts(self, function: Callable[[Part], Found], numbers_held: int = 0) -> list[Found]:
        """Run it on ranges of patients, in parallel. There are fewer where each must hold very many numbers."""
        parts = max(1, min(len(self) // _ROWS_IN_A_PART, _MOST_PARTS, _MOST_NUMBERS_HELD // (numbers_held + 1)))
        ends = np.searchsorted(self.offsets, len(self) * np.arange(1, parts) // parts).tolist()
        return in_parallel(function, list(pairwise([0, *ends, len(self.offsets) - 1])))

    def summed(self, add: Callable[..., None], *shapes: int | tuple[int, ...]) -> list[Floats]:
        """The totals of what `add(part, *sums)` adds to arrays of these shapes."""

        def of_part(part: Part) -> list[Floats]:
            sums = [np.zeros(shape) for shape in shapes]
            add(part, *sums)
            return sums

        totals, *others = self.in_parts(of_part, sum(int(np.prod(shape)) for shape in shapes))
        for sums in others:
            for total, each in zip(totals, sums, strict=True):
                total += each
        return totals


def _starters(days: DayGrid, washout: int) -> Flags:
    entry, exit_, start = days.histories[:3]
    is_starter = (start < exit_) & (start - 1 - washout > entry)
    if not is_starter.any():
        raise NoEstimateError(
            "No treated patient is observed both before the washout and after the start. Extract earlier records, "
            "shorten `edt.gap_width` or `edt.gaps`, or set `time_unit` if the times are not days."
        )
    return is_starter


def form_blocks(days: DayGrid, washout: int) -> RiskSets:
    """With a comparator treatment: each patient who starts either has one row, in a block of their stratum's starts."""
    is_starter, index = _starters(days, washout), days.index
    patients = np.flatnonzero((index < days.histories.exit) & (index - 1 - washout > days.histories.entry))
    stratum = days.stratum[patients]
    key = stratum * len(patients) + np.unique(index[patients], return_inverse=True)[1]
    ordered, size = np.sort(key), np.bincount(stratum)
    earlier = np.searchsorted(ordered, key) - offsets_of(size)[stratum]
    blocks = np.maximum(size // _ROWS_IN_A_BLOCK, 1)
    block = offsets_of(blocks)[stratum] + earlier * blocks[stratum] // size[stratum]
    cases = np.bincount(block[is_starter[patients]], minlength=block.max() + 1)
    has_both = (cases > 0) & (cases < np.bincount(block))
    if not has_both.any():
        raise NoEstimateError(
            "No treated patient has anyone to be compared with: nobody with the same `matching.exact` values starts "
            "the comparator treatment at about the same time, with records from before the washout."
        )
    first, has_row = np.zeros(len(days), dtype=np.int64), np.zeros(len(days), dtype=np.bool_)
    has_row[patients] = has_both[block]
    first[has_row] = (np.cumsum(has_both) - 1)[block[has_both[block]]]
    end = first + has_row
    return RiskSets(index, cases[has_both], first, end, end, is_starter, is_starter & has_row, in_blocks=True)


def form_risk_sets(days: DayGrid, washout: int) -> RiskSets:
    entry, exit_, start = days.histories[:3]
    is_starter = _starters(days, washout)
    start_days = np.unique(start[is_starter])

    def key(day: Ints) -> Ints:
        return days.stratum * (len(start_days) + 1) + np.searchsorted(start_days, day, "right")

    own, too_early, last = key(start), key(entry + washout + 1), key(exit_ - 1)

    def ranges(keys: Ints) -> tuple[Ints, Ints, Ints]:
        first, end, end_of_record = (np.searchsorted(keys, each, "right") for each in (too_early, own, last))
        return first, np.maximum(first, np.minimum(end, end_of_record)), np.maximum(first, end_of_record)

    keys, cases = np.unique(own[is_starter], return_counts=True)
    has_others = _members(*ranges(keys)[:2], len(keys)) > cases
    if not has_others.any():
        raise NoEstimateError(
            "No treated patient has anyone to be compared with: nobody else with the same `matching.exact` values "
            "is still untreated on that day. Match exactly on fewer variables, or add untreated patients."
        )
    keys = keys[has_others]
    day = start_days[keys % (len(start_days) + 1) - 1]
    return RiskSets(day, cases[has_others], *ranges(keys), is_starter, is_starter & np.isin(own, keys))


def _members(first: Ints, end: Ints, sets: int) -> Ints:
    return np.cumsum(np.bincount(first, minlength=sets + 1) - np.bincount(end, minlength=sets + 1))[:sets]


def list_rows(sets: RiskSets, comparators: int | None, seed: int, signals: int = 0) -> Rows:
    """Every row or, where they are too many or the design says so, the cases and a sample of the others."""
    if sets.in_blocks:
        return replace(Rows.spanning(sets.first, sets.end), day=np.flatnonzero(sets.end > sets.first).astype(np.uint32))
    most = MOST_ROWS_UNSAMPLED * _SIGNALS_THAT_FIT // max(signals, _SIGNALS_THAT_FIT)
    if comparators is None and (sets.end - sets.first).sum() <= most:
        return Rows.spanning(sets.first, sets.end)
    end = sets.end - sets.is_case
    others = _members(sets.first, end, len(sets))
    # As many as fit, since a small sample misses the few comparators who had an event that very day.
    each = comparators or max(_FEWEST_BY_DEFAULT, most // int(sets.cases.sum()) - 1)
    wanted = np.minimum(others, each * sets.cases)
    if wanted.sum() > _MOST_ROWS:
        raise NoEstimateError("So many comparators would not fit in memory. Lower `within_patient.comparators`.")
    if (wanted == others).all():
        return Rows.spanning(sets.first, sets.end)

    members = np.flatnonzero(sets.first < end)
    joining, leaving = members[stable_order(sets.first[members])], members[stable_order(end[members])]
    drawn = np.empty(wanted.sum(), dtype=np.int64)
    _draw(sets.first, end, joining, leaving, wanted, np.random.default_rng([seed, _SAMPLING_STREAM]), drawn)
    offsets = offsets_of(np.bincount(drawn, minlength=len(end)) + sets.is_case)
    risk_set = np.empty(offsets[-1], dtype=np.uint32)
    _file_by_patient(drawn, wanted, offsets[:-1].copy(), risk_set)
    risk_set[offsets[1:][sets.is_case] - 1] = end[sets.is_case]
    return Rows(offsets, risk_set, risk_set, others / wanted)


@kernel
def _number_rows(part: Part, offsets: Ints, first: Ints, risk_set: SetNumbers) -> None:
    for patient in range(part[0], part[1]):
        own, number = risk_set[offsets[patient] : offsets[patient + 1]], first[patient]
        for row in range(len(own)):
            own[row] = number + row


@kernel
def _draw(
    first: Ints, end: Ints, joining: Ints, leaving: Ints, wanted: Ints, random: np.random.Generator, drawn: Ints
) -> None:
    """Sweep the risk sets with a list of their members, and shuffle each one's sample to its front."""
    present, place = np.empty(len(first), dtype=np.int64), np.empty(len(first), dtype=np.int64)
    count = joined = left = filled = 0
    for risk_set in range(len(wanted)):
        while left < len(leaving) and end[leaving[left]] == risk_set:
            count -= 1
            vacant = place[leaving[left]]
            present[vacant] = present[count]
            place[present[vacant]] = vacant
            left += 1
        while joined < len(joining) and first[joining[joined]] == risk_set:
            present[count], place[joining[joined]] = joining[joined], count
            count += 1
            joined += 1
        for front in range(wanted[risk_set]):
            pick = front + int(random.random() * (count - front))
            present[front], present[pick] = present[pick], present[front]
            place[present[front]], place[present[pick]] = front, pick
            drawn[filled] = present[front]
            filled += 1


@kernel
def _file_by_patient(drawn: Ints, wanted: Ints, next_row: Ints, risk_set: SetNumbers) -> None:
    position = 0
    for number in range(len(wanted)):
        for patient in drawn[position : position + wanted[number]]:
            risk_set[next_row[patient]] = number
            next_row[patient] += 1
        position += wanted[number]
