"""Step 2: a Cox model of who starts treatment, and the weight that it gives each row."""

from dataclasses import dataclass, replace

import numpy as np

from perr.arrays import Floats, Ints
from perr.design import Design, WithinPatientDesign
from perr.method.compiled import kernel
from perr.method.fit.wald import wald_estimate
from perr.method.progress import StageProgress, silent
from perr.method.within_patient.day_grid import NEVER, DayGrid, NoEstimateError
from perr.method.within_patient.matrix import Matrix, add_product, moments, relative_risks, transposed_product
from perr.method.within_patient.rows import RiskSets, Rows, SetNumbers, form_blocks, form_risk_sets, list_rows
from perr.method.within_patient.terms import EVENT_TERMS, Signal, Terms, signal_key
from perr.result import Estimate, Recency, SignalEffect, SignalSpan, StartModel

_RIDGE = 0.05
_MAX_ITERATIONS, _USUAL_ITERATIONS = 100, 7
_LARGEST_STEP = 3.0
_CONVERGED, _MAY_BE_ROUNDING = 1e-8, 1e-4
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
    rows: Rows
    x: Matrix
    weight: Floats  # v
    cases: Ints  # Patients
    case_rows: Ints

    def centre(self, values: Floats) -> None:
        """Take each risk set's weighted mean off its rows' values."""
        _centre(self.rows.risk_set, self.weight, self.model.sets.cases, values)

    def residualise(self, values: Floats) -> None:
        """Leave what the risk sets and the terms do not explain, which is e′ − ê of step 5."""
        self.centre(values)
        products = transposed_product(self.x, self.weight, values, len(self.model.coefficients))
        add_product(self.x, -(self.model.covariance @ products), values)
        self.centre(values)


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
    return _fit(unfitted, rows, terms.matrix(sets.day, rows, np.arange(len(days))), progress)


def without_event_terms(weighted: WeightedRows) -> WeightedRows:
    """The same rows, weighted as if events had no bearing on who starts."""
    terms, x = weighted.model.terms.without_events(weighted.x)
    model = replace(weighted.model, terms=terms, coefficients=weighted.model.coefficients * terms.fitted)
    return _fit(model, weighted.rows, x, silent)


def _fit(model: FittedStarts, rows: Rows, x: Matrix, progress: StageProgress) -> WeightedRows:
    """By Newton's method, from the model's coefficients."""
    sets, terms = model.sets, model.terms
    cases = np.flatnonzero(sets.is_case)
    case_rows = rows.offsets[cases + 1] - 1
    columns, fitted = len(terms.fitted), np.ix_(terms.fitted, terms.fitted)

    weight, totals = np.zeros(len(rows)), np.empty(len(sets))
    weight[case_rows] = 1
    of_cases = transposed_product(x, weight, weight, columns)

    def set_weights(coefficients: Floats) -> float:
        """Returns the penalised log likelihood."""
        relative_risks(x, coefficients, weight, model.stands_for)
        if rows.stands_for is not None:
            own = weight[case_rows]
            np.multiply(weight, rows.stands_for[rows.risk_set], out=weight)
            weight[case_rows] = own
        _normalise(rows.risk_set, sets.cases, totals, weight)
        return float(of_cases @ coefficients - sets.cases @ np.log(totals) - _RIDGE * coefficients @ coefficients)

    coefficients, covariance = model.coefficients, np.zeros((columns, columns))
    likelihood, last_size = set_weights(coefficients), np.inf
    for iteration in range(_MAX_ITERATIONS):
        progress(1 - 0.5 ** (2 * iteration / _USUAL_ITERATIONS))
        set_sums, products = moments(x, weight, len(sets), columns)
        information = products - set_sums.T @ (set_sums / sets.cases[:, None])
        covariance[fitted] = np.linalg.inv((information + 2 * _RIDGE * np.eye(columns))[fitted])
        step = covariance @ (of_cases - set_sums.sum(axis=0) - 2 * _RIDGE * coefficients)
        size = np.abs(step).max()
        # Near the top each step is about the square of the last, until all that is left is the rounding of long sums.
        if size < _CONVERGED or last_size / 2 < size < _MAY_BE_ROUNDING:
            found = replace(model, coefficients=coefficients, covariance=covariance, baseline=sets.cases / totals)
            return WeightedRows(found, rows, x, weight, cases, case_rows)
        step *= min(1.0, _LARGEST_STEP / size)
        while (trial := set_weights(coefficients + step)) < likelihood and np.abs(step).max() > _SURELY_UPHILL:
            step /= 2
        coefficients, likelihood, last_size = coefficients + step, trial, size
    raise NoEstimateError("The start model did not converge. Adjust for fewer covariates.")


@kernel
def _normalise(risk_set: SetNumbers, cases: Ints, totals: Floats, weight: Floats) -> None:
    totals[:] = 0
    for row in range(len(weight)):
        totals[risk_set[row]] += weight[row]
    factor = cases / totals
    for row in range(len(weight)):
        weight[row] *= factor[risk_set[row]]


@kernel
def _centre(risk_set: SetNumbers, weight: Floats, cases: Ints, values: Floats) -> None:
    means = np.zeros(len(cases))
    for row in range(len(values)):
        means[risk_set[row]] += weight[row] * values[row]
    means /= cases
    for row in range(len(values)):
        values[row] -= means[risk_set[row]]
