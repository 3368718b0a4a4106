"""A made-up cohort as the two CSV files, or the JSON, that a user would send."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from perr.arrays import Floats
from perr.cohort.model import Cohort


def as_tables(cohort: Cohort) -> tuple[pa.Table, pa.Table]:
    """Its patients and its events."""
    events = {"id": cohort.ids.take(cohort.events.owners), "time": time_column(cohort, cohort.events.times)}
    if cohort.events.ends is not None:
        events["end"] = time_column(cohort, cohort.events.ends)
    return pa.table(_patient_columns(cohort) | cohort.covariates), pa.table(events)


def write_csv_files(cohort: Cohort, folder: Path) -> None:
    for name, table in zip(("patients", "events"), as_tables(cohort), strict=True):
        pyarrow.csv.write_csv(table, folder / f"{name}.csv")


def as_payload(cohort: Cohort) -> dict[str, Any]:
    def as_json(column: pa.Array) -> pa.Array:
        return column.cast(pa.string()) if pa.types.is_date(column.type) else column

    columns = {name: as_json(column) for name, column in _patient_columns(cohort).items()}
    columns["events"] = pa.LargeListArray.from_arrays(
        cohort.events.offsets, as_json(time_column(cohort, cohort.events.times))
    )
    if cohort.events.ends is not None:
        ends = as_json(time_column(cohort, cohort.events.ends))
        columns["event_ends"] = pa.LargeListArray.from_arrays(cohort.events.offsets, ends)
    columns["covariates"] = pa.StructArray.from_arrays(list(cohort.covariates.values()), list(cohort.covariates))
    return {"patients": pa.table(columns).to_pylist()}


def _patient_columns(cohort: Cohort) -> dict[str, pa.Array]:
    times = {"entry": cohort.entry, "exit": cohort.exit, "treatment_start": cohort.treatment_start}
    return {"id": cohort.ids} | {name: time_column(cohort, values) for name, values in times.items()}


def time_column(cohort: Cohort, values: Floats) -> pa.Array:
    column = pa.array(values, mask=np.isnan(values))
    return column.cast(pa.int32()).cast(pa.date32()) if cohort.time_kind == "date" else column
