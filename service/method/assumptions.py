"""Tests of three things that PERR takes for granted. `diagnostics.py` grades them."""

import math
from dataclasses import dataclass

import numpy as np

from service.design import Design, RiskSetDesign
from service.method.cox import fit_contrasts, interaction
from service.method.periods import POST, PRIOR, Periods, cut_periods
from service.method.strategy import Strategy
from service.method.wald import two_sided_p
from service.result import Estimate


@dataclass(frozen=True)
class RatioTest:
    ratio: float
    p: float


def prior_trend(strategy: Strategy, design: Design) -> Estimate:
    """The group HR in the later half of each prior period over that in the earlier half, outside δ."""
    periods = strategy.periods
    start = periods.edges[:, PRIOR]
    # The search often stops a gap or two short of a weak dependence, and what it missed would pass for a trend.
    delta, width = strategy.edt.delta or 0.0, design.edt.gap_width
    skipped = max(delta, min(delta + 2 * width, design.edt.gaps * width))
    end = np.maximum(start, periods.sets.index_time - skipped)
    names = ["the earlier half of the prior period", "the later half of the prior period"]
    halves = cut_periods(periods.timeline, periods.sets, np.column_stack([start, (start + end) / 2, end]), names)
    return fit_contrasts(halves, [interaction(halves, 1)], design)[0]


def index_day_pile_up(periods: Periods, design: Design, tolerated: float) -> RatioTest | None:
    """The treated's event rate on the day that treatment starts, over the higher of those on either side.

    Either side alone would mistake the step from the prior rate to the post rate for a pile-up. The
    test is against `tolerated`, not 1, because under EDT the rate climbs gently all the way to the index.
    """
    timeline, treated = periods.timeline, periods.sets.where(periods.sets.treated)
    width = design.edt.gap_width
    step = (design.risk_set or RiskSetDesign()).step
    # Records kept by the week, or in seconds at midnight, put a whole week's or day's events on the index.
    day = max(timeline.clock.grain, step if width >= 5 * step else width / 10)
    side = day * max(4, math.floor(width / day + 1e-9) - 1)
    recorded_start = treated.index_time + (1.0 if design.index_day == "post" else 0.0)
    edges = np.clip(
        recorded_start[:, None] + np.array([-day - side, -day, 0, side]),
        timeline.entry[treated.patient, None],
        timeline.exit[treated.patient, None],
    )
    around = cut_periods(timeline, treated, edges, ["before", "the index day", "after"])
    (before, on_day, after), lengths = around.event_counts.sum(axis=0).tolist(), around.lengths.sum(axis=0)
    sides = [(events, time) for events, time in ((before, lengths[0]), (after, lengths[2])) if time > 1e-6 * lengths[1]]
    if not sides or not lengths[1] or not before + on_day + after:
        return None
    # Half an event keeps the ratio finite beside an empty side.
    ratio = on_day / lengths[1] / max(max(events, 0.5) / time for events, time in sides)
    exposure = tolerated * lengths[1]
    p = max(_binomial_tail(on_day, on_day + events, exposure / (exposure + time)) for events, time in sides)
    return RatioTest(float(ratio), p)


def post_follow_up(periods: Periods) -> RatioTest | None:
    """The treated's mean time in the post period over their own controls', with a paired test."""
    sets, lengths = periods.sets, periods.lengths[:, POST]
    control_set = sets.match_set[~sets.treated]
    own_set = sets.match_set[sets.treated]
    if len(own_set) < 2 or not lengths.all():
        return None
    treated = lengths[sets.treated]
    controls = np.bincount(control_set, lengths[~sets.treated])[own_set] / np.bincount(control_set)[own_set]
    difference = treated - controls
    se = max(difference.std(ddof=1) / math.sqrt(len(difference)), periods.timeline.tolerance, 1e-300)
    return RatioTest(float(treated.mean() / controls.mean()), two_sided_p(difference.mean() / se))


def _binomial_tail(successes: int, trials: int, chance: float) -> float:
    """P(X ≥ successes). Summed here because importing scipy.stats takes longer than a whole analysis."""
    if not successes:
        return 1.0
    k = np.arange(1, trials + 1)
    log_ratios = np.log((trials - k + 1) / k) + math.log(chance) - math.log1p(-chance)
    log_mass = trials * math.log1p(-chance) + np.cumsum(log_ratios)
    return min(1.0, float(np.exp(log_mass[successes - 1 :]).sum()))
