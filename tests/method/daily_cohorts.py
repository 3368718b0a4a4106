"""Cohorts lived day by day, in which one fault at a time can be turned on. They share no code with the simulator."""

from typing import NamedTuple

import numba
import numpy as np
import pyarrow as pa

from perr.cohort.assembler import assemble_cohort
from perr.cohort.names import EVENTS
from perr.cohort.stream import LooseRecords

DESIGN = {"matching": {"exact": ["z"]}, "prior_window": 150, "post_window": 150, "risk_set": None}
STREAMS = (EVENTS, "diagnoses", "visits")


class Course(NamedTuple):
    """Daily chances, and factors on them."""

    hr: float = 1
    start: float = 0.0006
    other: float = 0  # Of starting the comparator, which does nothing
    theta: float = 1  # On starting the treatment, for 30 days after an event
    other_theta: float = 1
    worsening: float = 0  # It triples events, multiplies starts by 50, and is coded in `diagnoses`.
    spell: float = 1  # On events in the 150 days up to the start
    burst: float = 1
    burst_days: float = 30
    stop: float = 0
    supply: float = 1  # Treatment can end only when a supply of so many days runs out.
    switch: float = 0
    after_event: float = 1  # On stopping and switching, for a week after an event
    settling: float = 0  # Events are so much more frequent at entry, and settle over months.


@numba.njit
def _live(c, length, rate, need, random):
    """Each patient's first start, switch and end, whether they started the treatment, and the streams' records."""
    days, ours, records = np.full((3, len(length)), np.inf), np.zeros(len(length), np.bool_), [(-1, 0, 0)]
    settling = 1 + c.settling * np.exp(-np.arange(length.max() + 1) / 120)
    for i in range(len(length)):
        started = second = ended = np.inf
        last, worse, is_leaving = -np.inf, False, False
        planned = np.inf if c.spell == 1 else 1 + np.floor(random.exponential(1 / (c.start * need[i])))
        for day in range(1, length[i] + 1):
            if c.worsening and not worse and random.random() < c.worsening:
                worse = True
                records.append((1, i, day))
            on = started < day <= min(ended, second)
            chance = rate[i] * settling[day] * (c.hr if on and ours[i] else 1) * (3 if worse else 1)
            chance *= (c.burst if day - last <= c.burst_days else 1) * (c.spell if 0 <= planned - day < 150 else 1)
            if random.random() < chance:
                last = day
                records.append((0, i, day))
            if random.random() < 0.02:
                records.append((2, i, day))
            if started == np.inf:
                luck, is_recent = random.random() / need[i] / (50 if worse else 1), day - last <= 30
                first = c.start * (c.theta if is_recent else 1)
                ours[i] = luck < first if c.spell == 1 else day == planned
                if ours[i] or first <= luck < first + c.other * (c.other_theta if is_recent else 1):
                    started = day
            elif on:
                luck = random.random() / (c.after_event if day - last < 7 else 1)
                is_leaving |= luck < c.stop
                if is_leaving and (day - started) % c.supply == 0:
                    ended = day
                elif c.stop <= luck < c.stop + c.switch:
                    second = day
        days[0, i], days[1, i], days[2, i] = started, second, ended
    return days, ours, np.array(records)


def lived(seed=0, count=3000, rate=0.005, **course):
    random = np.random.default_rng(seed)
    entry, length = random.integers(0, 1000, count), random.integers(200, 900, count)
    z, frailty = random.integers(2, size=count), random.lognormal(-0.25, 0.5**0.5, count)
    rates = rate * frailty * np.exp(0.5 * z - 0.25)
    days, ours, records = _live(Course(*map(float, Course(**course))), length, rates, np.exp(0.5 * z), random)
    started, second, ended = np.where(np.isfinite(days), entry + days, np.nan)
    stream, patient, day = records.T
    times = entry[patient] + day + 0.0
    return assemble_cohort(
        time_kind="number",
        ids=pa.array([f"{position:06}" for position in range(count)]),
        entry=entry + 0.0,
        exit=entry + length + 0.0,
        treatment_start=np.where(ours, started, second),
        optional_times={
            "treatment_end": np.where(ours, ended, np.nan),
            "comparator_start": np.where(ours, second, started),
            "comparator_end": np.where(ours, np.nan, ended),
        },
        streams={name: LooseRecords(patient[stream == k], times[stream == k]) for k, name in enumerate(STREAMS)},
        covariates={
            "z": pa.array(z + 0.0),
            "age": pa.array(random.normal(60, 10, count)),
            "frailty": pa.array(frailty),
            "year_before_entry": pa.array(random.poisson(365 * rates) + 0.0),
        },
    )
