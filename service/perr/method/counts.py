"""Records that each stand for several events, as in a seizure diary or a monthly return."""

import numpy as np

from perr.arrays import Floats, Ints
from perr.design import Design
from perr.method.timeline import Timeline
from perr.result import Notice

_ENOUGH_WAITS = 30
_EVEN = 0.7  # Among events at free times, the shortest hundredth of the waits is a tenth as long as the shortest tenth.


def counting_period(timeline: Timeline, design: Design) -> float:
    """The length of the periods for which counts were kept, or 0 if they are daily, finer or at free times."""
    if not timeline.is_counted:
        return 0.0
    waits = np.diff(timeline.clock.times[timeline.event_ticks - 1])
    waits = waits[(np.diff(timeline.event_owners) == 0) & (waits > 0)]
    if len(waits) < _ENOUGH_WAITS:
        return 0.0
    shortest, short = np.quantile(waits, (0.01, 0.1), method="lower")
    return float(short) if shortest > _EVEN * short and short > 1.5 * design.day else 0.0


def share_before_start(timeline: Timeline, design: Design) -> float:
    """Of the treated's post events, the share to have come before the start, in the period that holds it."""
    period = counting_period(timeline, design)
    if not period:
        return 0.0
    owner, times = timeline.event_owners, timeline.clock.times[timeline.event_ticks - 1] - timeline.tolerance
    since_entry = times - timeline.entry[owner]
    if 2 * np.count_nonzero(since_entry <= design.day) > np.count_nonzero(since_entry <= period):
        return 0.0  # Dated at their periods' first days, such counts fall before the start.
    since_start = times - timeline.treatment_start[owner]
    post = since_start[(since_start > 0) & (since_start <= (design.post_window or np.inf))]
    return float((1 - post / period).clip(0).mean()) if len(post) else 0.0


def with_fitting_ties(timeline: Timeline, design: Design) -> tuple[Design, list[Notice]]:
    """Efron's method takes a patient out of the risk set for each tied event, which can only be done once."""
    if design.ties != "efron" or not timeline.has_simultaneous_events:
        return design, []
    notice = Notice(
        code="breslow_for_counts",
        message="Efron’s method for ties cannot take several events of one patient at one time, so Breslow’s was used.",
    )
    return design.model_copy(update={"ties": "breslow"}), [notice]


def places_in_count(timeline: Timeline) -> Floats:
    """For each event, the share of its patient's events at that time that come after it."""
    runs: Ints = np.flatnonzero(np.append(timeline.is_first_at_its_time, True))
    sizes = np.diff(runs)
    after = np.repeat(runs[1:], sizes) - 1 - np.arange(runs[-1])
    return np.asarray(after / np.repeat(sizes, sizes))
