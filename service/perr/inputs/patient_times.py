"""The optional times of the patients in JSON or files: which column holds each, and what in it can be read."""

import numpy as np

from perr.arrays import Floats
from perr.cohort.eligibility import rounding_tolerance
from perr.cohort.names import OPTIONAL_TIMES, optional_time_named
from perr.inputs.deaths import are_flags, not_deaths, shared_before_entry, unreadable_deaths
from perr.inputs.observation import Observation
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.optional_times import OptionalValues, read_optional_times
from perr.inputs.parsing.times import YEAR_1901_TO_2199, Times, are_open_ended, read_times
from perr.inputs.problems import Column, ProblemCollector
from perr.inputs.table import Table
from perr.result import Notice, TimeKind

START_OF = {"treatment_end": "treatment_start", "comparator_end": "comparator_start"}

_UNREADABLE = {
    "treatment_end": "treatment_end_unreadable",
    "comparator_start": "comparator_start_unreadable",
    "comparator_end": "comparator_end_unreadable",
}
_OPEN_END = 99_991_231  # 9999-12-31, in files that write dates without separators


def optional_time_columns(patients: Table, format: FileFormat, collector: ProblemCollector) -> dict[str, Column]:
    """Each is the column that the format names, or else a covariate that has one of its usual headers."""
    found = {}
    for field in OPTIONAL_TIMES:
        if patients.header(field) is not None:
            found[field] = patients.fields[field]
        elif (name := _covariate_holding(field, patients, format)) is not None:
            found[field] = patients.covariates[name]
            next(column for column in patients.reading.columns if column.name == name).role = field
    for column in patients.reading.columns:
        if column.role == "ignored" and optional_time_named(column.header) == "death_time" not in found:
            message = f"`{column.header}` was ignored as asked, so death does not end follow-up unless `exit` has it."
            collector.warn("columns_ignored", message)
    return found


def _covariate_holding(field: str, patients: Table, format: FileFormat) -> str | None:
    """Of several, such as a date and a time of day, the most readable."""
    names = [name for name in patients.covariates if optional_time_named(name) == field]
    if len(names) < 2:
        return next(iter(names), None)
    exits = read_times([patients.fields["exit"].copy()], [], format, ProblemCollector())

    def distinct_times(name: str) -> int:
        times = read_optional_times(patients.covariates[name], exits.kind, exits.date_order, format).values
        return len(np.setdiff1d(times[~np.isnan(times)], (0, 1, 2)))  # A yes or no is no time.

    return max(names, key=distinct_times)


def read_patient_times(
    columns: dict[str, Column],
    times: Times,
    observed: Observation,
    treatment_start: Floats,
    format: FileFormat | None,
    collector: ProblemCollector,
) -> dict[str, Floats]:
    """What cannot be read is left out, with a warning coded `<field>_unreadable`."""
    found = {"treatment_start": treatment_start}
    for field in OPTIONAL_TIMES:  # A start comes before its end.
        column = columns.get(field)
        if column is None or column.values.null_count == len(column.values):
            continue
        read = read_optional_times(column, times.kind, times.date_order, format)
        if field == "death_time":
            read = read.without(not_deaths(read.values, *observed, times.kind))
        elif field in START_OF:
            start = found.get(START_OF[field], np.full(len(treatment_start), np.nan))
            read = _as_ends(_without_far_future(read, column, observed.entry, times.kind), start, observed)
        else:
            read = _as_starts(_without_far_future(read, column, observed.entry, times.kind), observed, times.kind)
        if count := int(read.unreadable.sum()):
            collector.warnings.append(_unreadable(field, count, column.first_place(read.unreadable), times.kind))
        found[field] = read.values
    del found["treatment_start"]
    return found


def _without_far_future(read: OptionalValues, column: Column, entry: Floats, kind: TimeKind) -> OptionalValues:
    """A date such as 9999-12-31 says "not yet", which is no fault."""
    if kind != "date":
        return read
    never = are_open_ended(read.values, entry)
    if read.unreadable.any():
        never |= cells.among(column.values.cast(cells.TEXT), [str(_OPEN_END)])
    return OptionalValues(np.where(never, np.nan, read.values), read.unreadable & ~never)


def _as_starts(read: OptionalValues, observed: Observation, kind: TimeKind) -> OptionalValues:
    starts = read.values
    if are_flags(starts, observed.exit):
        return read.without(~np.isnan(starts))
    if not np.isnan(starts).any():  # Where an empty cell says "never", a shared early time is a real one.
        read = read.without(shared_before_entry(starts, observed.entry, kind))
    return read.without(starts < YEAR_1901_TO_2199[0]) if kind == "date" else read


def _as_ends(read: OptionalValues, start: Floats, observed: Observation) -> OptionalValues:
    """An end with no start matters only during observation, where it shows a treatment that the cohort lacks."""
    ends, started = read.values, ~np.isnan(start)
    if are_flags(ends, observed.exit):
        return read.without(~np.isnan(ends))
    early = ends < start - rounding_tolerance(start[started])
    read = read.without(early | (~started & (ends > observed.entry) & (ends < observed.exit)))
    return OptionalValues(np.maximum(read.values, start), read.unreadable)


def _unreadable(field: str, count: int, place: str, kind: TimeKind) -> Notice:
    if field == "death_time":
        return unreadable_deaths(count, place, kind)
    unit = "date" if kind == "date" else "time"
    if field in START_OF:
        fault = f"cannot be read, come before `{START_OF[field]}`, or have no start"
        remedy = f"`on_treatment`. Give the last {unit} of treatment, and leave it empty where treatment has not ended"
    else:
        fault = "cannot be read, or seem to stand for no start"
        remedy = f"the comparator. Give the {unit} of its start, and leave it empty for those who never had it"
    message = (
        f"Some values of `{field}` {fault}, first at {place}. Mend them before you use {remedy}. Write it like the "
        "other times, and not as a yes or no."
    )
    return Notice(code=_UNREADABLE[field], message=message, count=count)
