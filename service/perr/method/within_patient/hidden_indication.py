"""Step 7: the estimate if only some patients could ever be treated, and the rate of starting that is its sign."""

import math

import numpy as np

from perr.arrays import Floats, Ints
from perr.method.within_patient.start_model import FittedStarts
from perr.result import HiddenIndication, StartRates

_FEWEST_START_DAYS = 20
_BINS = 10
_MAX_ITERATIONS = 100


def if_hidden_indication(model: FittedStarts, hr: float) -> HiddenIndication | None:
    days, washout = model.days, model.washout
    cases = np.flatnonzero(model.sets.is_case)
    start = days.histories.start[cases]
    recent, earlier = (cases, start - 1 - washout, start), (cases, start - 1 - 3 * washout, start - 1 - washout)
    earlier_events, recent_days = int(days.events_in(*earlier).sum()), days.total_at_risk(*recent)
    if not earlier_events or not recent_days or len(np.unique(start)) < _FEWEST_START_DAYS:
        return None
    if (found := _start_slope(model)) is None:
        return None
    slope, se = found
    rise = int(days.events_in(*recent).sum()) / recent_days * days.total_at_risk(*earlier) / earlier_events
    shift = min(max((washout + 1) * (rise - 1) * min(slope, 0), -300), 300)
    return HiddenIndication(hr=hr * math.exp(shift), start_slope=slope / days.step, start_slope_se=se / days.step)


def start_rates(model: FittedStarts) -> StartRates:
    could_start = _days_that_could_start(model)
    width = math.ceil(np.quantile(could_start[could_start > 0], 0.95) / _BINS)
    edges = width * np.arange(min(_BINS, math.ceil(could_start.max() / width)) + 1)
    days_up_to = [np.minimum(could_start, edge) @ model.stands_for for edge in edges]
    return StartRates(
        edges=((edges + model.washout + 1) * model.days.step).tolist(),
        starts=np.histogram(could_start[model.sets.is_starter], edges + 0.5)[0].tolist(),
        person_time=(np.diff(days_up_to) * model.days.step).tolist(),
    )


def _days_that_could_start(model: FittedStarts) -> Ints:
    """How many days each patient has on which they could have become a starter. A starter did on the last."""
    entry, exit_, start = model.days.histories[:3]
    return np.maximum(np.minimum(start, exit_ - 1) - (entry + model.washout + 1), 0)


def _start_slope(model: FittedStarts) -> tuple[float, float] | None:
    """κ and its error. The strata's intercepts are profiled out, and a patient's days sum as a geometric series."""
    could_start, is_starter = _days_that_could_start(model), model.sets.is_starter
    starts = np.bincount(model.days.stratum, is_starter)
    used = (could_start > 0) & (starts[model.days.stratum] > 0)
    count, own = np.unique(could_start[used].astype(np.float64), return_inverse=True)  # Many share a count of days.
    stratum = np.cumsum(starts > 0)[model.days.stratum[used]] - 1
    offset = (model.terms.of_covariates(model.coefficients) + np.log(model.stands_for))[used]
    starts = starts[starts > 0]
    observed, usual_span = float((could_start[is_starter] - 1).sum()), float(np.median(could_start[is_starter]))

    slope, low, high = 0.0, -math.inf, math.inf
    for _ in range(_MAX_ITERATIONS):
        whole, one = _tilted_uniform(slope * count), _tilted_uniform(np.array([slope]))
        log_total = offset + (np.log(count) + whole[0])[own]
        mean, variance = (count * whole[1] - one[1])[own], (count**2 * whole[2] - one[2])[own]
        largest = np.full(len(starts), -np.inf)
        np.maximum.at(largest, stratum, log_total)
        share = np.exp(log_total - largest[stratum])
        share /= np.bincount(stratum, share)[stratum]
        of_stratum = np.bincount(stratum, share * mean)
        score = observed - float(starts @ of_stratum)
        information = float(starts[stratum] @ (share * (variance + (mean - of_stratum[stratum]) ** 2)))
        if not information > 1e-9:
            return None
        step = min(max(score / information, -3 / usual_span), 3 / usual_span)
        if abs(step) * usual_span < 1e-8:
            return slope + step, 1 / math.sqrt(information)
        low, high = (slope, high) if score > 0 else (low, slope)
        slope = slope + step if low < slope + step < high else (low + high) / 2
    return None


def _tilted_uniform(tilt: Floats) -> tuple[Floats, Floats, Floats]:
    """The log of the integral of exp(tilt u) over (0, 1), and the mean and variance of u with that density."""
    slight = np.abs(tilt) < 1e-2  # There the closed forms lose their digits, and a short series has them all.
    size = np.where(slight, 1.0, np.abs(tilt))
    rest = -np.expm1(-size)
    return (
        np.where(slight, tilt / 2 + tilt**2 / 24, np.maximum(tilt, 0) + np.log(rest / size)),
        0.5 + np.where(slight, tilt / 12 - tilt**3 / 720, np.sign(tilt) * (1 / rest - 1 / size - 0.5)),
        np.where(slight, 1 / 12 - tilt**2 / 240, 1 / size**2 - (1 - rest) / rest**2),
    )
