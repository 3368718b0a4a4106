"""Cohorts and matched sets as Parquet bytes. Every later version must read what this one writes."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS, OPTIONAL_TIMES
from perr.cohort.stream import COLUMNS, Stream
from perr.method.matching.sets import StoredSets
from perr.result import AttritionRow

STORAGE_FORMAT = 1

_FORMAT_KEY = b"perr.format"
_TIME_KIND_KEY = b"perr.time_kind"
_ATTRITION_KEY = b"perr.attrition"
_EXTRACT_KEY = b"perr.extract"
_COVARIATE_PREFIX = "covariate:"
_MATCH_COLUMNS = ("patient", "match_set", "treated", "index_time", "corrected_index_time", "weight", "longest_post")


def cohort_to_parquet(cohort: Cohort) -> bytes:
    columns = {
        "id": cohort.ids,
        "entry": cohort.entry,
        "exit": cohort.exit,
        "treatment_start": cohort.treatment_start,
        "match_set": cohort.match_set,
        **cohort.optional_times,
        **{_COVARIATE_PREFIX + name: values for name, values in cohort.covariates.items()},
    }
    for name, stream in cohort.streams.items():
        for column, values in stream.columns.items():
            columns[_stream_column(name, column)] = pa.LargeListArray.from_arrays(stream.offsets, values)
    metadata = {
        _TIME_KIND_KEY: cohort.time_kind,
        _ATTRITION_KEY: json.dumps([row.model_dump() for row in cohort.attrition]),
        _EXTRACT_KEY: json.dumps(cohort.extract),
    }
    return _write(pa.table(columns), {key: text.encode() for key, text in metadata.items()})


def cohort_from_parquet(data: bytes) -> Cohort:
    columns, metadata = _read(data)
    prefix = _stream_column("", "times")
    others = [name.removeprefix(prefix) for name in columns if name.startswith(prefix)]
    return Cohort(
        time_kind="date" if metadata[_TIME_KIND_KEY] == b"date" else "number",
        ids=columns["id"],
        entry=np.array(columns["entry"]),
        exit=np.array(columns["exit"]),
        treatment_start=np.array(columns["treatment_start"]),
        match_set=columns["match_set"],
        streams={name: _read_stream(columns, name) for name in [EVENTS, *others]},
        covariates={
            name.removeprefix(_COVARIATE_PREFIX): values
            for name, values in columns.items()
            if name.startswith(_COVARIATE_PREFIX)
        },
        optional_times={name: np.array(columns[name]) for name in OPTIONAL_TIMES if name in columns},
        attrition=[AttritionRow(**row) for row in json.loads(metadata.get(_ATTRITION_KEY, b"[]"))],
        extract=json.loads(metadata.get(_EXTRACT_KEY, b"null")),
    )


def _stream_column(stream: str, column: str) -> str:
    if stream != EVENTS:
        return f"stream_{column}:{stream}"
    return "events" if column == "times" else f"event_{column}"


def _read_stream(columns: dict[str, pa.Array], name: str) -> Stream:
    lists = {column: columns[key] for column in COLUMNS if (key := _stream_column(name, column)) in columns}
    return Stream(np.array(lists["times"].offsets), **{column: np.array(each.values) for column, each in lists.items()})


def matches_to_parquet(matches: StoredSets) -> bytes:
    return _write(pa.table({name: getattr(matches, name) for name in _MATCH_COLUMNS}), {})


def matches_from_parquet(data: bytes) -> StoredSets:
    columns, _ = _read(data)
    # Sets stored without weights were fitted without them.
    columns.setdefault("weight", np.ones(len(columns["patient"])))
    columns.setdefault("longest_post", np.full(len(columns["patient"]), np.inf))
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
