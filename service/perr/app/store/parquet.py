"""Cohorts and matched sets as Parquet bytes. Every later version must read what this one writes."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from perr.cohort.model import Cohort
from perr.method.matching.sets import StoredSets
from perr.result import AttritionRow

STORAGE_FORMAT = 1

_FORMAT_KEY = b"perr.format"
_TIME_KIND_KEY = b"perr.time_kind"
_ATTRITION_KEY = b"perr.attrition"
_EXTRACT_KEY = b"perr.extract"
_COVARIATE_PREFIX = "covariate:"
_MATCH_COLUMNS = ("patient", "match_set", "treated", "index_time", "corrected_index_time", "weight")


def cohort_to_parquet(cohort: Cohort) -> bytes:
    columns = {
        "id": cohort.ids,
        "entry": cohort.entry,
        "exit": cohort.exit,
        "treatment_start": cohort.treatment_start,
        "match_set": cohort.match_set,
        "events": pa.LargeListArray.from_arrays(cohort.event_offsets, cohort.event_times),
        **{_COVARIATE_PREFIX + name: values for name, values in cohort.covariates.items()},
    }
    if cohort.event_ends is not None:
        columns["event_ends"] = pa.LargeListArray.from_arrays(cohort.event_offsets, cohort.event_ends)
    if cohort.death_time is not None:
        columns["death_time"] = cohort.death_time
    metadata = {
        _TIME_KIND_KEY: cohort.time_kind,
        _ATTRITION_KEY: json.dumps([row.model_dump() for row in cohort.attrition]),
        _EXTRACT_KEY: json.dumps(cohort.extract),
    }
    return _write(pa.table(columns), {key: text.encode() for key, text in metadata.items()})


def cohort_from_parquet(data: bytes) -> Cohort:
    columns, metadata = _read(data)
    return Cohort(
        time_kind="date" if metadata[_TIME_KIND_KEY] == b"date" else "number",
        ids=columns["id"],
        entry=np.array(columns["entry"]),
        exit=np.array(columns["exit"]),
        treatment_start=np.array(columns["treatment_start"]),
        match_set=columns["match_set"],
        event_offsets=np.array(columns["events"].offsets),
        event_times=np.array(columns["events"].values),
        covariates={
            name.removeprefix(_COVARIATE_PREFIX): values
            for name, values in columns.items()
            if name.startswith(_COVARIATE_PREFIX)
        },
        event_ends=np.array(columns["event_ends"].values) if "event_ends" in columns else None,
        death_time=np.array(columns["death_time"]) if "death_time" in columns else None,
        attrition=[AttritionRow(**row) for row in json.loads(metadata.get(_ATTRITION_KEY, b"[]"))],
        extract=json.loads(metadata.get(_EXTRACT_KEY, b"null")),
    )


def matches_to_parquet(matches: StoredSets) -> bytes:
    return _write(pa.table({name: getattr(matches, name) for name in _MATCH_COLUMNS}), {})


def matches_from_parquet(data: bytes) -> StoredSets:
    columns, _ = _read(data)
    # Sets stored without weights were fitted without them.
    columns.setdefault("weight", np.ones(len(columns["patient"])))
    return StoredSets(**{name: np.array(columns[name]) for name in _MATCH_COLUMNS})


def _write(table: pa.Table, metadata: dict[bytes, bytes]) -> bytes:
    sink = pa.BufferOutputStream()
    labelled = table.replace_schema_metadata({_FORMAT_KEY: str(STORAGE_FORMAT).encode(), **metadata})
    # Dictionaries and statistics cost more time than they save space after zstd.
    pq.write_table(labelled, sink, compression="zstd", use_dictionary=False, write_statistics=False)
    return bytes(sink.getvalue().to_pybytes())


def _read(data: bytes) -> tuple[dict[str, pa.Array], dict[bytes, bytes]]:
    # Arrow's thread pool does not survive the fork that starts a worker's child.
    table = pq.ParquetFile(pa.BufferReader(data), pre_buffer=False).read(use_threads=False)
    metadata = table.schema.metadata
    if int(metadata[_FORMAT_KEY]) > STORAGE_FORMAT:
        raise ValueError("a newer version of perr stored this data; upgrade to read it")
    return {name: table[name].combine_chunks() for name in table.column_names}, metadata
