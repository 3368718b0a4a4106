"""Each matched patient's time, cut into consecutive periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from perr.arrays import Floats, Ints
from perr.design import Design
from perr.method.compiled import kernel
from perr.method.matching.sets import MatchedSets
from perr.method.timeline import Timeline
from perr.ragged import expand

PRIOR, POST = 0, 1


@dataclass(frozen=True, eq=False, repr=False)
class PausedParts:
    """The parts of the pauses that fall in each row's periods, ordered by row and time."""

    row: Ints
    period: Ints
    begin: Floats
    end: Floats


_NO_PARTS = PausedParts(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False, repr=False)
class Periods:
    """Row i's period p is (edges[i, p], edges[i, p + 1]], and may be empty."""

    timeline: Timeline
    sets: MatchedSets
    names: Sequence[str]
    edges: Floats
    edge_ticks: Ints
    next_event: Ints  # The position, among the timeline's events, of the patient's first after each edge.

    @property
    def lengths(self) -> Floats:
        return self.edges[:, 1:] - self.edges[:, :-1]

    @cached_property
    def paused(self) -> PausedParts:
        pauses = self.timeline.pauses
        if not len(pauses):
            return _NO_PARTS
        patient = self.sets.patient
        row, pause = expand(pauses.offsets[patient], pauses.offsets[patient + 1])
        begin = np.maximum(pauses.begin[pause, None], self.edges[row, :-1])
        end = np.minimum(pauses.end[pause, None], self.edges[row, 1:])
        part, period = np.nonzero(end > begin)
        return PausedParts(row[part], period, begin[part, period], end[part, period])

    @property
    def time_at_risk(self) -> Floats:
        time, paused = self.lengths, self.paused
        if len(paused.row):
            np.subtract.at(time, (paused.row, paused.period), paused.end - paused.begin)
            np.maximum(time, 0, out=time)
        return time

    @property
    def event_counts(self) -> Ints:
        return self.next_event[:, 1:] - self.next_event[:, :-1]

    @property
    def fewest_events(self) -> int:
        """In any group and period."""
        events, treated = self.event_counts, self.sets.treated
        return int(min((group @ events).min() for group in (treated, ~treated)))


def cut_periods(timeline: Timeline, sets: MatchedSets, edges: Floats, names: Sequence[str]) -> Periods:
    ticks = timeline.clock.tick(edges)
    next_event = np.empty_like(ticks)
    _find_next_events(timeline.event_offsets, timeline.event_ticks, sets.patient, ticks, next_event)
    return Periods(timeline, sets, names, edges, ticks, next_event)


def prior_start(timeline: Timeline, sets: MatchedSets, design: Design) -> Floats:
    return np.maximum(timeline.entry[sets.patient], sets.index_time - (design.prior_window or np.inf))


def prior_and_post(timeline: Timeline, sets: MatchedSets, design: Design) -> Periods:
    """The windows around each index. The clock runs on through the index."""
    longest = np.minimum(sets.longest_post, design.post_window or np.inf)
    post_end = np.minimum(timeline.exit[sets.patient], sets.index_time + longest)
    edges = np.column_stack([prior_start(timeline, sets, design), sets.index_time, post_end])
    return cut_periods(timeline, sets, edges, ["the prior period", "the post period"])


def prior_with_gaps(timeline: Timeline, sets: MatchedSets, design: Design, gaps: int, width: float) -> Periods:
    """The prior period alone: its early part, then the gaps, each cut off at the period's start."""
    edges, before = np.empty((len(sets), gaps + 2)), np.append(np.inf, width * np.arange(gaps, -1, -1))
    _lay_edges(sets.index_time, before, prior_start(timeline, sets, design), edges)
    names = [f"the gap from {back * width:g} to {(back - 1) * width:g} before the index" for back in range(gaps, 0, -1)]
    return cut_periods(
        timeline,
        sets,
        edges,
        ["the prior period before the gaps" if gaps > 1 else "the prior period before the gap", *names],
    )


@kernel
def _lay_edges(index: Floats, before: Floats, earliest: Floats, edges: Floats) -> None:
    for row in range(len(index)):
        for edge in range(len(before)):
            edges[row, edge] = max(index[row] - before[edge], earliest[row])


@kernel
def _find_next_events(offsets: Ints, event_ticks: Ints, patient: Ints, edge_ticks: Ints, found: Ints) -> None:
    for row in range(len(patient)):
        event, end = offsets[patient[row]], offsets[patient[row] + 1]
        for edge in range(edge_ticks.shape[1]):
            while event < end and event_ticks[event] <= edge_ticks[row, edge]:
                event += 1
            found[row, edge] = event
