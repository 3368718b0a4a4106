"""The check for treatment that stops: unheeded, or in a way that biases an analysis of the time on treatment."""

import math

import numpy as np

from perr.arrays import Flags, Floats
from perr.method.diagnostics.check import BOTH, Check, CheckInputs, Irrelevant
from perr.method.diagnostics.thresholds import Bound, Condition, Measurement
from perr.method.fit.wald import binomial_tail
from perr.method.timeline import Timeline

_SOON, _LATER = 14, (60, 120)  # Days after an event
_MORE_ENDS, _ENDS_P = 1.5, 0.01
_BURST, _BURST_ERRORS = 1.4, 2.326
_ENDS_FOLLOW_BURSTS = Condition(
    "ends_follow_bursts",
    f"if stops or switches are over {_MORE_ENDS:g} times as frequent in the {_SOON} days after an event "
    f"(p < {_ENDS_P:g}) and events are over {_BURST:g} times as frequent just beyond the grace or pause as later on",
)


def _treatment_stops(inputs: CheckInputs) -> Measurement | str:
    design, exposure, words = inputs.design, inputs.timeline.exposure, inputs.words
    if "treatment_end" not in inputs.cohort.optional_times and not design.has_comparator:
        return Irrelevant("The cohort records no end of treatment.")
    details, share = [], 0.0 if design.on_treatment else _share_after_the_end(inputs)
    if share > _MANY_DAYS.edge:
        details.append(
            f"Much of the post period comes after {words.treatment} had ended, which pulls both estimates towards 1. "
            "For its effect while it is given, set `on_treatment`."
        )
    follow = False
    if design.on_treatment and _biases(inputs, exposure.end, design.on_treatment.grace):
        follow = True
        details.append(
            f"Stops often come soon after {words.events}, which come in bursts, so ending follow-up at the stop cuts "
            "the bursts short. Make `on_treatment.grace` or `not_at_risk.after_events` as long as a burst."
        )
    if _biases(inputs, exposure.switch, 0):
        follow = True
        details.append(
            f"Switches often come soon after {words.events}, which come in bursts, so ending follow-up at the switch "
            "cuts the bursts short. Make `not_at_risk.after_events` as long as a burst."
        )
    return Measurement(share, holds=_ENDS_FOLLOW_BURSTS.when(follow), detail=" ".join(details))


def _share_after_the_end(inputs: CheckInputs) -> float:
    fit = inputs.within_patient
    timeline = fit.model.days.timeline if fit and fit.model else inputs.timeline
    cases = fit.model.sets.is_case if fit and fit.model else timeline.treated
    start = timeline.treatment_start[cases]
    post_end = np.minimum(timeline.exit[cases], start + (inputs.design.post_window or np.inf))
    return float((post_end - np.maximum(timeline.exposure.end[cases], start)).clip(0).sum() / (post_end - start).sum())


def _biases(inputs: CheckInputs, ends: Floats, grace: float) -> bool:
    timeline, day = inputs.timeline, inputs.design.day
    ended = np.isfinite(timeline.exposure.index) & (ends <= timeline.exit) & (ends < timeline.exposure.recorded_exit)
    if not ended.any():
        return False
    return _ends_follow_events(timeline, ends, ended, _SOON * day) and _events_come_in_bursts(timeline, grace, day)


def _ends_follow_events(timeline: Timeline, ends: Floats, ended: Flags, soon: float) -> bool:
    """More of them come soon after an event than the time so spent on treatment would give."""
    start, until = timeline.exposure.index, np.minimum(ends, timeline.exit)
    owner, times = timeline.event_owners, timeline.clock.times[timeline.event_ticks - 1]
    on = (times > start[owner]) & (times <= until[owner] + timeline.tolerance)
    owner, times = owner[on], times[on]
    is_last = np.diff(owner, append=-1) != 0
    wait = np.where(is_last, until[owner], np.roll(times, -1)) - times
    # With whole days, the day of the event is one more on which treatment can end.
    exposed = np.minimum(wait + is_last * timeline.clock.grain, soon).sum() / (until - start).clip(0).sum()
    after_an_event, total = int((is_last & (wait < soon) & ended[owner]).sum()), int(ended.sum())
    odds_are_raised = after_an_event * (1 - exposed) > _MORE_ENDS * (total - after_an_event) * exposed
    return bool(odds_are_raised and binomial_tail(after_an_event, total, exposed) < _ENDS_P)


def _events_come_in_bursts(timeline: Timeline, grace: float, day: float) -> bool:
    """Before any treatment, a patient has more events near one than far from it, beyond what the design allows for.

    Their own rate cancels. So does a rate that drifts, since the look is both forwards and backwards.
    """
    pauses = timeline.pauses
    allowed = max(grace, float((pauses.end - pauses.begin).mean()) if len(pauses) else 0.0)
    owner, times = timeline.event_owners, timeline.clock.times[timeline.event_ticks - 1]
    edges, until = allowed + day * np.array([0, _SOON, *_LATER]), np.minimum(timeline.exit, timeline.exposure.index)
    keys = owner * (len(timeline.clock) + 1)
    sorted_keys, near, far = keys + timeline.event_ticks, np.zeros(len(timeline)), np.zeros(len(timeline))
    for side, tick in ((1, timeline.clock.tick), (-1, timeline.clock.last_tick_before)):
        furthest = times + side * edges[-1]
        seen = (furthest > timeline.entry[owner]) & (np.maximum(times, furthest) <= until[owner])
        up_to = [np.searchsorted(sorted_keys, keys[seen] + tick(times[seen] + side * edge), "right") for edge in edges]
        near += np.bincount(owner[seen], np.abs(up_to[1] - up_to[0]), len(timeline)) / _SOON
        far += np.bincount(owner[seen], np.abs(up_to[3] - up_to[2]), len(timeline)) / (_LATER[1] - _LATER[0])
    # Pairs grow with the square of a patient's events, so a few heavy users would drown the rest.
    events = np.bincount(owner, times <= until[owner], len(timeline)).clip(1)
    near, far = near / events, far / events
    excess = near - far
    return bool(near.sum() > _BURST * far.sum() and excess.sum() > _BURST_ERRORS * math.sqrt(excess @ excess))


_MANY_DAYS = Bound(high=0.25)
TREATMENT_STOPS = Check(
    code="treatment_stops",
    title="Treatment that stops",
    measure="Share of the treated's post days that come after their treatment's end, without `on_treatment`",
    kind="share_of_days",
    applies_to=BOTH,
    take=_treatment_stops,
    warn=(_MANY_DAYS, _ENDS_FOLLOW_BURSTS),
    if_passed="There is no clear sign that stopping $treatment distorts the estimates.",
    advice="The way in which patients leave their treatment can distort the estimates.",
)
CHECKS = (TREATMENT_STOPS,)
