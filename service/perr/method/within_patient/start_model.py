"""Step 2: a Cox model of who starts treatment, and the weight that it gives each row."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from perr.arrays import Floats, Ints
from perr.design import Design, WithinPatientDesign
from perr.method.fit.wald import wald_estimate
from perr.method.progress import StageProgress, silent
from perr.method.within_patient.day_grid import NEVER, DayGrid, NoEstimateError
from perr.method.within_patient.matrix import Matrix, add_risks, add_weights
from perr.method.within_patient.rows import RiskSets, Rows, form_blocks, form_risk_sets, list_rows
from perr.method.within_patient.terms import EVENT_TERMS, Signal, Terms, signal_key
from perr.result import Estimate, Recency, SignalEffect, SignalSpan, StartModel

_RIDGE = 0.05
_MAX_ITERATIONS, _USUAL_ITERATIONS = 100, 7
_LARGEST_STEP = 3.0
_CONVERGED, _MAY_BE_ROUNDING, _NEAR_ENOUGH = 2e-9, 1e-6, 0.02
_FAST, _LIKELY_LAST = 4, 300
_MANY_ROWS, _SAMPLE_TO_BEGIN_WITH = 300_000, 30  # One row in so many
_SURELY_UPHILL = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class FittedStarts:
    """All that it takes to give any patient a chance of starting on any risk set's day."""

    days: DayGrid
    sets: RiskSets
    gaps: int
    gap_days: int
    stands_for: Floats  # How many patients each one counts as: more than 1 in a sample of the never-treated
    terms: Terms
    coefficients: Floats  # γ
    covariance: Floats  # With 0 for the columns that are not fitted
    baseline: Floats  # d / Σ exp(xγ), for each risk set

    @property
    def washout(self) -> int:
        return self.gaps * self.gap_days

    @property
    def on_comparator(self) -> int:
        """With a comparator treatment, its patients who have a row."""
        return int((self.sets.end - self.sets.first).sum() - self.sets.cases.sum())

    def estimates(self, group: str, confidence_level: float) -> list[Estimate]:
        """The hazard ratio of starting, for each column of a group of terms."""
        columns = self.terms.columns[group]
        pairs = zip(self.coefficients[columns], np.sqrt(np.diag(self.covariance))[columns], strict=True)
        return [wald_estimate(coefficient, error, confidence_level) for coefficient, error in pairs]

    def summary(self, confidence_level: float) -> StartModel:
        gaps, gap_days, step = self.gaps, self.gap_days, self.days.step
        *by_recency, frequency = self.estimates(EVENT_TERMS, confidence_level)
        edges = [0.0, *(-(1 + gap * gap_days) * step for gap in range(gaps + 1))]
        recency = [Recency(**dict(each), start=edges[k + 1], end=edges[k]) for k, each in enumerate(by_recency)]
        signals = [self._signal(name, confidence_level) for name in self.days.signals]
        return StartModel(recency=recency[::-1], frequency=frequency, signals=signals)

    def _signal(self, name: str, confidence_level: float) -> SignalEffect:
        ends = (Signal.edges_for(self.washout, self.gap_days) * self.days.step).tolist()
        spans = zip(self.estimates(signal_key(name), confidence_level), [None, *ends[:-1]], ends, strict=True)
        return SignalEffect(
            name=name, spans=[SignalSpan(**dict(each), start=start, end=end) for each, start, end in spans]
        )


@dataclass(frozen=True, eq=False, repr=False)
class WeightedRows:
    model: FittedStarts
    x: Matrix
    weight: Floats  # v
    set_sums: Floats  # Each risk set's sum of v x
    cases: Ints  # Patients
    case_rows: Ints

    @property
    def rows(self) -> Rows:
        return self.x.rows


def weigh_rows(
    days: DayGrid, design: Design, *, gaps: int, gap_days: int, progress: StageProgress = silent
) -> WeightedRows:
    options = design.within_patient or WithinPatientDesign()
    sets = (form_blocks if design.has_comparator else form_risk_sets)(days, min(gaps * gap_days, days.whole(None)))
    rows = list_rows(sets, options.comparators, design.seed, len(days.signals))
    terms = Terms.of(days, sets, gaps, gap_days)
    stands_for = np.where(days.histories.start == NEVER, 1 / (options.untreated_share or 1), 1.0)
    nothing = np.zeros(len(terms.fitted))
    unfitted = FittedStarts(
        days, sets, gaps, gap_days, stands_for, terms, nothing, np.diag(nothing), np.ones(len(sets))
    )
    everyone = np.arange(len(days))
    if (
        not sets.in_blocks
        and len(rows) > _MANY_ROWS
        and (few := len(rows) // int(sets.cases.sum()) // _SAMPLE_TO_BEGIN_WITH)
    ):
        # A small sample brings the fit most of the way, and the end does not depend on it.
        with suppress(NoEstimateError):
            sample = terms.matrix(sets.day, list_rows(sets, few, 0), everyone)
            unfitted = _fit(unfitted, sample, silent, _NEAR_ENOUGH).model
    return _fit(unfitted, terms.matrix(sets.day, rows, everyone), progress, _CONVERGED)


def without_event_terms(weighted: WeightedRows) -> WeightedRows:
    """The same rows, weighted as if events had no bearing on who starts."""
    model = weighted.model
    terms, x = model.terms.without_events(weighted.x)
    kept, dropped = terms.fitted, model.terms.fitted & ~terms.fitted
    lost = model.covariance[:, dropped]
    covariance = (model.covariance - lost @ np.linalg.solve(lost[dropped], lost.T)) * np.outer(kept, kept)
    near = replace(model, terms=terms, coefficients=model.coefficients * kept, covariance=covariance)
    return _fit(near, x, silent, _CONVERGED)


class _Likelihood:
    """The penalised log likelihood of the start model, on some rows."""

    def __init__(self, model: FittedStarts, x: Matrix) -> None:
        self.model, self.x = model, x
        self.cases = np.flatnonzero(model.sets.is_case)
        self.case_rows = x.rows.offsets[self.cases + 1] - 1
        self._of_cases = x.sum_of_rows(self.case_rows, self.cases, np.ones(len(self.cases)))
        self._others_end = x.rows.offsets[1:] - model.sets.is_case
        self._case_levels = np.arange(len(x.levels))[:, None], x.levels[:, self.case_rows]
        self.baseline = np.empty(0)

    def at(self, coefficients: Floats, weight: Floats) -> tuple[float, Floats]:
        """Its value and its gradient. It sets `baseline`, and each row's `weight` if that has room."""
        x, rows, cases = self.x, self.x.rows, self.model.sets.cases
        of_levels, of_patients = x.risks(coefficients)
        of_patients *= self.model.stands_for
        others = (rows.offsets, self._others_end, rows.risk_set, x.levels, of_levels, of_patients)
        case_set, sampled = rows.risk_set[self.case_rows], 1.0 if rows.stands_for is None else rows.stands_for
        case_risk = of_patients[self.cases] * of_levels[self._case_levels].prod(axis=0)
        (totals,) = rows.summed(lambda part, sums: add_risks(part, *others, sums), len(cases))
        totals = totals * sampled + np.bincount(case_set, case_risk, len(cases))
        self.baseline = cases / totals

        of_sets, patient_sums = self.baseline * sampled, np.empty(len(of_patients))
        (level_sums,) = rows.summed(
            lambda part, sums: add_weights(part, *others, of_sets, sums, patient_sums, weight), x.shape
        )
        case_weight = case_risk * self.baseline[case_set]
        if len(weight):
            weight[self.case_rows] = case_weight
        expected = x.by_column(level_sums, patient_sums) + x.sum_of_rows(self.case_rows, self.cases, case_weight)
        value = self._of_cases @ coefficients - cases @ np.log(totals) - _RIDGE * coefficients @ coefficients
        return float(value), (self._of_cases - expected - 2 * _RIDGE * coefficients) * self.model.terms.fitted

    def covariance(self, weight: Floats) -> tuple[Floats, Floats]:
        """The inverse of its information, and each risk set's sum of v x."""
        cases, fitted = self.model.sets.cases, np.ix_(self.model.terms.fitted, self.model.terms.fitted)
        set_sums, products = self.x.moments(weight, len(cases))
        information = products - set_sums.T @ (set_sums / cases[:, None]) + 2 * _RIDGE * np.eye(self.x.columns)
        covariance = np.zeros_like(information)
        covariance[fitted] = np.linalg.inv(information[fitted])
        return covariance, set_sums


def _fit(model: FittedStarts, x: Matrix, progress: StageProgress, converged: float) -> WeightedRows:
    """Newton's method, from the model's coefficients.

    The information costs several gradients. So while the steps shrink fast it is only updated, by BFGS, from the
    model's own, and it is computed when they do not, and at the end.
    """
    likelihood, weight, no_room = _Likelihood(model, x), np.empty(len(x.rows)), np.empty(0)
    coefficients, covariance, last_size = model.coefficients, model.covariance, np.inf
    has_weights = is_slow = not covariance.any()
    value, gradient = likelihood.at(coefficients, weight if has_weights else no_room)
    for iteration in range(_MAX_ITERATIONS):
        progress(1 - 0.5 ** (2 * iteration / _USUAL_ITERATIONS))
        size = np.abs(covariance @ gradient).max()
        is_slow |= size > last_size / _FAST
        if is_slow or size < converged:
            if not has_weights:
                likelihood.at(coefficients, weight)
            covariance, set_sums = likelihood.covariance(weight)
            size = np.abs(covariance @ gradient).max()
            # Near the top each step is a small part of the last, until all that is left is the rounding of long sums.
            if size < converged or last_size / 2 < size < _MAY_BE_ROUNDING:
                found = replace(model, coefficients=coefficients, covariance=covariance, baseline=likelihood.baseline)
                return WeightedRows(found, x, weight, set_sums, likelihood.cases, likelihood.case_rows)
        step = covariance @ gradient * min(1.0, _LARGEST_STEP / size)
        is_slow = is_slow and size > _NEAR_ENOUGH
        has_weights = is_slow or size < _LIKELY_LAST * converged
        while (trial := likelihood.at(coefficients + step, weight if has_weights else no_room))[0] < value:
            if np.abs(step).max() <= _SURELY_UPHILL:
                break
            step /= 2
        covariance = _updated(covariance, step, gradient - trial[1])
        coefficients, (value, gradient), last_size = coefficients + step, trial, size
    raise NoEstimateError("The start model did not converge. Adjust for fewer covariates.")


def _updated(covariance: Floats, step: Floats, fall: Floats) -> Floats:
    """By BFGS, from the fall in the gradient over a step."""
    if not (curvature := float(step @ fall)) > 0:
        return covariance
    implied = covariance @ fall
    crossed = np.outer(implied, step)
    return np.asarray(
        covariance + ((1 + fall @ implied / curvature) * np.outer(step, step) - crossed - crossed.T) / curvature
    )
