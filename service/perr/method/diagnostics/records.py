"""Checks that the records hold every event. Neither estimate survives their failing."""

import math

import numpy as np
from scipy.special import pdtr

from perr.method.counts import share_before_start
from perr.method.diagnostics.check import BOTH, Check, CheckInputs
from perr.method.diagnostics.thresholds import Bound, Measurement

_NOTABLE_SHARE_IN_EVENTS = 0.01


def _second_events(inputs: CheckInputs) -> Measurement | str:
    """Patients differ in their rates, which only adds repeats, so one rate for all gives the fewest to expect."""
    timeline = inputs.timeline
    events, follow_up = np.diff(timeline.event_offsets), timeline.exit - timeline.entry
    if not events.any():
        return "The cohort has no events."
    # A placeholder for an open end must not thin the rate out.
    follow_up = np.minimum(follow_up, 10 * np.median(follow_up))
    mean = follow_up * (events.sum() / follow_up.sum())
    expected = float((-np.expm1(-mean) - mean * np.exp(-mean)).sum())
    observed = int((events > 1).sum()) + timeline.counts.events_in_pauses
    if inputs.design.not_at_risk.after_events > np.median(follow_up) / 2:
        return "The pause after each event leaves little time for a second."
    return Measurement(observed / expected, float(pdtr(observed, expected)))


FIRST_EVENTS_ONLY = Check(
    code="first_events_only",
    title="Repeat events",
    measure="Patients with a second event, over the number to be expected by chance",
    kind="ratio",
    applies_to=BOTH,
    take=_second_events,
    warn=(Bound(low=0.1, p=0.01),),
    fail=(Bound(low=0.1, p=0.0001),),
    if_passed="There is no sign that the records hold only each patient's first event.",
    advice=(
        "Hardly anybody has a second event, so `events` seems to hold first events only, as an ATLAS cohort does by "
        "default. That makes $treatment look protective. Believe neither estimate: send every event of each patient "
        "(in ATLAS, limit the cohort to all events, not the earliest)."
    ),
)


def _merged_events(inputs: CheckInputs) -> Measurement | str:
    """Events at one time are either copies of a row, which is harmless, or separate events that the times blur.

    Blurred events also fall on neighbouring times, and those show the loss even if repeats were taken out beforehand.
    Counts lose none, but may put some on the wrong side of the start.
    """
    timeline, words = inputs.timeline, inputs.words
    events, grain = len(timeline.event_ticks), timeline.clock.grain
    if not events:
        return "The cohort has no events."
    if timeline.is_counted:
        return Measurement(share_before_start(timeline, inputs.design)).saying(
            f"A count for the period in which {words.treatment} starts holds {words.events} from before the start, "
            "which are taken for its harm. Move each start to the time of that period's count."
        )
    neighbours = np.diff(timeline.clock.times[timeline.event_ticks - 1]) < 1.5 * grain
    neighbours &= np.diff(timeline.event_owners) == 0
    followed = int(neighbours.sum()) / events
    implied = 1 + followed / math.log1p(-followed) if followed else 0.0  # Of a Poisson process
    seen = timeline.counts.events_repeated / (events + timeline.counts.events_repeated)
    is_coarse = grain > 1.5 * inputs.design.day and events > 3 * len(timeline.clock)
    return Measurement(max(seen if implied > seen / 4 else implied, implied if is_coarse else 0.0)).saying(
        f"A good share of {words.events} fall together and count as one, which pulls both estimates towards 1. Give "
        "each event's day in `time`, or their number in `count`."
    )


COARSE_TIMES = Check(
    code="coarse_times",
    title="Coarse times",
    measure=(
        "Estimated share of separate events that fall at one time and count as one; with counts, of the treated's "
        "post events that came before the start"
    ),
    kind="share_of_events",
    applies_to=BOTH,
    take=_merged_events,
    warn=(Bound(high=0.05),),
    if_passed="There is no sign that coarse times merge many $events, or move them past the start.",
    advice="The times are too coarse, by month say, so believe neither estimate's size.",
)


def _time_not_at_risk(inputs: CheckInputs) -> Measurement:
    cohort, codes = inputs.cohort, {"death_time_unused", "exits_in_future", "exits_after_last_event"}
    if cohort.events.ends is not None:
        in_events = np.nansum(np.minimum(cohort.events.ends, cohort.exit[cohort.events.owners]) - cohort.events.times)
        if in_events > _NOTABLE_SHARE_IN_EVENTS * (cohort.observed_until - cohort.observed_after).clip(0).sum():
            codes.add("event_ends_unused")
    found = [each.message for each in inputs.record_warnings if each.code in codes]
    return Measurement(len(found)).saying(" ".join(found))


TIME_AT_RISK = Check(
    code="time_not_at_risk",
    title="Time at risk",
    measure=(
        "Warnings about unused deaths, exits past the end of the records, or unused ends of events that fill over "
        f"{_NOTABLE_SHARE_IN_EVENTS:.0%} of follow-up"
    ),
    kind="tally",
    applies_to=BOTH,
    take=_time_not_at_risk,
    warn=(Bound(high=0),),
    if_passed="There is no sign that time in which no event could occur counts as time at risk.",
    advice="Time in which no event could occur seems to count as time at risk, so believe neither estimate.",
)
CHECKS = (FIRST_EVENTS_ONLY, COARSE_TIMES, TIME_AT_RISK)
