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

    return assemble_cohort(
        time_kind="date" if isinstance(patients[0]["exit"], str) else time_kind,
        ids=pa.array([each.get("id", f"{position:06}") for position, each in enumerate(patients)]),
        entry=times("entry"),
        exit=times("exit"),
        treatment_start=times("treatment_start"),
        match_set=pa.array([None if each["match_set"] is None else str(each["match_set"]) for each in patients]),
        streams={
            EVENTS: LooseRecords(
                np.repeat(np.arange(len(patients)), [len(each["events"]) for each in patients]),
                as_numbers([time for each in patients for time in each["events"]]),
                ends=as_numbers(
                    [end for each in patients for end in each.get("event_ends", [None] * len(each["events"]))]
                ),
            )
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
    return [
        each
        | {
            field: None if each[field] is None else change(each[field])
            for field in ("entry", "exit", "treatment_start")
        }
        | {"events": [change(time) for time in each["events"]]}
        for each in patients
    ]
