"""The original PERR: a Cox model of time to first event in each period, and a bootstrap for their ratio."""

import math

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.design import Design
from perr.method.compiled import kernel
from perr.method.estimators.estimator import Estimator, FitInputs
from perr.method.fit.wald import two_sided_p, without_interval
from perr.method.periods import POST, PRIOR, Periods
from perr.method.progress import StageProgress, silent
from perr.result import Estimate, Notice, PerrEstimates

_BOOTSTRAP_STREAM = 1
_DRAWS_AT_ONCE = 30_000  # Few enough to stay in the processor's cache


class _FirstEventModel:
    """One period's two-group model. A bootstrap replicate only changes how many copies each patient has."""

    def __init__(self, periods: Periods, period: int, efron: bool) -> None:
        first = periods.next_event[:, period]
        self._has_event = periods.next_event[:, period + 1] > first
        stop_tick = periods.edge_ticks[:, period + 1].copy()
        stop_tick[self._has_event] = periods.timeline.event_ticks[first[self._has_event]]
        is_event_time = np.zeros(len(periods.timeline.clock) + 1, dtype=np.int64)
        is_event_time[stop_tick[self._has_event]] = 1
        times_up_to = np.cumsum(is_event_time)
        # Only a pause that runs on into the period comes before its first event.
        start_tick, paused = periods.edge_ticks[:, period].copy(), periods.paused
        begin, end = periods.timeline.clock.tick(np.stack([paused.begin, paused.end]))
        runs_on = (paused.period == period) & (begin <= start_tick[paused.row])
        np.maximum.at(start_tick, paused.row[runs_on], end[runs_on])
        self._start, self._stop = times_up_to[np.minimum(start_tick, stop_tick)], times_up_to[stop_tick]
        self._treated = periods.sets.treated
        self._weight = periods.sets.weight
        self._least_weight = float(self._weight.min(initial=1))
        self._scratch = np.empty((times_up_to[-1] + 1, 5 if efron else 4))
        self._name = periods.names[period]

    def log_hrs(self, copies: Ints, guess: float = 0.0) -> Floats:
        """One for each row of `copies`, and NaN where it is infinite or undefined."""
        found = np.full(len(copies), np.nan)
        rows = (self._start, self._stop, self._has_event, self._treated, self._weight, self._least_weight)
        _fit_each(*rows, copies, self._scratch, guess, found)
        return found

    def why_not_estimable(self) -> str:
        for group, members in (("controls", ~self._treated), ("treated", self._treated)):
            if not self._has_event[members].any():
                return f"The {group} have no events in {self._name}."
        return f"In {self._name}, one group's first events all come when nobody in the other is at risk."


def original_perr(periods: Periods, design: Design, progress: StageProgress = silent) -> tuple[PerrEstimates, int]:
    """The estimates, and the number of bootstrap replicates in which the ratio had no finite value."""
    models = [_FirstEventModel(periods, period, design.ties == "efron") for period in (PRIOR, POST)]
    patients = len(periods.sets)
    point = [float(model.log_hrs(np.ones((1, patients), dtype=np.int64))[0]) for model in models]

    random = np.random.default_rng([design.seed, _BOOTSTRAP_STREAM])
    replicates = np.full((2, design.bootstrap), np.nan)
    at_once = max(1, _DRAWS_AT_ONCE // max(patients, 1))
    for first in range(0, design.bootstrap, at_once):
        progress(first / design.bootstrap)
        copies = _count_copies(random.integers(patients, size=(min(at_once, design.bootstrap - first), patients)))
        for period, model in enumerate(models):
            if not math.isnan(point[period]):
                replicates[period, first : first + at_once] = model.log_hrs(copies, point[period])

    prior, post = (
        Estimate(reason=model.why_not_estimable())
        if math.isnan(log_hr)
        else _percentile_estimate(log_hr, draws, design.confidence_level)
        for model, log_hr, draws in zip(models, point, replicates, strict=True)
    )
    if prior.hr is None or post.hr is None:
        reason = prior.reason if prior.hr is None else post.reason
        return PerrEstimates(perr=Estimate(reason=reason), prior=prior, post=post), 0
    ratios = replicates[POST] - replicates[PRIOR]
    perr = _percentile_estimate(point[POST] - point[PRIOR], ratios, design.confidence_level)
    return PerrEstimates(perr=perr, prior=prior, post=post), int(np.isnan(ratios).sum())


def _fit(inputs: FitInputs, progress: StageProgress) -> PerrEstimates:
    estimates, failed = original_perr(inputs.strategy.periods, inputs.design, progress)
    if failed:
        message = (
            "Some bootstrap replicates of the original PERR had no finite value, and count as extreme in both "
            "tails. Rely on the Andersen-Gill estimate."
        )
        inputs.warnings.append(Notice(code="bootstrap_replicates_failed", message=message, count=failed))
    return estimates


ORIGINAL = Estimator(
    key="original",
    label="Original PERR",
    gloss="two Cox models",
    fit=_fit,
    stage="bootstrap",
    cost=lambda design: design.bootstrap / 50,
)


def _percentile_estimate(log_hr: float, draws: Floats, confidence_level: float) -> Estimate:
    if not len(draws):
        return without_interval(log_hr, "No interval: the design asks for no bootstrap.")
    finite = np.sort(draws[~np.isnan(draws)])
    # Leaving out the replicates with no finite value would narrow the interval: count them in each tail.
    rank = (1 - confidence_level) / 2 * (len(draws) - 1) - (len(draws) - len(finite))
    if rank < 0 or np.ptp(finite) < 1e-9:
        return without_interval(log_hr, "No interval: there are too few events, or bootstrap replicates.")
    low, high = np.interp([rank, len(finite) - 1 - rank], np.arange(len(finite)), finite)
    se = float(finite.std(ddof=1))
    return Estimate(
        hr=math.exp(log_hr),
        ci_low=math.exp(low),
        ci_high=math.exp(high),
        log_hr=log_hr,
        se=se,
        p=two_sided_p(log_hr / se),
    )


@kernel
def _count_copies(drawn: Ints) -> Ints:
    copies = np.zeros_like(drawn)
    for replicate in range(len(drawn)):
        for patient in drawn[replicate]:
            copies[replicate, patient] += 1
    return copies


@kernel
def _fit_each(
    start: Ints,
    stop: Ints,
    has_event: Flags,
    treated: Flags,
    weight: Floats,
    least_weight: float,
    copies: Ints,
    counts: Floats,
    guess: float,
    found: Floats,
) -> None:
    for replicate in range(len(copies)):
        counts[:] = 0
        if _tally(start, stop, has_event, treated, weight, least_weight, copies[replicate], counts):
            found[replicate] = _solve(counts, guess)


@kernel
def _tally(
    start: Ints,
    stop: Ints,
    has_event: Flags,
    treated: Flags,
    weight: Floats,
    least_weight: float,
    copies: Ints,
    counts: Floats,
) -> bool:
    """Fill each time's row with controls and treated at risk, then their events. True if the HR is finite.

    For Efron's method a fifth column takes the plain number of events.
    """
    for row in range(len(start)):
        group, mass = int(treated[row]), weight[row] * copies[row]
        counts[start[row], group] += mass
        event = int(has_event[row])  # Those with an event leave in the sweep below, which spares a third look-up.
        counts[stop[row] - event, group + 2 * event] += mass * (2 * event - 1)
        if counts.shape[1] > 4:
            counts[stop[row] - 1, 4] += copies[row] * has_event[row]
    controls = treated_at_risk = 0.0
    bounded_above = bounded_below = False
    for time in range(len(counts)):
        controls += counts[time, 0]
        treated_at_risk += counts[time, 1]
        # Rounding must not leave a sliver of a patient in an empty group.
        counts[time, 0], counts[time, 1] = controls * (controls > least_weight / 2), treated_at_risk
        bounded_above |= counts[time, 2] * treated_at_risk > 0
        bounded_below |= counts[time, 3] * counts[time, 0] > 0
        controls -= counts[time, 2]
        treated_at_risk -= counts[time, 3]
    return bounded_above and bounded_below


@kernel
def _solve(counts: Floats, log_hr: float) -> float:
    """Newton's method on the score, which falls as the HR rises, so a bracket keeps it safe."""
    low, high = -math.inf, math.inf
    for _ in range(200):
        hr = math.exp(log_hr)
        score = information = 0.0
        for time in range(len(counts)):
            tied = counts[time, 2] + counts[time, 3]
            score += counts[time, 3]
            if counts.shape[1] == 4:  # Breslow's. Skipping the times without events would cost more than it saves.
                treated = hr * counts[time, 1]
                share = treated / (treated + counts[time, 0] + (tied == 0))
                score -= tied * share
                information += tied * share * (1 - share)
                continue
            denominators = int(counts[time, 4])
            events_each = tied / denominators
            for denominator in range(denominators):
                gone = denominator / denominators
                treated = hr * (counts[time, 1] - gone * counts[time, 3])
                share = treated / (treated + counts[time, 0] - gone * counts[time, 2])
                score -= events_each * share
                information += events_each * share * (1 - share)
        step = min(max(score / information, -2.0), 2.0)
        if abs(step) < 1e-6:  # The error left after this step is about its square.
            return log_hr + step
        low, high = (log_hr, high) if score > 0 else (low, log_hr)
        log_hr = log_hr + step if low < log_hr + step < high else (low + high) / 2
    return math.nan
