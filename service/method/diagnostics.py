"""Grade an analysis on each check, and give a verdict on whether to trust its headline."""

import math

import numpy as np

from service.design import Design
from service.method import checks
from service.method.assumptions import index_day_pile_up, post_follow_up, prior_trend
from service.method.balance import OTHER_LEVELS
from service.method.periods import Periods
from service.method.strategy import Strategy
from service.result import Balance, Diagnostic, Estimate, Notice, RiskSetEstimates, Verdict

_POWER_Z = 2.80  # 1.96 for a two-sided 5% test, and 0.84 for 80% power.


def diagnose(
    strategy: Strategy,
    design: Design,
    *,
    balance: Balance,
    risk_set: RiskSetEstimates | None,
    edt_warnings: list[Notice],
) -> list[Diagnostic]:
    return [
        *_size(strategy.corrected_periods or strategy.periods),
        _detectable_hr(strategy.headline),
        _unmatched_treated(strategy.periods),
        _correction_dropped(strategy),
        _balance(balance),
        *check_assumptions(strategy, design),
        _edt_search(strategy, edt_warnings),
        _agreement(strategy.headline, risk_set),
    ]


def check_assumptions(strategy: Strategy, design: Design) -> list[Diagnostic]:
    return [_prior_trends(strategy, design), _pile_up(strategy.periods, design), _follow_up(strategy.periods)]


def verdict(diagnostics: list[Diagnostic]) -> Verdict:
    failed, warned, skipped = (
        [each for each in diagnostics if each.status == status] for status in ("fail", "warn", "not_evaluated")
    )

    def titles(group: list[Diagnostic]) -> str:
        return "; ".join(each.title[0].lower() + each.title[1:] for each in group)

    if failed:
        summary = f"Do not rely on this estimate as it stands. Failed checks: {titles(failed)}."
        summary += f" Warnings: {titles(warned)}." if warned else ""
    elif warned:
        summary = f"Read this estimate with caution. Checks that warn: {titles(warned)}."
    else:
        summary = "No check found a reason to doubt this estimate. It still rests on assumptions that data cannot test."
        summary += f" Not evaluated: {titles(skipped)}." if skipped else ""
    return Verdict(
        status="fail" if failed else "warn" if warned else "pass",
        summary=summary,
        concerns=[each.code for each in failed + warned],
    )


def _fold(ratio: float) -> float:
    return max(ratio, 1 / ratio)


def _size(periods: Periods) -> list[Diagnostic]:
    events, treated = periods.event_counts, periods.sets.treated
    fewest = int(min((group @ events).min() for group in (treated, ~treated)))
    patients = int(treated.sum())
    return [
        checks.EVENTS_PER_CELL.graded(fewest, warn=fewest < checks.EVENTS_PER_CELL.threshold, fail=fewest < 5),
        checks.MATCHED_TREATED.graded(patients, warn=patients < checks.MATCHED_TREATED.threshold, fail=patients < 10),
    ]


def _detectable_hr(headline: Estimate) -> Diagnostic:
    check = checks.DETECTABLE_HR
    if headline.se is None:
        return check.graded(None, warn=True, fail=True)
    hr = math.exp(_POWER_Z * headline.se)
    return check.graded(hr, warn=hr >= check.threshold, fail=hr >= 10)


def _unmatched_treated(periods: Periods) -> Diagnostic:
    eligible = int(periods.timeline.treated.sum())
    share = (eligible - int(periods.sets.treated.sum())) / eligible
    return checks.UNMATCHED_TREATED.graded(share, warn=share > checks.UNMATCHED_TREATED.threshold, fail=share > 0.5)


def _correction_dropped(strategy: Strategy) -> Diagnostic:
    check = checks.CORRECTION_DROPPED
    if strategy.correction is None:
        return check.not_evaluated("No correction was applied.")
    kept, sets = strategy.correction.sets, int(strategy.periods.sets.treated.sum())
    share = (sets - int(np.count_nonzero(np.bincount(kept.match_set[~kept.treated])))) / sets
    return check.graded(share, warn=share > check.threshold, fail=share > 0.3)


def _balance(balance: Balance) -> Diagnostic:
    check = checks.BALANCE
    # Where most patients are at rare levels, pooling them hides any difference.
    pooled = {row.covariate for row in balance.after if row.level == OTHER_LEVELS and (row.treated or 0) > 0.5}
    comparable = [
        row for row in balance.after if row.treated_known and row.control_known and row.covariate not in pooled
    ]
    if not comparable:
        return check.not_evaluated("No covariate can be compared. Add numeric ones, or text ones with few levels.")
    if any(row.smd is None for row in comparable):  # A covariate separates the groups completely.
        return check.graded(None, warn=True)
    largest = max(abs(row.smd or 0.0) for row in comparable)
    return check.graded(largest, warn=largest > check.threshold)


def _prior_trends(strategy: Strategy, design: Design) -> Diagnostic:
    check, trend = checks.PRIOR_TRENDS, prior_trend(strategy, design)
    if trend.hr is None or trend.p is None:
        return check.not_evaluated(f"{trend.reason} A longer prior period would allow the check.")
    # Stricter than 5%, since EDT leaves a slight trend even where the assumption holds.
    fold = _fold(trend.hr)
    return check.graded(trend.hr, warn=fold > check.threshold and trend.p < 0.02, fail=fold > 1.25 and trend.p < 0.001)


def _pile_up(periods: Periods, design: Design) -> Diagnostic:
    check = checks.PILE_UP
    test = index_day_pile_up(periods, design, check.threshold)
    if test is None:
        return check.not_evaluated("The treated have no events near the index.")
    return check.graded(
        test.ratio,
        warn=test.p < 0.05,
        fail=test.ratio > 5 and test.p < 0.001,
    )


def _follow_up(periods: Periods) -> Diagnostic:
    check, test = checks.FOLLOW_UP, post_follow_up(periods)
    if test is None:
        return check.not_evaluated("There are too few matched sets to compare.")
    # More room above 1: with staggered entry the treated tend to be earlier in their follow-up than controls.
    ratio = test.ratio if test.p < 0.05 else 1.0
    return check.graded(test.ratio, warn=not check.threshold <= ratio <= 1.25, fail=_fold(ratio) > 2)


def _edt_search(strategy: Strategy, warnings: list[Notice]) -> Diagnostic:
    edt = strategy.edt
    # A user who gives δ = 0 vouches for it, unless the gaps say otherwise.
    in_doubt = edt.detected or bool(edt.delta) or not (edt.testable or edt.delta_given)
    left_uncorrected = in_doubt and strategy.corrected is None
    return checks.EDT_SEARCH.graded(len(warnings), warn=bool(warnings), fail=left_uncorrected)


def _agreement(headline: Estimate, risk_set: RiskSetEstimates | None) -> Diagnostic:
    check = checks.AGREEMENT
    if risk_set is None:
        return check.not_evaluated("The design skips the risk-set estimator.")
    second = risk_set.perr
    if headline.log_hr is None or headline.se is None or second.log_hr is None or second.se is None:
        return check.not_evaluated("One of the two estimates has no interval.")
    # The two share their patients, so their difference varies less than either; the larger error is a safe bound.
    difference = headline.log_hr - second.log_hr
    apart = abs(difference) > max(math.log(check.threshold), 1.96 * max(headline.se, second.se))
    z_values = (headline.log_hr / headline.se, second.log_hr / second.se)
    return check.graded(math.exp(difference), warn=apart, fail=min(z_values) < -1.96 and max(z_values) > 1.96)
