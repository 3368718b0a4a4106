"""A made-up cohort as a hospital would hold it, with the extract that turns those tables back into it."""

from typing import Any

import numpy as np
import pyarrow as pa

from perr.arrays import Floats, Ints
from perr.cohort.model import Cohort
from perr.simulation.files import time_column

TABLE_NAMES = ("patients", "enrolment", "referrals", "encounters")

_OTHER_ENCOUNTERS_PER_PATIENT = 4
_DAYS_IN_A_YEAR = 365.2425


def raw_tables(cohort: Cohort, random: np.random.Generator) -> tuple[dict[str, pa.Table], dict[str, Any]]:
    """The tables by name, and the extract. They hold rows that are not the treatment or the outcome as well."""
    patients = _patients(cohort, random)
    enrolment = {"start_date": time_column(cohort, cohort.entry), "end_date": time_column(cohort, cohort.exit)}
    tables = {
        "patients": patients,
        "enrolment": pa.table({"patient_id": cohort.ids, **enrolment}),
        "referrals": _referrals(cohort, random),
        "encounters": _encounters(cohort, random),
    }
    lives = {"birth_date": "birth_date", "death_time": "death_date"}
    covariates = [name for name in cohort.covariates if name in patients.column_names]
    extract = {
        "patients": {"table": "patients", "id": "patient_id"}
        | {field: column for field, column in lives.items() if column in patients.column_names}
        | {"covariates": covariates},
        "observation": {"table": "enrolment", "id": "patient_id", "entry": "start_date", "exit": "end_date"},
        "treatment": {"table": "referrals", "id": "patient_id", "time": "referral_date"}
        | {"where": {"service": {"contains": "palliative"}}},
        "events": {"table": "encounters", "id": "patient_id", "time": "encounter_date"}
        | ({} if cohort.events.ends is None else {"end": "discharge_date"})
        | {"where": {"class": {"in": ["emergency"]}}},
    }
    return tables, extract


def _patients(cohort: Cohort, random: np.random.Generator) -> pa.Table:
    columns = {"patient_id": cohort.ids} | cohort.covariates
    if cohort.time_kind == "date" and "age" in columns:
        # Some way past a birthday, so that leap days do not matter.
        years = columns.pop("age").to_numpy() + random.uniform(0.02, 0.98, cohort.patient_count)
        columns["birth_date"] = time_column(cohort, cohort.entry - np.round(years * _DAYS_IN_A_YEAR))
    if cohort.death_time is not None:
        columns["death_date"] = time_column(cohort, cohort.death_time)
    return pa.table(columns)


def _some_times(cohort: Cohort, patients: Ints, start: Floats, random: np.random.Generator) -> Floats:
    times = random.uniform(start[patients], np.maximum(start, cohort.exit)[patients])
    return np.ceil(times) if cohort.time_kind == "date" else times


def _in_time_order(
    cohort: Cohort, headers: tuple[str, str], *groups: tuple[Ints, Floats, Any], ends: Floats | None = None
) -> pa.Table:
    """Each group has patients, times, and a label or one for each row. `ends` are the first group's."""
    patients, times = (np.concatenate([group[k] for group in groups]) for k in (0, 1))
    labels = np.concatenate([np.broadcast_to(label, len(owners)) for owners, _, label in groups])
    columns = [cohort.ids.take(patients), time_column(cohort, times.astype(np.float64)), pa.array(labels)]
    table = pa.table(columns, names=["patient_id", *headers])
    if ends is not None:
        table = table.append_column("discharge_date", time_column(cohort, np.append(ends, times[len(ends) :])))
    return table.take(np.argsort(times, kind="stable"))


def _referrals(cohort: Cohort, random: np.random.Generator) -> pa.Table:
    start = cohort.treatment_start
    treated = np.flatnonzero(~np.isnan(start))
    others = random.integers(cohort.patient_count, size=cohort.patient_count)
    services = random.choice(["Dietetics", "Physiotherapy", "Radiotherapy"], len(others))
    return _in_time_order(
        cohort,
        ("referral_date", "service"),
        (treated, start[treated], "Palliative care clinic"),
        (treated[::3], _some_times(cohort, treated[::3], start, random), "Home palliative care"),
        (others, _some_times(cohort, others, cohort.entry, random), services),
    )


def _encounters(cohort: Cohort, random: np.random.Generator) -> pa.Table:
    others = random.integers(cohort.patient_count, size=_OTHER_ENCOUNTERS_PER_PATIENT * cohort.patient_count)
    classes = random.choice(["outpatient", "inpatient"], len(others), p=[0.9, 0.1])
    return _in_time_order(
        cohort,
        ("encounter_date", "class"),
        (cohort.events.owners, cohort.events.times, "emergency"),
        (others, _some_times(cohort, others, cohort.entry, random), classes),
        ends=cohort.events.ends,
    )
