"""The events and the other streams of a JSON cohort, from a list for each patient to columns."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from perr.cohort.unreadable import FEW_PATIENTS
from perr.errors import printable
from perr.inputs.columns import RecordColumns, StreamColumns
from perr.inputs.parsing.json_columns import NUMBER, TIME, containers, json_column
from perr.inputs.problems import Column, Place, ProblemCollector, check_count
from perr.inputs.stream_names import stream_names
from perr.limits import Limits

_EVENT_KEYS = {"time": "events", "end": "event_ends", "count": "event_counts", "amount": "event_amounts"}
_STREAM_KEYS = {"time": "times", "end": "ends", "count": "counts", "amount": "amounts"}


def event_columns(
    patients: list[dict[str, Any]], root: str, limits: Limits, collector: ProblemCollector
) -> RecordColumns:
    def path(row: int, key: str) -> str:
        return f"{root}[{row}].{key}"

    return _columns(patients, _EVENT_KEYS, path, Place(root), limits, collector)


def stream_columns(
    patients: list[dict[str, Any]], root: str, limits: Limits, collector: ProblemCollector
) -> StreamColumns | None:
    given = [patient.get("streams") for patient in patients]
    streams = containers(given, dict, lambda row: Place(f"{root}[{row}].streams"), collector)
    # An entry is one patient's part of one stream.
    owner = np.repeat(np.arange(len(streams)), np.fromiter(map(len, streams), np.int64, len(streams)))
    if not len(owner):
        return None
    spellings: dict[str, int] = {}
    spelling = np.array([spellings.setdefault(str(key), len(spellings)) for key in chain.from_iterable(streams)])
    written, whole = list(spellings), Place(f"{root}[].streams")
    names, named = stream_names(
        written, lambda k: Place(f"{root}[{owner[np.argmax(spelling == k)]}].streams"), whole, limits, collector
    )
    collector.raise_problems()
    values = list(chain.from_iterable(each.values() for each in streams))
    # A key that few patients have may be an id or a note. A tiny cohort has nothing but such keys.
    is_quoted = np.bincount(spelling) >= min(FEW_PATIENTS, len(patients))
    is_bare = [type(value) is list for value in values]

    def path(entry: int, key: str = "") -> str:
        name = printable(written[spelling[entry]]) if is_quoted[spelling[entry]] else "*"
        return f"{root}[{owner[entry]}].streams.{name}" + ("" if is_bare[entry] or not key else f".{key}")

    entries = [{"times": value} if type(value) is list else {} if value is None else value for value in values]
    is_object = [type(entry) is dict and entry.keys() <= {*_STREAM_KEYS.values()} for entry in entries]
    detail = "must be a list of times, or an object with `times` and any of `ends`, `counts` and `amounts`"
    collector.add(Column(pa.nulls(len(entries)), lambda k: Place(path(k)), typed=True), ~np.array(is_object), detail)
    entries = [entry if fits else {} for entry, fits in zip(entries, is_object, strict=True)]
    records = _columns(entries, _STREAM_KEYS, path, Place(root), limits, collector)
    entry = np.asarray(records.patient)
    return StreamColumns(names, named[spelling][entry], replace(records, patient=owner[entry]), whole)


def _columns(
    holders: list[dict[str, Any]],
    keys: Mapping[str, str],
    path: Callable[[int, str], str],
    whole: Place,
    limits: Limits,
    collector: ProblemCollector,
) -> RecordColumns:
    """Each holder has a list of times, and may have other lists as long. `patient` gives each record's holder."""
    times = [holder.get(keys["time"]) for holder in holders]
    times = containers(times, list, lambda k: Place(path(k, keys["time"])), collector)
    lengths = np.fromiter(map(len, times), np.int64, len(times))
    check_count(whole, int(lengths.sum()), limits.max_events, "events")
    first = np.cumsum(lengths) - lengths

    def column(field: str, lists: Iterable[list[Any]]) -> Column:
        def place(record: int) -> Place:
            holder = int(np.searchsorted(first, record, "right")) - 1
            return Place(f"{path(holder, keys[field])}[{record - first[holder]}]")

        expected = TIME if field in ("time", "end") else NUMBER
        return json_column(list(chain.from_iterable(lists)), expected, place, collector)

    def beside_times(field: str) -> Column | None:
        def place(holder: int) -> Place:
            return Place(path(holder, keys[field]))

        values = [holder.get(keys[field]) for holder in holders]
        if all(value is None for value in values):
            return None
        lists = containers(values, list, place, collector)
        given = np.fromiter((type(value) is list for value in values), bool, len(values))
        differs = np.fromiter(map(len, lists), np.int64, len(lists)) != lengths
        detail = f"must be as long as `{keys['time']}`, with null for an event that has no {field}"
        collector.add(Column(pa.nulls(len(values)), place, typed=True), given & differs, detail)
        sized = zip(lists, lengths.tolist(), strict=True)
        return column(field, (each if len(each) == length else [None] * length for each, length in sized))

    optional = {field: beside_times(field) for field in ("end", "count", "amount")}
    return RecordColumns(np.repeat(np.arange(len(lengths)), lengths), column("time", times), **optional)
