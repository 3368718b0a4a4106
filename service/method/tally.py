"""The number at risk and the number of events in each cell at each event time."""

from dataclasses import dataclass

import numpy as np

from service.arrays import Flags, Floats, Ints
from service.method.compiled import kernel
from service.method.periods import Periods


def cell(period: int, treated: bool) -> int:
    return 2 * period + treated


@dataclass(frozen=True)
class Tally:
    """Cells × the times at which these patients have events in these periods."""

    at_risk: Floats
    events: Floats
    times_up_to: Ints  # For each tick of the timeline's clock, how many of those times it has reached.


def tally(periods: Periods, first_only: bool) -> Tally:
    """With `first_only`, a patient leaves a period at its first event."""
    event_ticks = periods.timeline.event_ticks
    has_event = np.zeros(len(periods.timeline.clock) + 1, dtype=np.int64)
    _mark_event_ticks(event_ticks, periods.next_event, first_only, has_event)
    times_up_to = np.cumsum(has_event)
    shape = (2 * len(periods.names), times_up_to[-1] + 1)
    changes, events = np.zeros(shape), np.zeros((shape[0], shape[1] - 1))
    _count(
        event_ticks,
        periods.next_event,
        periods.edge_ticks,
        periods.sets.treated,
        first_only,
        times_up_to,
        changes,
        events,
    )
    return Tally(np.cumsum(changes[:, :-1], axis=1), events, times_up_to)


@kernel
def _mark_event_ticks(event_ticks: Ints, next_event: Ints, first_only: bool, has_event: Ints) -> None:
    for row in range(len(next_event)):
        for period in range(next_event.shape[1] - 1):
            for event in range(next_event[row, period], next_event[row, period + 1]):
                has_event[event_ticks[event]] = 1
                if first_only:
                    break


@kernel
def _count(
    event_ticks: Ints,
    next_event: Ints,
    edge_ticks: Ints,
    treated: Flags,
    first_only: bool,
    times_up_to: Ints,
    changes: Floats,
    events: Floats,
) -> None:
    for row in range(len(next_event)):
        for period in range(next_event.shape[1] - 1):
            own_cell = 2 * period + treated[row]
            stop = edge_ticks[row, period + 1]
            for event in range(next_event[row, period], next_event[row, period + 1]):
                events[own_cell, times_up_to[event_ticks[event]] - 1] += 1
                if first_only:
                    stop = event_ticks[event]
                    break
            changes[own_cell, times_up_to[edge_ticks[row, period]]] += 1
            changes[own_cell, times_up_to[stop]] -= 1
