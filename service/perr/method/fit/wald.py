"""Normal-theory intervals and tests."""

import math
from statistics import NormalDist

from perr.result import Estimate

# Outside these the sandwich has collapsed or blown up, as it does with one patient in a group.
_SMALLEST_SE, _LARGEST_SE = 1e-7, 50.0


def critical_z(alpha: float) -> float:
    return -NormalDist().inv_cdf(alpha / 2)


def two_sided_p(z: float) -> float:
    return math.erfc(abs(z) / math.sqrt(2))


def without_interval(log_hr: float, reason: str | None = None) -> Estimate:
    return Estimate(hr=math.exp(log_hr), log_hr=log_hr, reason=reason)


def wald_estimate(log_hr: float, se: float, confidence_level: float) -> Estimate:
    if not _SMALLEST_SE < se < _LARGEST_SE:
        return without_interval(log_hr, "Too few patients have events for a standard error.")
    margin = critical_z(1 - confidence_level) * se
    return Estimate(
        hr=math.exp(log_hr),
        ci_low=math.exp(log_hr - margin),
        ci_high=math.exp(log_hr + margin),
        log_hr=log_hr,
        se=se,
        p=two_sided_p(log_hr / se),
    )


def z_of(estimate: Estimate) -> float | None:
    if estimate.log_hr is None or estimate.se is None:
        return None
    return estimate.log_hr / estimate.se
