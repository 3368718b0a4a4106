"""The number at risk and the number of events in each cell at each event time."""

from dataclasses import dataclass

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.method.compiled import kernel
from perr.method.periods import Periods
from perr.ragged import offsets_of


def cell(period: int, treated: bool) -> int:
    return 2 * period + treated


@dataclass(frozen=True)
class Tally:
    """Counts in cells × the times at which these patients have events in these periods.

    Row i is at risk in period p at those times numbered
    times_up_to[edge_ticks[i, p]] <= time < times_up_to[stop_ticks[i, p + 1]], but for its pauses.
    """

    at_risk: Floats  # Weighted, as are the events
    events: Floats
    edge_ticks: Ints
    stop_ticks: Ints  # The same, unless a patient leaves a period at its first event
    times_up_to: Ints
    event_row: Ints
    event_cell: Ints
    event_time: Ints
    pause_row: Ints
    pause_cell: Ints
    pause_times: Ints  # Two rows: the first time of each pause, and the one after its last

    def restricted_to(self, cells: Ints) -> "Tally":
        """Only these cells' counts and events, on the times at which they have some."""
        if len(cells) == len(self.events):
            return self
        has_event = np.asarray(self.events[cells].any(axis=0))
        times_before, kept = offsets_of(has_event.astype(np.int64)), np.isin(self.event_cell, cells)
        block = (cells[:, None], np.flatnonzero(has_event))
        return Tally(
            self.at_risk[block],
            self.events[block],
            self.edge_ticks,
            self.stop_ticks,
            times_before[self.times_up_to],
            self.event_row[kept],
            self.event_cell[kept],
            times_before[self.event_time[kept]],
            self.pause_row,
            self.pause_cell,
            times_before[self.pause_times],
        )


def tally(periods: Periods, first_only: bool) -> Tally:
    """With `first_only`, a patient leaves a period at its first event."""
    next_event, treated = periods.next_event, periods.sets.treated
    stop_tick = periods.edge_ticks.copy() if first_only else periods.edge_ticks
    listed = np.empty((3, int((next_event[:, -1] - next_event[:, 0]).sum())), dtype=np.int64)
    count = _list_events(periods.timeline.event_ticks, next_event, treated, first_only, stop_tick, listed)
    event_row, event_cell, event_tick = listed[0, :count], listed[1, :count], listed[2, :count]

    has_event = np.zeros(len(periods.timeline.clock) + 1, dtype=np.bool_)
    has_event[event_tick] = True
    times_up_to = np.cumsum(has_event, dtype=np.int64)
    event_time = times_up_to[event_tick] - 1

    cells, times = 2 * len(periods.names), int(times_up_to[-1])
    changes, events = np.zeros((cells, times + 1)), np.zeros((cells, times))
    weight, paused = periods.sets.weight, periods.paused
    spans = (periods.edge_ticks, stop_tick, times_up_to)
    _count(*spans, treated, weight, event_row, event_cell, event_time, changes, events)

    pause_cell, pause_times = 2 * paused.period + treated[paused.row], np.empty((2, 0), dtype=np.int64)
    if len(pause_cell):
        pause_ticks = periods.timeline.clock.tick(np.stack([paused.begin, paused.end]))
        pause_times = times_up_to[np.minimum(pause_ticks, stop_tick[paused.row, paused.period + 1])]
        np.subtract.at(changes, (pause_cell, pause_times[0]), weight[paused.row])
        np.add.at(changes, (pause_cell, pause_times[1]), weight[paused.row])

    at_risk = np.cumsum(changes[:, :-1], axis=1)
    if periods.sets.weighted:
        at_risk[at_risk < weight.min() / 2] = 0  # Rounding must not leave a sliver of a patient in an empty cell.
    return Tally(at_risk, events, *spans, event_row, event_cell, event_time, paused.row, pause_cell, pause_times)


@kernel
def _list_events(
    event_ticks: Ints, next_event: Ints, treated: Flags, first_only: bool, stop_tick: Ints, listed: Ints
) -> int:
    """Fill `listed` with each event's row, cell and tick, and return how many there are."""
    count = 0
    for row in range(len(next_event)):
        for period in range(next_event.shape[1] - 1):
            for event in range(next_event[row, period], next_event[row, period + 1]):
                listed[0, count] = row
                listed[1, count] = 2 * period + treated[row]
                listed[2, count] = event_ticks[event]
                count += 1
                if first_only:
                    stop_tick[row, period + 1] = event_ticks[event]
                    break
    return count


@kernel
def _count(
    edge_ticks: Ints,
    stop_ticks: Ints,
    times_up_to: Ints,
    treated: Flags,
    weight: Floats,
    event_row: Ints,
    event_cell: Ints,
    event_time: Ints,
    changes: Floats,
    events: Floats,
) -> None:
    for row in range(len(edge_ticks)):
        own, group = weight[row], np.uint64(treated[row])
        for period in range(edge_ticks.shape[1] - 1):
            its_cell = np.uint64(2 * period) + group
            changes[its_cell, np.uint64(times_up_to[np.uint64(edge_ticks[row, period])])] += own
            changes[its_cell, np.uint64(times_up_to[np.uint64(stop_ticks[row, period + 1])])] -= own
    for event in range(len(event_time)):
        events[event_cell[event], event_time[event]] += weight[event_row[event]]
