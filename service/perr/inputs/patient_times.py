"""The optional times of the patients in JSON or files: which column holds each, and what in it can be read."""

import numpy as np

from perr.arrays import Floats
from perr.cohort.names import OPTIONAL_TIMES, optional_time_named
from perr.inputs.deaths import not_deaths, unreadable_deaths
from perr.inputs.observation import Observation
from perr.inputs.options import FileFormat
from perr.inputs.parsing.optional_times import read_optional_times
from perr.inputs.parsing.times import Times, read_times
from perr.inputs.problems import Column, ProblemCollector
from perr.inputs.table import Table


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
    format: FileFormat | None,
    collector: ProblemCollector,
) -> dict[str, Floats]:
    """What cannot be read is a warning, coded `<field>_unreadable`."""
    found = {}
    for field, column in columns.items():
        read = read_optional_times(column, times.kind, times.date_order, format)
        read = read.without(not_deaths(read.values, *observed, times.kind))
        if count := int(read.unreadable.sum()):
            collector.warnings.append(unreadable_deaths(count, column.first_place(read.unreadable), times.kind))
        found[field] = read.values
    return found
