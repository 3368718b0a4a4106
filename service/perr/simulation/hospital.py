"""Hospital-like cohorts: the patients' traits, and what their records show of the days that they then live."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from perr.arrays import Floats, Ints
from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS, OPTIONAL_TIMES
from perr.cohort.stream import Stream
from perr.ragged import offsets_of
from perr.simulation.hospital_days import Course, Lives, Patients, live
from perr.simulation.parameters import VISITS, Hospital, Parameters
from perr.simulation.patients import MOST_EVENTS, numbered_ids, too_many_events
from perr.simulation.worsening import draw_spells, other_streams

_MEAN_OF_TRAITS = 1.7  # Of exp(0.5 x + 0.5 z), so that `event_rate` is about that of a patient of frailty 1
_SETTLING_DAYS, _AGE_TREND_DAYS, _YEAR = 120, 500, 365
_DIP, _LATER = (700, 850), 900
_INDICATED_EVENTS = 2


def simulate_hospital(p: Parameters, h: Hospital, random: np.random.Generator) -> Cohort:
    # Spawning draws nothing from `random`, so an option that is off leaves a seed's cohort as it is.
    for_spells, for_streams, for_treatments, for_amounts, for_sample = random.spawn(5)
    n = p.patients
    entry = random.integers(int(p.entry_spread), size=n, endpoint=True)
    follow_up = random.integers(int(p.tau_min), int(p.tau_max), size=n, endpoint=True)
    site = random.integers(h.sites or 2, size=n)
    z = site % 2 == 1 if h.sites else random.random(n) < p.z_probability
    x, age = random.random(n) < p.x_probability, random.normal(size=n)
    frailty = np.exp(random.normal(0, np.sqrt(p.frailty_variance), n))
    indicated = random.random(n) < h.indicated_share

    onset_rate = h.decline_rate * frailty**h.decline_frailty
    first_onset, terminal_day = _first_day(onset_rate, random), _first_day(np.full(n, h.terminal_rate), for_spells)
    spells = draw_spells(h, first_onset, onset_rate, terminal_day, follow_up, for_spells)
    streams = other_streams(h, spells, follow_up, for_streams)
    visits = streams.get(VISITS, Stream(np.zeros(n + 1, dtype=np.int64), np.empty(0)))

    unlike = z & h.unlike_strata
    sicker = np.where(indicated & (h.indicated_share < 1), _INDICATED_EVENTS, 1) / _MEAN_OF_TRAITS
    on_starts = np.exp(p.alpha1 * x + p.z_on_treatment * z + h.age_on_treatment * age)
    on_starts *= indicated * np.where(unlike, frailty, 1)
    patients = Patients(
        entry=entry,
        follow_up=follow_up,
        event_chance=h.event_rate * frailty * np.exp(p.alpha2 * x + p.z_on_events * z) * sicker,
        event_growth=np.exp(h.age_trend * age / _AGE_TREND_DAYS + unlike / _YEAR),
        start_chance=h.start_rate * on_starts,
        onset_start_chance=(h.start_rate if h.onset_start_rate is None else h.onset_start_rate) * on_starts,
        comparator_chance=h.comparator_rate * on_starts * frailty**h.comparator_frailty,
        death_chance=p.death_rate * frailty,
        terminal_day=terminal_day,
        visit_offsets=visits.offsets,
        visits=visits.times,
        comparator_luck=for_treatments.random(n),
        stop_luck=for_treatments.random(n),
    )
    lives = _unlived(n, most_events=min(int(follow_up.sum()), MOST_EVENTS))
    if not live(patients, spells, _course(p, h, entry.max() + follow_up.max()), random, lives):
        raise too_many_events("hospital.event_rate")

    events, times = _events(h, lives, for_amounts), _recorded_times(h, lives)
    counted = events.where(events.times <= entry[events.owners] + h.events_counted)
    recorded = {"age": age, "event_count": np.diff(counted.offsets), "indicated": indicated, "site": site, "z": z}
    cohort = Cohort(
        time_kind="number",
        ids=numbered_ids(n),
        entry=entry.astype(np.float64),
        exit=lives.exit,
        treatment_start=times["treatment_start"],
        match_set=pa.nulls(n, pa.large_string()),
        streams={EVENTS: events} | {name: _while_observed(streams[name], entry, lives) for name in sorted(streams)},
        covariates={name: pa.array(recorded[name].astype(np.float64)) for name in p.covariates},
        optional_times={name: times[name] for name in OPTIONAL_TIMES if not np.isnan(times.get(name, np.nan)).all()},
    )
    kept = (lives.start < lives.exit) | (for_sample.random(n) < h.untreated_kept)
    return cohort if kept.all() else cohort.of_patients(np.flatnonzero(kept))


def _first_day(rate: Floats, random: np.random.Generator) -> Floats:
    """Of something that comes at each patient's rate. Nothing is drawn if it never comes."""
    if not rate.any():
        return np.full(len(rate), np.inf)
    waited: Floats = random.exponential(size=len(rate)) / rate.clip(1e-300)
    return np.floor(waited) + 1


def _course(p: Parameters, h: Hospital, last_day: int) -> Course:
    day = np.arange(last_day + 1)
    steps = np.where((day >= _DIP[0]) & (day < _DIP[1]), h.dip, 1.0) * np.where(day >= _LATER, h.later_events, 1.0)
    settling = 1 + h.entry_peak * np.exp(-day / _SETTLING_DAYS)
    numbers = p.model_dump() | h.model_dump()
    numbers["treated_stay"] = h.stay if h.treated_stay is None else h.treated_stay
    numbers["comparator_theta"] = p.theta if h.comparator_theta is None else h.comparator_theta
    return Course(
        settling=settling,
        settling_on_start=np.sqrt(settling),
        calendar=np.exp(h.season * np.sin(2 * np.pi * day / _YEAR)) * steps,
        comparator_calendar=0.5 ** (day / (h.comparator_half_life or np.inf)),
        **{name: float(numbers[name]) for name in Course._fields if name in numbers},
    )


def _unlived(patients: int, most_events: int) -> Lives:
    exit_, start, end = np.empty((3, patients))
    died, took_comparator = np.zeros((2, patients), dtype=np.bool_)
    times, ends = np.empty((2, most_events))  # Only what is filled takes memory.
    return Lives(exit_, died, start, end, took_comparator, np.zeros(patients, dtype=np.int64), times, ends)


def _events(h: Hospital, lives: Lives, random: np.random.Generator) -> Stream:
    total = lives.event_counts.sum()
    times, ends = lives.event_times[:total].copy(), lives.event_ends[:total].copy() if h.stay else None
    events = Stream(offsets_of(lives.event_counts), times, ends)
    if not h.amount_mean:
        return events
    if h.amount_pareto:
        sizes = (1 + random.pareto(h.amount_pareto, total)) * (1 - 1 / h.amount_pareto)
    else:
        sizes = random.lognormal(-(h.amount_log_sd**2) / 2, h.amount_log_sd, total)
    owner = events.owners
    on_treatment = (times > lives.start[owner]) & (times <= lives.end[owner]) & ~lives.took_comparator[owner]
    return replace(events, amounts=h.amount_mean * sizes * np.where(on_treatment, h.amount_on_treatment, 1))


def _recorded_times(h: Hospital, lives: Lives) -> dict[str, Floats]:
    times = {"death_time": np.where(lives.died & h.deaths_recorded, lives.exit, np.nan)}
    for name, took in (("treatment", ~lives.took_comparator), ("comparator", lives.took_comparator)):
        times[f"{name}_start"] = np.where(took & (lives.start < lives.exit), lives.start, np.nan)
        times[f"{name}_end"] = np.where(took & (lives.end <= lives.exit), lives.end, np.nan)
    return times


def _while_observed(since_entry: Stream, entry: Ints, lives: Lives) -> Stream:
    owner = since_entry.owners
    times = entry[owner] + since_entry.times
    return replace(since_entry, times=times).where((since_entry.times > 0) & (times <= lives.exit[owner]))
