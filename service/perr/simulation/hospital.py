"""Hospital-like cohorts. Each day, in this order, a patient may have an event, start treatment, and die."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from perr.arrays import Floats, Ints
from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS
from perr.cohort.stream import Stream
from perr.errors import NotAnalysableError
from perr.method.compiled import kernel
from perr.ragged import offsets_of
from perr.simulation.parameters import Hospital, Parameters
from perr.simulation.patients import MOST_EVENTS, numbered_ids

_MEAN_OF_TRAITS = 1.7  # Of exp(0.5 x + 0.5 z), so that `event_rate` is about that of a patient of frailty 1
_SETTLING_DAYS, _AGE_TREND_DAYS, _YEAR = 120, 500, 365
_DIP = (700, 850)
_BURST_DAYS, _DANGER_DAYS, _HIGH_USE_DAYS = 30, 14, 180
_INDICATED_EVENTS = 2
_DECLINE = 3


class _Patients(NamedTuple):
    entry: Ints
    follow_up: Ints
    event_chance: Floats
    event_growth: Floats  # The factor by which that chance changes from day to day
    start_chance: Floats
    death_chance: Floats
    declines_after: Floats


class _Course(NamedTuple):
    settling: Floats  # A factor on events, by days since entry
    calendar: Floats  # And by day
    hr: float
    theta: float
    delta: float
    same_day_theta: float
    high_use_theta: float
    launch_day: float
    burst: float
    stay: float
    treated_stay: float
    death_hr: float
    death_after_event: float


def simulate_hospital(p: Parameters, h: Hospital, random: np.random.Generator) -> Cohort:
    n = p.patients
    entry = random.integers(int(p.entry_spread), size=n, endpoint=True)
    follow_up = random.integers(int(p.tau_min), int(p.tau_max), size=n, endpoint=True)
    site = random.integers(h.sites or 2, size=n)
    z = site % 2 == 1 if h.sites else random.random(n) < p.z_probability
    x, age = random.random(n) < p.x_probability, random.normal(size=n)
    frailty = np.exp(random.normal(0, np.sqrt(p.frailty_variance), n))
    indicated = random.random(n) < h.indicated_share
    unlike = z & h.unlike_strata
    sicker = np.where(indicated & (h.indicated_share < 1), _INDICATED_EVENTS, 1) / _MEAN_OF_TRAITS
    traits_on_start = np.exp(p.alpha1 * x + p.z_on_treatment * z + h.age_on_treatment * age)
    patients = _Patients(
        entry=entry,
        follow_up=follow_up,
        event_chance=h.event_rate * frailty * np.exp(p.alpha2 * x + p.z_on_events * z) * sicker,
        event_growth=np.exp(h.age_trend * age / _AGE_TREND_DAYS + unlike / _YEAR),
        start_chance=h.start_rate * traits_on_start * indicated * np.where(unlike, frailty, 1),
        death_chance=p.death_rate * frailty,
        declines_after=random.exponential(size=n) / h.decline_rate if h.decline_rate else np.full(n, np.inf),
    )
    day = np.arange(entry.max() + follow_up.max() + 1)
    in_dip = (day >= _DIP[0]) & (day < _DIP[1])
    course = _Course(
        settling=1 + h.entry_peak * np.exp(-day / _SETTLING_DAYS),
        calendar=np.exp(h.season * np.sin(2 * np.pi * day / _YEAR)) * np.where(in_dip, h.dip, 1.0),
        hr=float(p.hr),
        theta=float(p.theta),
        delta=float(p.delta),
        same_day_theta=float(h.same_day_theta),
        high_use_theta=float(h.high_use_theta),
        launch_day=float(h.launch_day),
        burst=float(h.burst),
        stay=float(h.stay),
        treated_stay=float(h.stay if h.treated_stay is None else h.treated_stay),
        death_hr=float(p.death_hr),
        death_after_event=float(h.death_after_event),
    )

    exit_, start, counts = np.empty(n), np.empty(n), np.zeros(n, dtype=np.int64)
    times, ends = np.empty((2, min(int(follow_up.sum()), MOST_EVENTS)))  # Only what is filled takes memory.
    if not _live(patients, course, np.sqrt(course.settling), random, exit_, start, counts, times, ends):
        raise NotAnalysableError(
            "too_many_events",
            f"These parameters give over {MOST_EVENTS:,} events. Lower `hospital.event_rate` or `patients`.",
        )
    total = counts.sum()
    recorded = {"age": age, "indicated": indicated, "site": site, "z": z}
    return Cohort(
        time_kind="number",
        ids=numbered_ids(n),
        entry=entry.astype(np.float64),
        exit=exit_,
        treatment_start=np.where(start < exit_, start, np.nan),
        match_set=pa.nulls(n, pa.large_string()),
        streams={EVENTS: Stream(offsets_of(counts), times[:total].copy(), ends[:total].copy() if h.stay else None)},
        covariates={name: pa.array(recorded[name].astype(np.float64)) for name in p.covariates},
    )


@kernel
def _live(
    patients: _Patients,
    course: _Course,
    settling_on_start: Floats,
    random: np.random.Generator,
    exit_: Floats,
    start: Floats,
    counts: Ints,
    times: Floats,
    ends: Floats,
) -> bool:
    """False if the events outgrow `times`.

    A thing happens once the chance of having escaped it so far falls below one uniform draw, which saves a draw a day.
    """
    events = 0
    for patient in range(len(exit_)):
        entry, chance = patients.entry[patient], patients.event_chance[patient]
        event_luck, start_luck, death_luck = random.random(), random.random(), random.random()
        no_event = no_start = alive = 1.0
        last = before_last = stay_end = -np.inf
        started, day = np.inf, entry
        for since in range(1, patients.follow_up[patient] + 1):
            day, decline = entry + since, _DECLINE if since > patients.declines_after[patient] else 1
            chance *= patients.event_growth[patient]
            if day > stay_end:
                today = chance * course.settling[since] * course.calendar[day] * decline
                today *= (course.hr if day > started else 1) * (course.burst if day - last <= _BURST_DAYS else 1)
                no_event *= 1 - min(today, 1.0)
                if no_event <= event_luck:
                    if events == len(times):
                        return False
                    stay = course.treated_stay if day > started else course.stay
                    stay_end = day + (random.geometric(1 / max(stay, 1.0)) if course.stay else 0)
                    times[events], ends[events] = day, stay_end
                    events, counts[patient] = events + 1, counts[patient] + 1
                    before_last, last, no_event, event_luck = last, day, 1.0, random.random()
            if day < started and day > course.launch_day:
                today = patients.start_chance[patient] * settling_on_start[since] * decline
                today *= (course.theta if day - last <= course.delta else 1) * (
                    course.same_day_theta if day == last else 1
                )
                no_start *= 1 - min(today * (course.high_use_theta if day - before_last < _HIGH_USE_DAYS else 1), 1.0)
                if no_start <= start_luck:
                    started = day
            today = patients.death_chance[patient] * (course.death_hr if day >= started else 1)
            alive *= 1 - min(today * (course.death_after_event if day - last <= _DANGER_DAYS else 1), 1.0)
            if alive < death_luck:
                break
        exit_[patient], start[patient] = day, started
    return True
