"""Checks that the matched groups are large enough, complete enough and alike."""

import math

import numpy as np

from perr.method.diagnostics.check import (
    ADD_OTHERS,
    ADD_PATIENTS,
    LONGER_WINDOWS,
    LOOSER_MATCHING,
    MATCHING,
    Check,
    CheckInputs,
    Irrelevant,
    Remedy,
)
from perr.method.diagnostics.thresholds import Bound, Condition, Measurement
from perr.method.summaries.balance import OTHER_LEVELS
from perr.result import BalanceRow, Estimate
from perr.result.wording import plain

_POWER_Z = 2.80  # 1.96 for a two-sided 5% test, and 0.84 for 80% power.
_SMALL_DIFFERENCE = 0.1
_FEWEST_IN_A_GROUP = 30
_FEW_ON_COMPARATOR = Condition("few_on_comparator", f"with under {_FEWEST_IN_A_GROUP} on a comparator treatment")
BEYOND_CHANCE = Bound(high=_SMALL_DIFFERENCE, errors=2.576)
NO_INTERVAL = Condition("no_interval", "with no interval")
SEPARATED = Condition("separated", "if a covariate separates the groups completely")


EVENTS_PER_CELL = Check(
    code="events_per_cell",
    title="Events in each cell",
    measure="Fewest events in any group and period of the published method's model",
    kind="cell_events",
    take=lambda inputs: Measurement(inputs.strategy.fitted_periods.fewest_events),
    warn=(Bound(low=20),),
    fail=(Bound(low=5),),
    if_passed="Each group has enough $events in each period.",
    advice="A group has too few $events in one period for the interval to hold.",
    remedies=(ADD_PATIENTS, LONGER_WINDOWS),
)


def _matched_treated(inputs: CheckInputs) -> Measurement:
    treated = inputs.strategy.fitted_periods.sets.treated
    are_few = inputs.design.has_comparator and int((~treated).sum()) < _FEWEST_IN_A_GROUP
    return Measurement(int(treated.sum()), holds=_FEW_ON_COMPARATOR.when(are_few))


MATCHED_TREATED = Check(
    code="matched_treated",
    title="Number of treated patients",
    measure="Treated patients in the published method's model",
    kind="matched_treated",
    take=_matched_treated,
    warn=(Bound(low=_FEWEST_IN_A_GROUP), _FEW_ON_COMPARATOR),
    fail=(Bound(low=10),),
    if_passed="There are enough treated patients for robust errors.",
    advice="With so few patients in a group the robust interval is too narrow.",
    remedies=(ADD_PATIENTS, LOOSER_MATCHING),
)


def detectable_hr(estimate: Estimate) -> Measurement:
    se = estimate.se
    return Measurement(None if se is None else math.exp(_POWER_Z * se), holds=NO_INTERVAL.when(se is None))


DETECTABLE_HR = Check(
    code="minimum_detectable_hr",
    title="Smallest detectable effect",
    measure="HR (or its inverse) detectable with 80% power, exp(2.80 × se)",
    kind="ratio",
    take=lambda inputs: detectable_hr(inputs.strategy.headline),
    warn=(Bound(high=2, inclusive=True),),
    fail=(
        Bound(high=10, inclusive=True),
        NO_INTERVAL,
    ),
    if_passed="The study could detect a halving or doubling of the $rate.",
    advice="The study could detect only a large effect, so finding none says little.",
    remedies=(ADD_PATIENTS, LONGER_WINDOWS),
)


def _unmatched_treated(inputs: CheckInputs) -> Measurement:
    periods = inputs.strategy.periods
    eligible = int(periods.timeline.treated.sum())
    return Measurement((eligible - int(periods.sets.treated.sum())) / eligible)


UNMATCHED_TREATED = Check(
    code="unmatched_treated",
    title="Treated patients left unmatched",
    measure="Share of the eligible treated",
    kind="share_unmatched",
    take=_unmatched_treated,
    warn=(Bound(high=0.2),),
    fail=(Bound(high=0.5),),
    if_passed="Most treated patients have a control.",
    advice="Many treated patients have no control, and the answer may not hold for them.",
    remedies=(LOOSER_MATCHING, ADD_OTHERS),
)


def _correction_dropped(inputs: CheckInputs) -> Measurement | str:
    strategy = inputs.strategy
    if strategy.correction is None or not len(strategy.periods.sets):
        return Irrelevant("No correction was applied.")
    kept, sets = strategy.correction.sets, int(strategy.periods.sets.treated.sum())
    return Measurement((sets - int(np.count_nonzero(np.bincount(kept.match_set[~kept.treated])))) / sets)


CORRECTION_DROPPED = Check(
    code="correction_dropped",
    title="Sets broken by the correction",
    measure="Share of matched sets that lost every control",
    kind="share_of_sets",
    take=_correction_dropped,
    warn=(Bound(high=0.1),),
    fail=(Bound(high=0.3),),
    if_passed="The correction kept nearly all sets.",
    advice="The correction moved many controls' index past their exit, mostly those with many $events.",
)


def largest_imbalance(inputs: CheckInputs, rows: list[BalanceRow], *, controls: float = math.inf) -> Measurement | str:
    """`controls` is their effective number, where weights make that smaller than their count.

    A covariate that was made from the events is passed over: it ought to differ, and must not be matched on.
    """
    unlike = {row.covariate for row in rows if row.smd is None or abs(row.smd) > _SMALL_DIFFERENCE}
    rows = [row for row in rows if not (row.covariate in unlike and inputs.made_from_events(row.covariate))]
    # Where most patients are at rare levels, pooling them hides any difference.
    pooled = {row.covariate for row in rows if row.level == OTHER_LEVELS and (row.treated or 0) > 0.5}
    comparable = [row for row in rows if row.treated_known and row.control_known and row.covariate not in pooled]
    if not comparable:
        return "No covariate can be compared. Add numeric ones, or text ones with few levels."
    if separating := [row.covariate for row in comparable if row.smd is None]:
        return Measurement(None, holds=SEPARATED.when(True)).saying(f"The covariate is `{plain(separating[0])}`.")

    def errors(row: BalanceRow) -> float:
        return abs(row.smd or 0) / math.sqrt(1 / row.treated_known + 1 / max(min(row.control_known, controls), 1))

    largest = max(comparable, key=lambda row: abs(row.smd or 0))
    surest = max((row for row in comparable if abs(row.smd or 0) > _SMALL_DIFFERENCE), key=errors, default=largest)
    return Measurement(abs(largest.smd or 0), errors=errors(surest)).saying(
        f"The clearest difference is in `{plain(surest.covariate)}`."
    )


BALANCE = Check(
    code="balance",
    title="Covariate balance",
    measure="Largest absolute standardised difference after matching",
    kind="imbalance",
    take=lambda inputs: largest_imbalance(inputs, inputs.balance.after),
    warn=(
        BEYOND_CHANCE,
        Bound(high=0.25),
        SEPARATED,
    ),
    if_passed="The groups are alike on the covariates that could be compared.",
    advice=(
        "The groups differ on a covariate. PERR cancels such a difference only if its effect is the same before and "
        "after $treatment began."
    ),
    remedies=(Remedy("if that is in doubt, match on it, provided that it was known at entry", fields=MATCHING),),
)


CHECKS = (EVENTS_PER_CELL, MATCHED_TREATED, DETECTABLE_HR, UNMATCHED_TREATED, CORRECTION_DROPPED, BALANCE)
