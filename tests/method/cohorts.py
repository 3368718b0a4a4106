"""Small cohorts for the method's tests."""

import numpy as np
import pyarrow as pa

from perr.analysis import analyse
from perr.cohort.assembler import assemble_cohort
from perr.cohort.names import EVENTS, OPTIONAL_TIMES
from perr.cohort.stream import LooseRecords
from perr.design import Design


def patient(entry, exit, start=None, events=(), match_set=None, **covariates):
    return {
        "entry": entry,
        "exit": exit,
        "treatment_start": start,
        "events": list(events),
        "match_set": match_set,
        "covariates": covariates,
    }


def cohort_of(patients, time_kind="number"):
    """From `patient` records, or a JSON cohort's. Ids default to the position."""

    def times(field):
        values = [each[field] for each in patients]
        return as_numbers(values)

    def as_numbers(values):
        return np.array([np.datetime64(v, "D").astype(float) if isinstance(v, str) else v for v in values], float)

    def covariate(name):
        values = [each["covariates"].get(name) for each in patients]
        return pa.array(values, pa.string() if any(isinstance(v, str) for v in values) else pa.float64())

    def records(times, **columns):
        owners = np.repeat(np.arange(len(patients)), list(map(len, times)))
        return LooseRecords(owners, as_numbers([time for own in times for time in own]), **columns)

    def of_events(name):
        return as_numbers([v for each in patients for v in each.get(f"event_{name}", [None] * len(each["events"]))])

    return assemble_cohort(
        time_kind="date" if isinstance(patients[0]["exit"], str) else time_kind,
        ids=pa.array([each.get("id", f"{position:06}") for position, each in enumerate(patients)]),
        entry=times("entry"),
        exit=times("exit"),
        treatment_start=times("treatment_start"),
        match_set=pa.array([None if each["match_set"] is None else str(each["match_set"]) for each in patients]),
        streams={
            EVENTS: records(
                [each["events"] for each in patients], ends=of_events("ends"), amounts=of_events("amounts")
            ),
            **{name: records([each["streams"][name] for each in patients]) for name in patients[0].get("streams", {})},
        },
        optional_times={name: as_numbers([each.get(name) for each in patients]) for name in OPTIONAL_TIMES},
        covariates={name: covariate(name) for name in {name for each in patients for name in each["covariates"]}},
    )


def design_with(**fields):
    return Design.model_validate({"bootstrap": 0, "placebo_draws": 0} | fields)


def result_of(patients, **design):
    return analyse(cohort_of(patients), design_with(**design)).result


def random_patients(seed, count=120, whole=True, rate=0.03, strata=2):
    """Staggered entry, frailty, a burst of events before treatment, and every kind of stray time."""
    random = np.random.default_rng(seed)

    def time(value):
        return float(np.ceil(value)) if whole else float(value)

    patients = []
    for _ in range(count):
        entry = time(random.uniform(0, 60))
        exit = entry + time(random.uniform(40, 250))
        start = time(random.uniform(entry - 5, exit + 5)) if random.random() < 0.45 else None
        events = random.uniform(entry - 5, exit + 5, random.poisson(rate * (exit - entry) * random.gamma(2, 0.5)))
        if start is not None and random.random() < 0.6:
            events = [*events, start - random.uniform(0, 20)]
        group, age = f"g{random.integers(strata)}", float(random.integers(40, 60))
        patients.append(patient(entry, exit, start, map(time, events), group=group, age=age))
    return patients


def codes(notices):
    return {notice.code: notice for notice in notices}


def retimed(patients, change):
    """With every time that a record holds passed through `change`."""

    def changed(value):
        if isinstance(value, dict):
            return {name: changed(times) for name, times in value.items()}
        return list(map(change, value)) if isinstance(value, list) else None if value is None else change(value)

    fields = ("entry", "exit", "treatment_start", *OPTIONAL_TIMES, "events", "event_ends", "streams")
    return [each | {field: changed(each[field]) for field in fields if field in each} for each in patients]
