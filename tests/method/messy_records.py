"""Random patient records with every field and every kind of stray time, for comparing two implementations."""

import numpy as np

from tests.method.cohorts import patient


def hospital_patients(seed, count=110, whole=True, rate=0.04, strata=2, missing=0.0):
    """Starts that follow events and thin out with time, deaths, stays, negative times and stray ones."""
    random = np.random.default_rng(seed)

    def time(value):
        return float(np.ceil(value)) if whole else float(value)

    def known(value):
        return None if random.random() < missing else value

    patients = []
    for _ in range(count):
        entry = time(random.uniform(-40, 40))
        exit = entry + time(random.uniform(20, 240))
        start = time(entry - 3 + random.exponential(90)) if random.random() < 0.7 else None
        events = list(random.uniform(entry - 9, exit + 5, random.poisson(rate * (exit - entry) * random.gamma(2, 0.5))))
        if start is not None and random.random() < 0.6:
            events.append(start + 1 - random.exponential(6))
        events = [time(each) for each in [*events, *(each + 0.2 for each in events[::4])]]
        record = patient(
            entry,
            exit,
            start,
            events,
            group=known(f"g{int(strata * random.random() ** 2)}"),
            age=known(float(random.integers(40, 80))),
            ward=known(f"w{random.integers(3)}"),
            frail=float(random.random() < 0.3),
        )
        record["event_ends"] = [each + time(random.exponential(3)) for each in events]
        record["death_time"] = time(random.uniform(entry + 1, exit + 20)) if random.random() < 0.15 else None
        patients.append(record)
    return patients


def with_every_field(patients, seed, whole=True):
    """Adds a comparator with switches and same-day starts, ends of treatment, amounts and two streams."""
    random = np.random.default_rng([seed, 1])

    def time(value):
        return float(np.ceil(value)) if whole else float(value)

    def end_of(start):
        return None if start is None or random.random() < 0.25 else time(start + random.exponential(30))

    def filled(record):
        entry, exit, start = record["entry"], record["exit"], record["treatment_start"]
        other = time(entry - 2 + random.exponential(110)) if random.random() < 0.75 else None
        if start is not None and random.random() < 0.08:
            other = start + random.choice([0, 0 if whole else 0.3, 1, -1])
        visits = list(random.uniform(entry - 9, exit + 5, random.poisson(0.05 * (exit - entry))))
        discharges = list(random.uniform(entry, exit, random.poisson(1)))
        if start is not None and random.random() < 0.4:
            discharges.append(start - random.exponential(2))
        return record | {
            "treatment_end": end_of(start),
            "comparator_start": other,
            "comparator_end": end_of(other),
            "event_amounts": [float(random.integers(4) * random.lognormal(5)) for _ in record["events"]],
            "streams": {
                "visits": [time(each) for each in [*visits, *(each + 0.1 for each in visits[::3])]],
                "discharges": [time(each) for each in discharges],
            },
        }

    return list(map(filled, patients))
