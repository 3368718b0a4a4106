"""What outcomes that the treatment cannot affect say, together, of the bias of those that it can."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from perr.arrays import Floats
from perr.design import Approach
from perr.errors import NotAnalysableError
from perr.method.calibration import calibrate, fit_systematic_error
from perr.method.fit.wald import critical_z, wald_estimate
from perr.result import CalibratedEstimate, Estimate, HeadlineEstimator


@dataclass(frozen=True, eq=False, repr=False)
class NegativeControl:
    name: str
    estimates: dict[Approach, Estimate]  # One with too few events has only a reason.
    influence: Floats | None = None  # On its within-patient estimate, for each patient of the cohort


@dataclass(frozen=True)
class Agreement:
    mean: Estimate
    scatter: float  # The standard deviation of their true log HRs
    scatter_p: float


def agreement(controls: Sequence[NegativeControl], approach: Approach, level: float) -> Agreement | None:
    usable = [each for each in controls if each.estimates[approach].se is not None]
    if not usable:
        return None
    found = [each.estimates[approach] for each in usable]
    log_hr, se = np.array([(each.log_hr, each.se) for each in found], dtype=np.float64).T
    # The error that the interval implies allows for few degrees of freedom.
    implied = np.log([(each.ci_high or 1) / (each.ci_low or 1) for each in found]) / (2 * critical_z(1 - level))
    weight = implied**-2 / (implied**-2).sum()
    mean, error = float(weight @ log_hr), math.hypot(*weight * implied)
    influences = [each.influence for each in usable if each.influence is not None]
    if approach == "within_patient" and len(influences) == len(usable):  # Controls that share events err together.
        together = sum(share * each for share, each in zip(weight * implied / se, influences, strict=True))
        error = float(np.linalg.norm(together))
    p = float(chdtrc(len(usable) - 1, (((log_hr - mean) / implied) ** 2).sum())) if len(usable) > 1 else 1.0
    return Agreement(wald_estimate(mean, error, level), fit_systematic_error(log_hr, implied)[1], p)


def calibrated(
    target: Estimate, estimator: HeadlineEstimator, controls: Sequence[NegativeControl], level: float
) -> CalibratedEstimate | None:
    """None without an interval to calibrate, or with too few usable controls."""
    approach: Approach = "within_patient" if estimator == "within_patient" else "paper"
    try:
        found = calibrate(target, {each.name: each.estimates[approach] for each in controls}, level)
    except NotAnalysableError:
        return None
    return CalibratedEstimate(**dict(found), estimator=estimator)
