"""Intervals and tests."""

import math
from statistics import NormalDist

from scipy.special import bdtrc, stdtr, stdtrit

from perr.arrays import Floats
from perr.result import Estimate

# Outside these the sandwich has collapsed or blown up, as it does with one patient in a group.
_SMALLEST_SE, _LARGEST_SE = 1e-7, 50.0
_LARGEST_MARGIN = 300.0
_NO_ERROR = "Too few patients have events for a standard error."


def critical_z(alpha: float) -> float:
    return -NormalDist().inv_cdf(alpha / 2)


def two_sided_p(z: float) -> float:
    return math.erfc(abs(z) / math.sqrt(2))


def without_interval(log_hr: float, reason: str | None = None) -> Estimate:
    return Estimate(hr=math.exp(log_hr), log_hr=log_hr, reason=reason)


def wald_estimate(log_hr: float, se: float, confidence_level: float) -> Estimate:
    if not _SMALLEST_SE < se < _LARGEST_SE:
        return without_interval(log_hr, _NO_ERROR)
    return _estimate(log_hr, se, critical_z(1 - confidence_level) * se, two_sided_p(log_hr / se))


def _estimate(log_hr: float, se: float, margin: float, p: float) -> Estimate:
    return Estimate(
        hr=math.exp(log_hr),
        ci_low=math.exp(log_hr - margin),
        ci_high=math.exp(log_hr + margin),
        log_hr=log_hr,
        se=se,
        p=p,
    )


def student_error(influence: Floats, confidence_level: float) -> tuple[float, float, float]:
    """The error, the interval's half width and the degrees of freedom, which are few if a few patients dominate."""
    squares = influence * influence
    variance = float(squares.sum())
    freedom = 1 / float(((squares / variance) ** 2).sum()) if variance > 0 else 1.0
    se = math.sqrt(variance)
    return se, -float(stdtrit(freedom, (1 - confidence_level) / 2)) * se, freedom


def student_estimate(log_hr: float, influence: Floats, confidence_level: float) -> Estimate:
    se, margin, freedom = student_error(influence, confidence_level)
    if not _SMALLEST_SE < se < _LARGEST_SE or margin > _LARGEST_MARGIN:
        return without_interval(log_hr, _NO_ERROR)
    return _estimate(log_hr, se, margin, 2 * float(stdtr(freedom, -abs(log_hr) / se)))


def z_of(estimate: Estimate) -> float | None:
    if estimate.log_hr is None or estimate.se is None:
        return None
    return estimate.log_hr / estimate.se


def binomial_tail(successes: int, trials: int, chance: float) -> float:
    """P(X ≥ successes)."""
    return float(bdtrc(successes - 1, trials, min(chance, 1.0))) if successes else 1.0
