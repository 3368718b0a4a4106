"""Checks for events that bunch at the very start of treatment, where a slip in time puts them in the wrong period."""

import math

import numpy as np

from perr.arrays import Floats
from perr.method.counts import counting_period
from perr.method.diagnostics.check import BOTH, Check, CheckInputs, Remedy
from perr.method.diagnostics.thresholds import Bound, Measurement
from perr.method.fit.wald import binomial_tail
from perr.method.matching.sets import MatchedSets
from perr.method.periods import cut_periods

_TOLERATED_PILE_UP = 1.5


def _day(inputs: CheckInputs) -> float:
    width, step = inputs.design.edt.gap_width, inputs.design.within_patient_step
    # Records kept by the week, or in seconds at midnight, put a whole week's or day's events on the index.
    grain = max(inputs.timeline.clock.grain, counting_period(inputs.timeline, inputs.design))
    return max(grain, step if width >= 5 * step else width / 10)


def _pile_up(inputs: CheckInputs, treated: MatchedSets, day_ends: Floats) -> Measurement | str:
    """The treated's event rate on one day, over the higher of those on either side.

    Either side alone would mistake the step from the prior rate to the post rate for a pile-up. The
    test is against a tolerated ratio, not 1, because under EDT the rate climbs gently all the way to the index.
    """
    timeline, day = inputs.timeline, _day(inputs)
    side = day * max(4, math.floor(inputs.design.edt.gap_width / day + 1e-9) - 1)
    edges = np.clip(
        day_ends[:, None] + np.array([-day - side, -day, 0, side]),
        timeline.entry[treated.patient, None],
        timeline.exit[treated.patient, None],
    )
    around = cut_periods(timeline, treated, edges, ["before", "the index day", "after"])
    (before, on_day, after), lengths = around.event_counts.sum(axis=0).tolist(), around.time_at_risk.sum(axis=0)
    sides = [(events, time) for events, time in ((before, lengths[0]), (after, lengths[2])) if time > 1e-6 * lengths[1]]
    if not sides or not lengths[1] or not before + on_day + after:
        return "The treated have no events near the index."
    # Half an event keeps the ratio finite beside an empty side.
    ratio = on_day / lengths[1] / max(max(events, 0.5) / time for events, time in sides)
    exposure = _TOLERATED_PILE_UP * lengths[1]
    p = max(binomial_tail(on_day, on_day + events, exposure / (exposure + time)) for events, time in sides)
    return Measurement(float(ratio), p)


def _on_index_day(inputs: CheckInputs) -> Measurement | str:
    sets, design = inputs.strategy.periods.sets, inputs.design
    treated = sets.where(sets.treated)
    return _pile_up(inputs, treated, treated.index_time + (design.day if design.index_day == "post" else 0.0))


PILE_UP = Check(
    code="index_day_pile_up",
    title="Events on the index day",
    measure="The treated's event rate on that day over the higher of those just before and after",
    kind="ratio",
    take=_on_index_day,
    warn=(Bound(high=_TOLERATED_PILE_UP, p=0.05),),
    fail=(Bound(high=5, p=0.001),),
    if_passed="There is no clear sign that $events pile up on the day that $treatment starts.",
    advice=(
        "$Events pile up on the day that $treatment starts, so it may be started, or recorded, at one of them. "
        'Compare both settings of `index_day` (`"sensitivity": {}` does).'
    ),
)


def _after_start(inputs: CheckInputs) -> Measurement | str:
    timeline = inputs.timeline
    patient = np.flatnonzero(timeline.treated)
    start = timeline.treatment_start[patient]
    treated = MatchedSets.at_own_starts(timeline, patient, patient, np.ones(len(patient)))
    return _pile_up(inputs, treated, start + _day(inputs))


AFTER_START = Check(
    code="pile_up_after_start",
    title="Events just after the start",
    measure="The treated's event rate on their first post day over the higher of those just before and after",
    kind="ratio",
    applies_to=BOTH,
    take=_after_start,
    warn=(Bound(high=_TOLERATED_PILE_UP, p=0.01),),
    fail=(Bound(high=5, p=0.001),),
    if_passed="There is no clear sign that $events pile up just after $treatment starts.",
    advice=(
        "$Events pile up on the first day of the post period. If they are what led to $treatment, they count as its "
        "harm, so believe neither estimate."
    ),
    remedies=(
        Remedy('use `index_day: "prior"`', lambda inputs: inputs.design.index_day == "post"),
        Remedy("check that starts are not dated too early, and give starts and $events to the same precision"),
    ),
)
CHECKS = (PILE_UP, AFTER_START)
