"""Tells a covariate that was made from the outcome's own events during follow-up, such as last year's visits."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from perr.arrays import Floats, Ints
from perr.cohort.model import Cohort
from perr.design import Design
from perr.method.compiled import kernel
from perr.method.matching.strata import number_values
from perr.method.timeline import Timeline

_CUT_EVERY, _EACH_SIDE = 30, 120  # Days
_MOST_CUTS, _MOST_LEVELS, _MOST_PATIENTS = 2000, 30, 100_000
_FEWEST_PATIENTS = 20
_FEWEST_ERRORS, _FADING, _EITHER_WAY = 4, 2, 6
_MISPLACED, _MOST_TO_SPLIT = 0.02, 20_000
_USUAL_SPANS = (90, 180, 365)  # Days


def is_made_from_events(cohort: Cohort, timeline: Timeline, design: Design, name: str) -> bool:
    if len(timeline) > _MOST_PATIENTS:  # The patients' order is a hash of their histories, so this is a fair sample.
        timeline = timeline.of_patients(np.arange(0, len(timeline), len(timeline) // _MOST_PATIENTS + 1))
    level, tested = _levels(cohort.covariates[name].take(timeline.cohort_position))
    if not len(tested) or not len(timeline.event_ticks):
        return False
    clocks = (timeline.origin, -timeline.entry)  # Calendar time, and time since entry
    if any(_changes_at_a_cut(timeline, shift, level, tested, design.day) for shift in clocks):
        return True
    some = np.arange(0, len(timeline), len(timeline) // _MOST_TO_SPLIT + 1)
    totals = _totals(cohort, timeline.of_patients(some), design.day)
    return any(_is_split_by(total, level[some], tested) for total in totals)


def _levels(values: pa.Array) -> tuple[Ints, Ints]:
    """Each patient's level, or -1, and the levels to set against the rest. A number is high or not."""
    if pa.types.is_floating(values.type):
        numbers = values.to_numpy(zero_copy_only=False)
        known = ~np.isnan(numbers)
        median = np.median(numbers[known]) if known.any() else 0
        high = numbers > median if (numbers > median).any() else numbers >= median
        return np.where(known, high, -1), np.array([1])
    code = number_values(values)
    sizes = np.bincount(code[code >= 0], minlength=1)
    common = np.argsort(-sizes, kind="stable")[: min(_MOST_LEVELS, int((sizes >= _FEWEST_PATIENTS).sum()))]
    level = np.full(len(sizes), len(common))
    level[common] = np.arange(len(common))
    return np.where(code >= 0, level[code], -1), np.arange(len(common))


def _changes_at_a_cut(timeline: Timeline, shift: Floats, level: Ints, tested: Ints, day: float) -> bool:
    """A count up to some date marks patients with many events before it, and far fewer after. Frailty does not fade."""
    times = timeline.clock.times[timeline.event_ticks - 1] + shift[timeline.event_owners] - timeline.tolerance
    entry, until = timeline.entry + shift, np.minimum(timeline.exit, timeline.exposure.index) + shift
    every = day * _CUT_EVERY * np.ceil(max(np.ptp(times), day) / (day * _CUT_EVERY * _MOST_CUTS))
    cuts = every * np.arange(np.floor(times.min() / every), np.ceil(times.max() / every))
    sums = np.zeros((6, max(int(level.max()), int(tested.max())) + 1, len(cuts)))
    _sum_at_cuts(entry, until, timeline.event_offsets, times, level, cuts, day * _EACH_SIDE, sums)
    high = sums[:, tested]
    low = sums.sum(axis=1, keepdims=True) - high
    (n1, p1, q1), (n0, p0, q0) = high[:3], low[:3]
    events = np.maximum(p1 + q1 + p0 + q0, 1)
    h, before = (p1 + q1) / events, (p1 + p0) / events

    def squares(of: Floats) -> Floats:  # Of p − π(p + q)
        return np.asarray((1 - before) ** 2 * of[3] - 2 * before * (1 - before) * of[4] + before**2 * of[5])

    score = (1 - h) * (p1 - before * (p1 + q1)) - h * (p0 - before * (p0 + q0))
    is_sure = score**2 > _FEWEST_ERRORS**2 * ((1 - h) ** 2 * squares(high) + h**2 * squares(low)) + 1e-9
    sizes = np.maximum(n0, 1) / np.maximum(n1, 1)
    first, second = np.log((p1 + 0.5) / (p0 + 0.5) * sizes), np.log((q1 + 0.5) / (q0 + 0.5) * sizes)
    apart = np.abs(first - second)
    differ = ((apart > np.log(_FADING)) & (np.abs(second) < np.abs(first))) | (apart > np.log(_EITHER_WAY))
    return bool((is_sure & differ & (n0 + n1 >= _FEWEST_PATIENTS)).any())


def _totals(cohort: Cohort, timeline: Timeline, day: float) -> Iterator[Floats]:
    """The counts that people make: over all of follow-up, before the start, or over a usual span. NaN is unknown."""
    events, index = cohort.events.of_patients(timeline.cohort_position), timeline.exposure.index
    entry, exit_, owner = timeline.entry, timeline.exposure.recorded_exit, events.owners
    times = events.times - timeline.origin[owner] - timeline.tolerance

    def count(after: Floats, up_to: Floats) -> Floats:
        inside = (times > after[owner]) & (times <= up_to[owner])
        each = inside if events.counts is None else inside * events.counts
        return np.asarray(np.bincount(owner, each, len(entry)), dtype=np.float64)

    yield from (count(entry - np.inf, exit_ + np.inf), count(entry, np.minimum(index, exit_)))
    yield from (observed := count(entry, exit_), observed / (exit_ - entry))
    for span in day * np.array(_USUAL_SPANS):
        yield from (count(entry, entry + span), count(exit_ - span, exit_))
        for last in (index, index - day):
            yield np.where(np.isfinite(index), count(last - span, last), np.nan)


def _is_split_by(total: Floats, level: Ints, tested: Ints) -> bool:
    """Whether one threshold on the total all but parts a level from the rest. Chance keeps any trait from doing so."""
    known = (level >= 0) & ~np.isnan(total)
    value = np.unique(total[known], return_inverse=True)[1]
    for high in level[known] == tested[:, None]:
        if (smaller := min(int(high.sum()), int((~high).sum()))) >= _FEWEST_PATIENTS:
            misplaced = np.cumsum(np.bincount(value, high)) + (~high).sum() - np.cumsum(np.bincount(value, ~high))
            if min(misplaced.min(), len(high) - misplaced.max()) <= _MISPLACED * smaller:
                return True
    return False


@kernel
def _sum_at_cuts(
    entry: Floats, until: Floats, offsets: Ints, times: Floats, level: Ints, cuts: Floats, side: float, sums: Floats
) -> None:
    """By level and cut: the patients, and their p, q, p², pq and q², for p events before the cut and q after."""
    for patient in range(len(entry)):
        if level[patient] < 0:
            continue
        first = middle = last = offsets[patient]
        end, own = offsets[patient + 1], level[patient]
        for cut in range(np.searchsorted(cuts, entry[patient] + side), len(cuts)):
            if cuts[cut] + side > until[patient]:
                break
            while first < end and times[first] <= cuts[cut] - side:
                first += 1
            while middle < end and times[middle] <= cuts[cut]:
                middle += 1
            while last < end and times[last] <= cuts[cut] + side:
                last += 1
            p, q = middle - first, last - middle
            for part, value in enumerate((1, p, q, p * p, p * q, q * q)):
                sums[part, own, cut] += value
