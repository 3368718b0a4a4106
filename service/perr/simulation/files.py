"""A made-up cohort as the CSV files, or the JSON, that a user would send. Either reads back as the same cohort."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from perr.arrays import Floats
from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS
from perr.cohort.stream import Stream


def as_tables(cohort: Cohort) -> tuple[pa.Table, pa.Table]:
    """Its patients and its events."""
    return pa.table(_patient_columns(cohort) | _covariates(cohort)), _record_table(cohort, cohort.events)


def streams_table(cohort: Cohort) -> pa.Table | None:
    """The records of its other streams, if it has any."""
    tables = [
        _record_table(cohort, stream).add_column(1, "stream", pa.repeat(name, len(stream)))
        for name, stream in _other_streams(cohort).items()
    ]
    return pa.concat_tables(tables, promote_options="default") if tables else None


def write_csv_files(cohort: Cohort, folder: Path) -> list[Path]:
    """Writes patients.csv, events.csv and, if it has other streams, streams.csv. Returns their paths."""
    tables = zip(("patients", "events", "streams"), (*as_tables(cohort), streams_table(cohort)), strict=True)
    files = {folder / f"{name}.csv": table for name, table in tables if table is not None}
    for path, table in files.items():
        pyarrow.csv.write_csv(table, path)
    return list(files)


def as_payload(cohort: Cohort) -> dict[str, Any]:
    def lists(stream: Stream) -> dict[str, pa.Array]:
        return {
            name: pa.LargeListArray.from_arrays(stream.offsets, _as_json(column))
            for name, column in _record_columns(cohort, stream).items()
        }

    columns = {name: _as_json(column) for name, column in _patient_columns(cohort).items()}
    columns |= {"events" if name == "times" else f"event_{name}": each for name, each in lists(cohort.events).items()}
    if others := {name: lists(stream) for name, stream in _other_streams(cohort).items()}:
        columns["streams"] = _objects(
            {name: each["times"] if len(each) == 1 else _objects(each) for name, each in others.items()}
        )
    if covariates := _covariates(cohort):
        columns["covariates"] = _objects(covariates)
    return {"patients": pa.table(columns).to_pylist()}


def time_column(cohort: Cohort, values: Floats) -> pa.Array:
    column = pa.array(values, mask=np.isnan(values))
    return column.cast(pa.int32()).cast(pa.date32()) if cohort.time_kind == "date" else column


def _other_streams(cohort: Cohort) -> dict[str, Stream]:
    return {name: stream for name, stream in cohort.streams.items() if name != EVENTS}


def _covariates(cohort: Cohort) -> dict[str, pa.Array]:
    return {name: values for name, values in cohort.covariates.items() if name not in cohort.time_covariates}


def _patient_columns(cohort: Cohort) -> dict[str, pa.Array]:
    times = {"entry": cohort.entry, "exit": cohort.exit, "treatment_start": cohort.treatment_start}
    columns = {name: time_column(cohort, values) for name, values in (times | cohort.optional_times).items()}
    if cohort.match_set.null_count < cohort.patient_count:
        columns["match_set"] = cohort.match_set
    return {"id": cohort.ids} | columns


def _record_columns(cohort: Cohort, stream: Stream) -> dict[str, pa.Array]:
    return {
        name: time_column(cohort, values) if name in ("times", "ends") else pa.array(values, mask=np.isnan(values))
        for name, values in stream.columns.items()
    }


def _record_table(cohort: Cohort, stream: Stream) -> pa.Table:
    columns = {name.removesuffix("s"): column for name, column in _record_columns(cohort, stream).items()}
    return pa.table({"id": cohort.ids.take(stream.owners)} | columns)


def _as_json(column: pa.Array) -> pa.Array:
    return column.cast(pa.string()) if pa.types.is_date(column.type) else column


def _objects(fields: dict[str, pa.Array]) -> pa.Array:
    return pa.StructArray.from_arrays(list(fields.values()), list(fields))
