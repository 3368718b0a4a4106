"""The partial likelihood (equation 2) when every term of the model is a cell, and its maximum.

Arrays are cells × event times. With d tied events, Efron's method has d denominators, the l-th leaving out
the share f = l / d of those with events. Breslow's has the same d denominators with f = 0. With weights, each
denominator counts for the mean weight of the tied events, as in R.
"""

from dataclasses import dataclass

import numpy as np

from perr.arrays import Floats, Ints
from perr.ragged import offsets_of

_MAX_ITERATIONS = 100
_LARGEST_STEP = 2.0
_CONVERGED = 1e-10
_SURELY_UPHILL = 1e-3


@dataclass(frozen=True)
class TieSums:
    """For each event time, the sums over its denominators D of f / D, f / D² and f² / D²."""

    f_inverse: Floats
    f_inverse_squared: Floats
    ff_inverse_squared: Floats


@dataclass(frozen=True)
class Evaluation:
    """The likelihood at one value of the cells' log hazards."""

    risk: Floats
    log_likelihood: float
    score: Floats
    information: Floats
    hazard: Floats  # The sum of 1 / D: the step of the baseline cumulative hazard.
    inverse_squared: Floats  # The sum of 1 / D².
    ties: TieSums | None


class PartialLikelihood:
    def __init__(self, at_risk: Floats, events: Floats, efron_ties: Ints | None) -> None:
        """`efron_ties` is the plain number of events at each time, or None for Breslow's method."""
        self.at_risk = at_risk
        self.events = events
        self.tied = events.sum(axis=0)
        self._cell_events = events.sum(axis=1)
        self._efron = False
        if (tied := efron_ties) is not None and tied.max() > 1:
            self._efron = True
            self._first_of_time = offsets_of(tied)[:-1]
            self._time = np.repeat(np.arange(len(tied)), tied)
            self._share = (np.arange(len(self._time)) - self._first_of_time[self._time]) / tied[self._time]
            self._mean_weight = (self.tied / tied)[self._time]

    def evaluate(self, log_hazard: Floats) -> Evaluation:
        risk = np.exp(log_hazard)
        total = risk @ self.at_risk
        ties = None
        if self._efron:
            denominator = total[self._time] - self._share * (risk @ self.events)[self._time]
            inverse = self._mean_weight / denominator
            squared = inverse / denominator
            log_denominators = self._mean_weight @ np.log(denominator)
            hazard, inverse_squared = self._by_time(inverse), self._by_time(squared)
            ties = TieSums(
                *map(self._by_time, (self._share * inverse, self._share * squared, self._share**2 * squared))
            )
        else:
            log_denominators = self.tied @ np.log(total)
            hazard = self.tied / total
            inverse_squared = hazard / total

        exposure = self.at_risk @ hazard
        products = (self.at_risk * inverse_squared) @ self.at_risk.T
        if ties:
            exposure -= self.events @ ties.f_inverse
            mixed = (self.at_risk * ties.f_inverse_squared) @ self.events.T
            products += (self.events * ties.ff_inverse_squared) @ self.events.T - mixed - mixed.T
        expected = risk * exposure
        return Evaluation(
            risk=risk,
            log_likelihood=float(self._cell_events @ log_hazard - log_denominators),
            score=self._cell_events - expected,
            information=np.diag(expected) - products * risk * risk[:, None],
            hazard=hazard,
            inverse_squared=inverse_squared,
            ties=ties,
        )

    def maximise(self) -> tuple[Floats, Evaluation] | None:
        """Newton's method, holding the first cell's log hazard still. None if it does not converge."""
        # Observed over expected events is nearly the answer, which saves about two steps.
        log_hazard = np.log(self._cell_events / (self.at_risk @ (self.tied / self.at_risk.sum(axis=0))))
        current = self.evaluate(log_hazard)
        step = np.zeros_like(log_hazard)
        for _ in range(_MAX_ITERATIONS):
            try:
                step[1:] = np.linalg.solve(current.information[1:, 1:], current.score[1:])
            except np.linalg.LinAlgError:
                return None
            size = float(np.abs(step).max())
            if not np.isfinite(size):
                return None
            if size < _CONVERGED:
                return log_hazard + step, current
            step *= min(1.0, _LARGEST_STEP / size)
            trial = self.evaluate(log_hazard + step)
            # Near the top, rounding in the likelihood is larger than the gain, so trust the step there.
            while trial.log_likelihood < current.log_likelihood and np.abs(step).max() > _SURELY_UPHILL:
                step /= 2
                trial = self.evaluate(log_hazard + step)
            log_hazard, current = log_hazard + step, trial
        return None

    def _by_time(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._first_of_time)
