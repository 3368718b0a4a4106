"""Warnings about records that would give a plausible wrong answer under this design."""

from collections.abc import Iterator

import numpy as np

from perr.cohort.model import Cohort
from perr.design import DEFAULT_GAP_DAYS, Design
from perr.method.counts import counting_period
from perr.method.timeline import Timeline
from perr.result import Notice

_USUAL_FOLLOW_UP = (100, 5000)  # The median, in days
_UNITS_IN_A_DAY = (24, 1440, 86_400)
_SPANS = (3, 7, 14, 30, 90)  # Days
_FEWEST_ERRORS = 4
_IF_PERIODS = (
    " If each row is a period with its count, give the period's last day as its time and no end, or set the format "
    "option `event_rows` to `intervals`."
)


def misleading_records(cohort: Cohort, timeline: Timeline, design: Design) -> Iterator[Notice]:
    assumes_days = design.time_unit is None and design.edt.gap_width == DEFAULT_GAP_DAYS
    if cohort.time_kind == "number" and assumes_days and not _looks_like_days(timeline):
        yield Notice(
            code="time_unit_in_doubt",
            message="The times do not look like days, but the default gaps of 10 and steps of 1 assume that they are. "
            "Set `time_unit` to their unit, or to `days` if they are.",
        )
    ends, options = cohort.events.ends, design.not_at_risk
    if ends is not None and options.during_events and (missing := int(np.isnan(ends).sum())):
        yield Notice(
            code="event_ends_missing",
            message="Some events have no end, and were taken to end as they began. Fill in their ends, with the "
            "patient's exit for a stay that was not over.",
            count=missing,
        )
    elif ends is not None and not options.during_events and (ends > cohort.events.times).any():
        yield Notice(
            code="event_ends_unused",
            message="Events have ends, but the time within them counts as time at risk, so a treatment that only "
            "shortens them looks harmful. If no event can occur during another, as with stays in hospital, set "
            "`not_at_risk.during_events`." + _IF_PERIODS * timeline.is_counted,
        )
    elif not (options.has_pauses or counting_period(timeline, design)) and _seldom_follow_closely(timeline, design.day):
        yield Notice(
            code="events_never_close",
            message="Events seldom or never follow each other closely, as when each begins a stay in which there can "
            "be no other. That time counts as time at risk. Give the events' ends and set "
            "`not_at_risk.during_events`, or give a fixed pause in `not_at_risk.after_events`.",
        )


def _looks_like_days(timeline: Timeline) -> bool:
    shortest, longest = _USUAL_FOLLOW_UP
    typical = np.median(timeline.exit - timeline.entry)
    is_daily = timeline.clock.grain in _UNITS_IN_A_DAY and len(timeline.event_ticks) > 2 * len(timeline.clock)
    return bool(shortest <= typical <= longest) and not is_daily


def _seldom_follow_closely(timeline: Timeline, day: float) -> bool:
    """At any rate, short waits between events are commoner than waits a little longer. Here they are under half."""
    owner = timeline.event_owners
    waits = np.diff(timeline.clock.times[timeline.event_ticks - 1])[np.diff(owner) == 0] - timeline.tolerance
    shortest = 2 * timeline.clock.grain
    for span in (days * day for days in _SPANS if days * day >= shortest):
        short = np.count_nonzero(waits <= span)
        longer = np.count_nonzero(waits <= 2 * span) - short
        if 2 * short < longer and longer - short > _FEWEST_ERRORS * np.sqrt(longer + short):
            return True
    return False
