"""Checks of two things that PERR takes for granted."""

import math

import numpy as np

from perr.method.diagnostics.check import MATCHING, WINDOWS, Check, CheckInputs
from perr.method.diagnostics.thresholds import Bound, Condition, Measurement, fold
from perr.method.fit.cox import fit_contrasts, interaction
from perr.method.fit.wald import binomial_tail, two_sided_p
from perr.method.periods import POST, PRIOR, cut_periods

_COMMON_DEATH, _DEATHS_P = 0.05, 0.01
# With staggered entry the treated are earlier in their follow-up than their controls, which can hide their deaths.
# The within-patient estimator's comparators are as far into theirs.
_AGAINST_COMPARATORS = fold(1.05, p=0.01)
_UNLIKE_COMPARATORS = Condition(
    "unlike_comparators", f"if against the within-patient comparators it is {_AGAINST_COMPARATORS.words(str)}"
)
_MORE_DEATHS = Condition(
    "more_deaths",
    f"if over {_COMMON_DEATH:.0%} of a group die in the post period, faster than the other (p < {_DEATHS_P:g})",
)


def _prior_trend(inputs: CheckInputs) -> Measurement | str:
    """The group HR in the later half of each prior period over that in the earlier half, outside δ."""
    strategy, design = inputs.strategy, inputs.design
    periods = strategy.periods
    start = periods.edges[:, PRIOR]
    # The search often stops a gap or two short of a weak dependence, and what it missed would pass for a trend.
    delta, width = strategy.edt.delta or 0.0, design.edt.gap_width
    skipped = max(delta, min(delta + 2 * width, design.edt.gaps * width))
    end = np.maximum(start, periods.sets.index_time - skipped)
    names = ["the earlier half of the prior period", "the later half of the prior period"]
    halves = cut_periods(periods.timeline, periods.sets, np.column_stack([start, (start + end) / 2, end]), names)
    (trend,) = fit_contrasts(halves, [interaction(halves, 1)], design)
    if trend.hr is None or trend.p is None:
        return f"{trend.reason} A longer prior period would allow the check."
    return Measurement(trend.hr, trend.p)


PRIOR_TRENDS = Check(
    code="parallel_prior_trends",
    title="Parallel prior trends",
    measure="Group HR late in the prior period over that early in it, outside δ",
    kind="ratio",
    take=_prior_trend,
    # Stricter than 5%, since EDT leaves a slight trend even where the assumption holds.
    warn=(fold(1.1, p=0.02),),
    fail=(fold(1.25, p=0.001),),
    if_passed="There is no clear sign that the groups were drifting apart, or together, before $treatment.",
    advice=(
        "The gap between the groups was already changing before $treatment, against PERR's main assumption, and "
        "the HR takes up that drift. Shorten the windows, widen the gaps in case δ is longer, or match on what "
        "drives it."
    ),
    fields=(*WINDOWS, "edt.gap_width", *MATCHING),
)


def _follow_up(inputs: CheckInputs) -> Measurement | str:
    """The treated's mean time in the post period over their controls'. A stop or a switch is no loss."""
    periods, timeline = inputs.strategy.periods, inputs.timeline
    sets = periods.sets
    left = timeline.exposure.recorded_exit[sets.patient] - sets.index_time
    lengths = np.minimum(left, inputs.design.post_window or np.inf)
    if sets.treated.sum() < 2 or not lengths.all():
        return "There are too few matched sets to compare."
    treated, controls = lengths[sets.treated], lengths[~sets.treated]
    if inputs.design.has_comparator:
        share = sets.weight[~sets.treated] / sets.weight[~sets.treated].sum()
        theirs = float(share @ controls)
        se = math.hypot(treated.std(ddof=1) / math.sqrt(len(treated)), np.linalg.norm(share * (controls - theirs)))
    else:  # Paired with their own controls
        control_set, own_set = sets.match_set[~sets.treated], sets.match_set[sets.treated]
        paired = np.bincount(control_set, controls)[own_set] / np.bincount(control_set)[own_set]
        theirs, se = float(paired.mean()), (treated - paired).std(ddof=1) / math.sqrt(len(treated))
    ratio = float(treated.mean()) / theirs
    p = two_sided_p((treated.mean() - theirs) / max(se, timeline.tolerance, 1e-300))
    holds = _MORE_DEATHS.when(_one_group_dies_sooner(inputs))
    if inputs.within_patient and (support := inputs.within_patient.support):
        unlike = _AGAINST_COMPARATORS.crossed_by(Measurement(support.follow_up.hr, support.follow_up.p))
        holds |= _UNLIKE_COMPARATORS.when(unlike)
    return Measurement(ratio, p, holds=holds)


def _one_group_dies_sooner(inputs: CheckInputs) -> bool:
    if (deaths := inputs.deaths) is None:
        return False
    periods = inputs.strategy.periods
    treated, lengths = periods.sets.treated, periods.lengths[:, POST]
    return any(
        died > _COMMON_DEATH * group.sum()
        and 2 * binomial_tail(died, deaths.treated + deaths.control, lengths[group].sum() / lengths.sum()) < _DEATHS_P
        for died, group in ((deaths.treated, treated), (deaths.control, ~treated))
    )


FOLLOW_UP = Check(
    code="unequal_follow_up",
    title="Loss to follow-up",
    measure="The treated's mean time in the post period over their controls'",
    kind="ratio",
    take=_follow_up,
    # More room above 1: with staggered entry the treated tend to be earlier in their follow-up than controls.
    warn=(Bound(0.95, 1.25, p=0.05), _UNLIKE_COMPARATORS, _MORE_DEATHS),
    fail=(fold(2, p=0.05),),
    if_passed="There is no clear sign that one group leaves observation much sooner after the index.",
    advice=(
        "One group leaves observation sooner, as through death. If the sickest leave first, that group's rate looks "
        "too low. Shorten `post_window`, and report deaths beside the result."
    ),
)
CHECKS = (PRIOR_TRENDS, FOLLOW_UP)
