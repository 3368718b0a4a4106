"""Empirical calibration: widen and shift an estimate by the error seen where the true HR is known to be 1."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from perr.arrays import Floats
from perr.design import Design
from perr.errors import NotAnalysableError
from perr.method.fit.wald import wald_estimate
from perr.result import Estimate
from perr.result.outcomes import ACCEPTABLE_ERROR, Calibration, LeftOutControl, SystematicError, UsedControl

FEWEST_CONTROLS = 5

# These choose what else is reported, or which random numbers are drawn. They cannot change an estimate's bias.
_BESIDE_THE_ESTIMATE = {
    *("seed", "bootstrap", "confidence_level", "matching.repeats", "sensitivity", "placebo_draws", "subgroups"),
    *("treatment_name", "outcome_name", "comparator_name", "amount_name"),
    *("outcome", "other_outcomes", "negative_controls", "amount", "subgroup_bands"),
}
_OF_ONE_ESTIMATOR = {"risk_set", "within_patient"}


def calibrate(target: Estimate, controls: Mapping[str, Estimate], confidence_level: float) -> Calibration:
    if target.log_hr is None or target.se is None:
        raise NotAnalysableError("not_estimable", f"The analysis has no estimate to calibrate. {target.reason}")
    used, left_out = [], []
    for name, control in controls.items():
        if control.log_hr is None or control.se is None:
            left_out.append(LeftOutControl(id=name, reason=control.reason or "It has no standard error."))
        else:
            used.append(UsedControl(id=name, log_hr=control.log_hr, se=control.se))
    if len(used) < FEWEST_CONTROLS:
        detail = f"Calibration needs {FEWEST_CONTROLS} negative controls with an estimate, and has {len(used)}."
        raise NotAnalysableError("too_few_controls", " ".join([detail, *(f"{c.id}: {c.reason}" for c in left_out)]))

    log_hrs, errors = np.array(sorted((control.log_hr, control.se) for control in used)).T
    mean, sd = fit_systematic_error(log_hrs, errors)
    expected = _mean_absolute(mean, sd)
    return Calibration(
        calibrated=wald_estimate(target.log_hr - mean, math.hypot(target.se, sd), confidence_level),
        uncalibrated=Estimate(**target.model_dump(include=set(Estimate.model_fields))),
        systematic_error=SystematicError(
            mean=mean,
            sd=sd,
            expected_absolute=expected,
            status="pass" if expected < ACCEPTABLE_ERROR else "fail",
        ),
        controls=used,
        left_out=left_out,
    )


def design_differences(target: Design, control: Design, estimator: str, *, is_headline: bool) -> list[str]:
    """The fields that could give a control another bias than the target has."""
    unused = _BESIDE_THE_ESTIMATE | (_OF_ONE_ESTIMATOR - {estimator}) | (set() if is_headline else {"headline"})

    def differing(ours: Any, theirs: Any, path: str) -> Iterator[str]:
        if path in unused:
            return
        if isinstance(ours, dict) and isinstance(theirs, dict) and path != "matching.bands":
            for name in ours:
                yield from differing(ours[name], theirs[name], f"{path}.{name}".lstrip("."))
        elif set(ours) != set(theirs) if isinstance(ours, list) and isinstance(theirs, list) else ours != theirs:
            yield path

    return list(differing(target.model_dump(), control.model_dump(), ""))


def fit_systematic_error(log_hrs: Floats, errors: Floats) -> tuple[float, float]:
    """The mean and sd that maximise the likelihood of log HR ~ N(mean, sd² + se²).

    The profile in sd can have several peaks, one often at 0, so search a grid and zoom in on its best point.
    """
    low, high = 0.0, float(np.ptp(log_hrs))
    for _ in range(4):
        sds = np.linspace(low, high, 401)
        precision = 1 / (sds[:, None] ** 2 + errors**2)
        means = precision @ log_hrs / precision.sum(axis=1)
        deviance = (precision * (log_hrs - means[:, None]) ** 2 - np.log(precision)).sum(axis=1)
        best = int(deviance.argmin())
        low, high = sds[max(best - 1, 0)], sds[min(best + 1, len(sds) - 1)]
    # The profile is flat at 0, where rounding alone picks among the nearest points.
    return float(means[best]), float(sds[best]) if sds[best] > 1e-6 else 0.0


def _mean_absolute(mean: float, sd: float) -> float:
    if sd == 0:
        return abs(mean)
    z = mean / sd
    return sd * math.sqrt(2 / math.pi) * math.exp(-z * z / 2) + mean * math.erf(z / math.sqrt(2))
