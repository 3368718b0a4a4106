"""The data generator of the paper's supplement S3.1, with staggered entry, death and whole days added.

A Weibull hazard is constant on the clock t ** shape, so waiting times are exponential on that clock.
"""

import numpy as np
import pyarrow as pa

from perr.arrays import Floats, Ints
from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS
from perr.cohort.stream import Stream
from perr.method.compiled import kernel
from perr.ragged import offsets_of
from perr.simulation.hospital import simulate_hospital
from perr.simulation.parameters import Parameters
from perr.simulation.patients import MOST_EVENTS, numbered_ids, too_many_events


def simulate_cohort(parameters: Parameters, random: np.random.Generator) -> Cohort:
    if parameters.hospital:
        return simulate_hospital(parameters, parameters.hospital, random)
    p, n = parameters, parameters.patients
    follow_up = random.uniform(p.tau_min, p.tau_max, n)
    z = (random.random(n) < p.z_probability).astype(np.float64)
    if p.confounder == "binary":
        x = (random.random(n) < p.x_probability).astype(np.float64)
    else:
        x = np.log(random.gamma(p.x_shape, 1 / p.x_shape, n).clip(1e-12))
    frailty = np.exp(random.normal(0, np.sqrt(p.frailty_variance), n))
    treatment_rate = np.exp(p.c0 + p.alpha1 * x + p.z_on_treatment * z + random.normal(0, p.epsilon_sd, n))
    event_rate = 0.5 * np.exp(p.beta0 + p.alpha2 * x + p.z_on_events * z) * frailty

    # Events are drawn as if untreated and as if treated; each counts on its own side of the start.
    expected = event_rate * follow_up**p.k2
    if expected.sum() * (1 + p.hr) > MOST_EVENTS:
        raise too_many_events("beta0")
    off_owner, off_times = _poisson_events(expected, follow_up, p.k2, random)
    on_owner, on_times = _poisson_events(p.hr * expected, follow_up, p.k2, random)
    start = (random.exponential(size=n) / treatment_rate) ** (1 / p.k1)
    _let_events_move_starts(
        off_owner, off_times, float(p.delta), float(p.theta), float(p.later_theta), float(p.k1), start
    )

    exit_ = follow_up
    if p.death_rate:
        death = random.exponential(size=n) / (p.death_rate * frailty).clip(1e-100)
        exit_ = np.minimum(follow_up, np.minimum(death, start) + np.maximum(death - start, 0) / p.death_hr)
    before, after = off_times <= start[off_owner], on_times > start[on_owner]
    owner = np.concatenate([off_owner[before], on_owner[after]])
    times = np.concatenate([off_times[before], on_times[after]])
    order = np.argsort(owner, kind="stable")
    order = order[times[order] <= exit_[owner[order]]]
    owner, times = owner[order], times[order]

    start = np.where(start < exit_, start, np.nan)
    entry = random.uniform(0, p.entry_spread, n)
    if p.whole_days:
        entry, exit_, start, times = np.floor(entry), np.ceil(exit_), np.ceil(start), np.ceil(times)
    return Cohort(
        time_kind="number",
        ids=numbered_ids(n),
        entry=entry,
        exit=entry + exit_,
        treatment_start=entry + start,
        match_set=pa.nulls(n, pa.large_string()),
        streams={EVENTS: Stream(offsets_of(np.bincount(owner, minlength=n)), entry[owner] + times)},
        covariates={"z": pa.array(z)},
    )


def _poisson_events(
    expected: Floats, follow_up: Floats, shape: float, random: np.random.Generator
) -> tuple[Ints, Floats]:
    """Each patient's events in time order, from a process with this many expected over the follow-up."""
    owner = np.repeat(np.arange(len(expected)), random.poisson(expected))
    share = np.sort(owner + random.random(len(owner))) - owner
    return owner, follow_up[owner] * share ** (1 / shape)


@kernel
def _let_events_move_starts(
    owner: Ints, times: Floats, delta: float, first_theta: float, second_theta: float, shape: float, start: Floats
) -> None:
    """Step 3 of S3.1: for δ after each event, the hazard left before treatment is used up θ times as fast."""
    for event in range(len(owner)):
        patient, time = owner[event], times[event]
        if time >= start[patient]:
            continue
        clock = time**shape
        left = start[patient] ** shape - clock
        for theta, until in ((first_theta, time + delta / 2), (second_theta, time + delta)):
            spent = min(left, theta * (until**shape - clock))
            clock += spent / theta
            left -= spent
        start[patient] = (clock + left) ** (1 / shape)
