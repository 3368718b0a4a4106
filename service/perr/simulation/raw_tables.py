"""A made-up cohort as a hospital would hold it, with the extract that turns those tables back into it."""

from typing import Any

import numpy as np
import pyarrow as pa

from perr.arrays import Floats, Ints
from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS
from perr.simulation.example_streams import ADMISSIONS
from perr.simulation.files import time_column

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
    if ADMISSIONS in cohort.streams:
        tables[ADMISSIONS] = _admissions(cohort)
    if others := [name for name in cohort.streams if name not in (EVENTS, ADMISSIONS)]:
        groups = [(cohort.streams[name].owners, cohort.streams[name].times, name) for name in others]
        tables["other_records"] = _in_time_order(cohort, ("record_date", "kind"), *groups)
    return tables, _extract(cohort, tables)


def _extract(cohort: Cohort, tables: dict[str, pa.Table]) -> dict[str, Any]:
    def part(table: str, where: dict[str, Any] | None = None, **columns: str) -> dict[str, Any]:
        """With those of these columns that the table has."""
        held = {field: column for field, column in columns.items() if column in tables[table].column_names}
        return {"table": table, "id": "patient_id"} | held | ({"where": where} if where else {})

    def referrals(service: str) -> dict[str, Any]:
        return part("referrals", {"service": {"contains": service}}, time="referral_date", end="end_date")

    def stream(name: str) -> dict[str, Any]:
        if name == ADMISSIONS:
            return part(ADMISSIONS, time="admission_date", end="discharge_date", amount="cost")
        return part("other_records", {"kind": {"in": [name]}}, time="record_date")

    covariates = [name for name in cohort.covariates if name in tables["patients"].column_names]
    emergency = {"class": {"in": ["emergency"]}}
    extract = {
        "patients": part("patients", birth_date="birth_date", death_time="death_date") | {"covariates": covariates},
        "observation": part("enrolment", entry="start_date", exit="end_date"),
        "treatment": referrals("palliative"),
        "comparator": referrals("pain clinic") if "comparator_start" in cohort.optional_times else None,
        "events": part("encounters", emergency, time="encounter_date", end="discharge_date", amount="cost"),
        "streams": {name: stream(name) for name in cohort.streams if name != EVENTS},
    }
    return {name: each for name, each in extract.items() if each}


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
    cohort: Cohort, headers: tuple[str, str], *groups: tuple[Ints, Floats, Any], **further: pa.Array
) -> pa.Table:
    """Each group has patients, times, and a label or one for each row. `further` columns have all the groups' rows."""
    patients, times = (np.concatenate([group[k] for group in groups]) for k in (0, 1))
    labels = np.concatenate([np.broadcast_to(label, len(owners)) for owners, _, label in groups])
    columns = [cohort.ids.take(patients), time_column(cohort, times.astype(np.float64)), pa.array(labels)]
    table = pa.table([*columns, *further.values()], names=["patient_id", *headers, *further])
    return table.take(np.argsort(times, kind="stable"))


def _referrals(cohort: Cohort, random: np.random.Generator) -> pa.Table:
    start = cohort.treatment_start
    treated = np.flatnonzero(~np.isnan(start))
    others = random.integers(cohort.patient_count, size=cohort.patient_count)
    services = random.choice(["Dietetics", "Physiotherapy", "Radiotherapy"], len(others))
    no_times = np.full(cohort.patient_count, np.nan)
    end, comparator_start, comparator_end = (
        cohort.optional_times.get(name, no_times) for name in ("treatment_end", "comparator_start", "comparator_end")
    )
    on_comparator = np.flatnonzero(~np.isnan(comparator_start))
    ends = np.append(end[treated], comparator_end[on_comparator])
    any_stops = not np.isnan(ends).all()
    again = treated[:0] if any_stops else treated[::3]  # A second referral would prolong the first.
    ends = np.append(ends, np.full(len(again) + len(others), np.nan))
    return _in_time_order(
        cohort,
        ("referral_date", "service"),
        (treated, start[treated], "Palliative care clinic"),
        (on_comparator, comparator_start[on_comparator], "Pain clinic"),
        (again, _some_times(cohort, again, start, random), "Home palliative care"),
        (others, _some_times(cohort, others, cohort.entry, random), services),
        **({"end_date": time_column(cohort, ends)} if any_stops else {}),
    )


def _encounters(cohort: Cohort, random: np.random.Generator) -> pa.Table:
    others = random.integers(cohort.patient_count, size=_OTHER_ENCOUNTERS_PER_PATIENT * cohort.patient_count)
    classes = random.choice(["outpatient", "day case"], len(others), p=[0.9, 0.1])
    events, times, further = cohort.events, _some_times(cohort, others, cohort.entry, random), {}
    if events.ends is not None:
        further["discharge_date"] = time_column(cohort, np.append(events.ends, times))
    if events.amounts is not None:
        further["cost"] = pa.concat_arrays([pa.array(events.amounts), pa.nulls(len(others), pa.float64())])
    return _in_time_order(
        cohort,
        ("encounter_date", "class"),
        (events.owners, events.times, "emergency"),
        (others, times, classes),
        **further,
    )


def _admissions(cohort: Cohort) -> pa.Table:
    stays = cohort.streams[ADMISSIONS]
    columns = {
        "patient_id": cohort.ids.take(stays.owners),
        "admission_date": time_column(cohort, stays.times),
        "discharge_date": time_column(cohort, stays.columns["ends"]),
        "cost": pa.array(stays.amounts),
    }
    return pa.table(columns).take(np.argsort(stays.times, kind="stable"))
