"""Checks that the matched groups are large enough, complete enough and alike."""

import math

import numpy as np

from perr.method.diagnostics.check import Check, Evidence
from perr.method.diagnostics.thresholds import Bound, Condition, Measurement
from perr.method.periods import Periods
from perr.method.summaries.balance import OTHER_LEVELS

_POWER_Z = 2.80  # 1.96 for a two-sided 5% test, and 0.84 for 80% power.
_NO_INTERVAL = Condition("no_interval", "with no interval")
_SEPARATED = Condition("separated", "if a covariate separates the groups completely")


def _fitted_periods(evidence: Evidence) -> Periods:
    return evidence.strategy.corrected_periods or evidence.strategy.periods


def _fewest_events(evidence: Evidence) -> Measurement:
    periods = _fitted_periods(evidence)
    events, treated = periods.event_counts, periods.sets.treated
    return Measurement(int(min((group @ events).min() for group in (treated, ~treated))))


EVENTS_PER_CELL = Check(
    code="events_per_cell",
    title="Events in each cell",
    measure="Fewest events in any group and period of the headline model",
    kind="cell_events",
    take=_fewest_events,
    warn=(Bound(low=20),),
    fail=(Bound(low=5),),
    if_passed="Each group has enough events in each period.",
    advice="A group has too few events in one period for the interval to hold. Add patients, or lengthen the windows.",
)


MATCHED_TREATED = Check(
    code="matched_treated",
    title="Number of treated patients",
    measure="Treated patients in the headline model",
    kind="matched_treated",
    take=lambda evidence: Measurement(int(_fitted_periods(evidence).sets.treated.sum())),
    warn=(Bound(low=30),),
    fail=(Bound(low=10),),
    if_passed="There are enough treated patients for robust errors.",
    advice="With so few treated patients the robust interval is too narrow. Add patients, or loosen the matching.",
)


def _detectable_hr(evidence: Evidence) -> Measurement:
    se = evidence.strategy.headline.se
    return Measurement(None if se is None else math.exp(_POWER_Z * se), holds=_NO_INTERVAL.when(se is None))


DETECTABLE_HR = Check(
    code="minimum_detectable_hr",
    title="Smallest detectable effect",
    measure="HR (or its inverse) detectable with 80% power, exp(2.80 × se)",
    kind="ratio",
    take=_detectable_hr,
    warn=(Bound(high=2, inclusive=True),),
    fail=(
        Bound(high=10, inclusive=True),
        _NO_INTERVAL,
    ),
    if_passed="The study could detect a halving or doubling of the rate.",
    advice="The study could detect only a large effect, so finding none says little. Add patients or follow-up.",
)


def _unmatched_treated(evidence: Evidence) -> Measurement:
    periods = evidence.strategy.periods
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
    advice=(
        "Many treated patients have no control, and the answer may not hold for them. Match on fewer variables or "
        "wider bands, or add untreated patients."
    ),
)


def _correction_dropped(evidence: Evidence) -> Measurement | str:
    strategy = evidence.strategy
    if strategy.correction is None:
        return "No correction was applied."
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
    advice=(
        "The correction moved many controls' index past their exit, mostly those with many events. Compare with the "
        "risk-set estimate, which drops no controls."
    ),
)


def _imbalance(evidence: Evidence) -> Measurement | str:
    rows = evidence.balance.after
    # Where most patients are at rare levels, pooling them hides any difference.
    pooled = {row.covariate for row in rows if row.level == OTHER_LEVELS and (row.treated or 0) > 0.5}
    comparable = [row for row in rows if row.treated_known and row.control_known and row.covariate not in pooled]
    if not comparable:
        return "No covariate can be compared. Add numeric ones, or text ones with few levels."
    if any(row.smd is None for row in comparable):
        return Measurement(None, holds=_SEPARATED.when(True))
    return Measurement(max(abs(row.smd or 0.0) for row in comparable))


BALANCE = Check(
    code="balance",
    title="Covariate balance",
    measure="Largest absolute standardised difference after matching",
    kind="imbalance",
    take=_imbalance,
    warn=(
        Bound(high=0.1),
        _SEPARATED,
    ),
    if_passed="The groups are alike on the covariates that could be compared.",
    advice=(
        "The groups differ on a covariate. PERR cancels such a difference only if its effect is the same before and "
        "after treatment. Match on it if that is in doubt."
    ),
)


CHECKS = (EVENTS_PER_CELL, MATCHED_TREATED, DETECTABLE_HR, UNMATCHED_TREATED, CORRECTION_DROPPED, BALANCE)
