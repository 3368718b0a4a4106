"""A made-up cohort as the two CSV files, or the JSON, that a user would send."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from service.arrays import Floats
from service.cohort.model import Cohort


def write_csv_files(cohort: Cohort, folder: Path) -> None:
    patients = _patient_columns(cohort) | cohort.covariates
    owner = np.repeat(np.arange(cohort.patient_count), np.diff(cohort.event_offsets))
    events = {"id": cohort.ids.take(owner), "time": _times(cohort, cohort.event_times)}
    pyarrow.csv.write_csv(pa.table(patients), folder / "patients.csv")
    pyarrow.csv.write_csv(pa.table(events), folder / "events.csv")


def as_payload(cohort: Cohort) -> dict[str, Any]:
    def as_json(column: pa.Array) -> pa.Array:
        return column.cast(pa.string()) if pa.types.is_date(column.type) else column

    columns = {name: as_json(column) for name, column in _patient_columns(cohort).items()}
    columns["events"] = pa.LargeListArray.from_arrays(cohort.event_offsets, as_json(_times(cohort, cohort.event_times)))
    columns["covariates"] = pa.StructArray.from_arrays(list(cohort.covariates.values()), list(cohort.covariates))
    return {"patients": pa.table(columns).to_pylist()}


def _patient_columns(cohort: Cohort) -> dict[str, pa.Array]:
    times = {"entry": cohort.entry, "exit": cohort.exit, "treatment_start": cohort.treatment_start}
    return {"id": cohort.ids} | {name: _times(cohort, values) for name, values in times.items()}


def _times(cohort: Cohort, values: Floats) -> pa.Array:
    column = pa.array(values, mask=np.isnan(values))
    return column.cast(pa.int32()).cast(pa.date32()) if cohort.time_kind == "date" else column
