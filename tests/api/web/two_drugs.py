"""A small made-up hospital where patients get one of two drugs, stop it, and have visits and costly admissions."""

import numpy as np
import pandas as pd

SIZE, DAYS = 500, 900
CONTROLS = ["eye test", "foot care"]


def _dates(days):
    return (np.datetime64("2019-01-01") + days).astype(str)


def tables():
    random = np.random.default_rng(5)
    ids, frailty = np.array([f"p{k}" for k in range(SIZE)]), random.gamma(3, 1 / 3, SIZE)

    def records(rate, **columns):
        patient = np.repeat(ids, random.poisson(rate * frailty))
        day = random.integers(0, DAYS - 10, len(patient))
        more = {name: make(day) for name, make in columns.items()}
        return pd.DataFrame({"patient_id": patient, "date": _dates(day), **more})

    fills = np.repeat(np.arange(SIZE), random.integers(2, 10, SIZE))
    nth = pd.Series(fills).groupby(fills).cumcount().to_numpy()
    orders = {
        "patient_id": ids[fills],
        "date": _dates(random.integers(200, 600, SIZE)[fills] + 30 * nth),
        "drug": random.choice(["torsemide", "furosemide"], SIZE)[fills],
        "supply": 30,
    }
    return {
        "patients": pd.DataFrame({"patient_id": ids, "sex": random.choice(["F", "M"], SIZE)}),
        "prescriptions": pd.DataFrame(orders),
        "encounters": records(14, cost=lambda day: random.integers(100, 900, len(day))),
        "stays": records(
            6,
            discharge_date=lambda day: _dates(day + random.integers(1, 8, len(day))),
            cost=lambda day: random.integers(1000, 9000, len(day)),
        ),
        "other": records(18, kind=lambda day: random.choice([*CONTROLS, "low ejection fraction"], len(day))),
    }


def write_tables(folder):
    for name, rows in tables().items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    return sorted(folder.glob("*.csv"))


def rows(table, **more):
    return {"table": table, "id": "patient_id", "time": "date", **more}


def _drug(name):
    return rows("prescriptions", days="supply", where={"drug": {"in": [name]}})


def _other(kind):
    return rows("other", where={"kind": {"in": [kind]}})


EXTRACT = {
    "patients": {"table": "patients", "id": "patient_id", "covariates": ["sex"]},
    "period": {"from": "2019-01-01", "to": "2021-06-18"},
    "treatment": _drug("torsemide"),
    "comparator": _drug("furosemide"),
    "refill_gap": 14,
    "events": rows("encounters", amount="cost"),
    "streams": {
        "echo": _other("low ejection fraction"),
        "admissions": rows("stays", end="discharge_date", amount="cost"),
        **{kind: _other(kind) for kind in CONTROLS},
    },
}
DESIGN = {
    "treatment_name": "torsemide",
    "comparator_name": "furosemide",
    "outcome_name": "emergency visits",
    "matching": {"exact": ["sex"]},
    "compare_with": "comparator",
    "on_treatment": {"grace": 30},
    "within_patient": {"signals": ["echo"]},
    "amount": "given",
    "amount_name": "cost in euros",
    "other_outcomes": [
        {"name": "admissions", "not_at_risk": {"during_events": True}, "amount": "given"},
        {"name": "admissions", "amount": "days", "amount_name": "bed-days"},
    ],
    "negative_controls": ["eye_test", "foot_care"],
}
