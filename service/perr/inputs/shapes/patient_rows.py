"""Several rows for one patient: spells of enrolment, a row for each event, or counting-process intervals."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal

import numpy as np

from perr.arrays import Flags, Ints
from perr.cohort.eligibility import rounding_tolerance
from perr.inputs.columns import CohortColumns
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.optional_times import read_optional_times
from perr.inputs.problems import Column, ProblemCollector
from perr.inputs.shapes.rows import Rows
from perr.inputs.spells import Spells, choose_spells, join_spells

Shape = Literal["spells", "events", "intervals"]  # What each row is

SAME_START_REMEDY = (
    ", unless the rows are spells with different entries. To join these too, set the format option `join_within`. "
    "A table with a row for each event is sent by itself, with no events file"
)


def has_spells(rows: Rows, format: FileFormat) -> bool:
    """A row that was merely repeated is no spell."""
    return format.join_within is not None or bool((rows.least(rows.entry) < rows.greatest(rows.entry)).any())


def one_row_each(
    columns: CohortColumns,
    rows: Rows,
    shape: Shape,
    measures: Collection[str],
    format: FileFormat,
    collector: ProblemCollector,
) -> CohortColumns:
    """The patients, in the order of `rows.ids`. `measures` are the covariates that are a count or an amount too."""
    if shape != "intervals" and format.join_within is None:
        _refuse_same_starts(columns.id, rows, shape, collector)
    treatment = rows.least(rows.treatment_start)
    used = _spells_used(rows, shape, format, collector)
    opening = rows.entry == used.start[rows.person]
    first = _first(opening, rows)
    _refuse_two_sets(columns.match_set, rows, format, collector)
    collector.raise_problems()

    covariates = {}
    times = {field: _one_time(field, each, rows, format, collector) for field, each in columns.optional_times.items()}
    for name, column in columns.covariates.items():
        if time := next((times[field] for field, each in columns.optional_times.items() if each is column), None):
            covariates[name] = time
            continue
        filled = _filled(column, format)
        usable = filled & opening
        chosen = np.where(usable[found := _first(usable, rows)], found, first)
        differs = filled & _differs(column, chosen, rows)
        if shape == "events" and (differs & opening).any():
            if name not in measures:
                message = f"`{name}` differs between a patient's events, so it is no covariate, and was left out."
                collector.warn("columns_ignored", message)
            continue
        if name not in measures:
            _warn_of_differences(name, column, differs, "value at entry", rows, collector)
        covariates[name] = column.take(chosen)
    return replace(
        columns,
        id=columns.id.take(first),
        entry=columns.entry.take(first),
        exit=columns.exit.take(_first(rows.exit == used.end[rows.person], rows)),
        treatment_start=columns.treatment_start.take(_first(rows.treatment_start == treatment[rows.person], rows)),
        match_set=columns.match_set.take(_first(_filled(columns.match_set, format), rows)),
        optional_times=times,
        covariates=covariates,
    )


def _one_time(field: str, column: Column, rows: Rows, format: FileFormat, collector: ProblemCollector) -> Column:
    """A treatment's start or end is the earliest, as `treatment_start` is. A death is the first that is written."""
    filled = wanted = _filled(column, format)
    if field != "death_time":
        read = read_optional_times(column, rows.times.kind, rows.times.date_order, format)
        times = np.where(read.unreadable, -np.inf, read.values)  # Validation is to see what cannot be read.
        wanted = times == rows.least(times)[rows.person]
    chosen = _first(wanted, rows)
    which = "value in the first row" if field == "death_time" else "earliest"
    _warn_of_differences(field, column, filled & _differs(column, chosen, rows), which, rows, collector)
    return column.take(chosen)


def _warn_of_differences(
    name: str, column: Column, differs: Flags, used: str, rows: Rows, collector: ProblemCollector
) -> None:
    if differs.any():
        message = f"`{name}` differs between a patient's rows, first at {column.first_place(differs)}."
        collector.warn("covariate_varies", f"{message} The {used} was used.", len(np.unique(rows.person[differs])))


def with_blanks_filled(columns: CohortColumns, format: FileFormat) -> CohortColumns:
    """Reports often print a patient's entry and exit on the first of their rows only."""
    ids, person = cells.distinct(columns.id.values)
    filled = _filled(columns.entry, format) | _filled(columns.exit, format)
    source = np.full(len(ids), len(person))
    np.minimum.at(source, person[filled], np.flatnonzero(filled))
    taken = np.where(filled | (source[person] == len(person)), np.arange(len(person)), source[person])
    return replace(columns, entry=columns.entry.take(taken), exit=columns.exit.take(taken))


def _spells_used(rows: Rows, shape: Shape, format: FileFormat, collector: ProblemCollector) -> Spells:
    spells = Spells(rows.person, rows.entry, rows.exit)
    if shape == "intervals":
        return join_spells(spells, np.inf)
    joined = join_spells(spells, rows.step + (format.join_within or 0) + rounding_tolerance(rows.entry))
    starts = len(np.unique(rows.person + 1j * rows.entry)) if shape == "events" else len(rows.person)
    if starts > len(joined.person):
        message = "Some patients have several spells of observation. Those that touch or overlap were joined."
        collector.warn("spells_joined", message, starts - len(joined.person))
    used = choose_spells(joined, rows.least(rows.treatment_start))
    if len(joined.person) > len(used.person):
        collector.warn(
            "spells_left_out",
            "Some patients' spells of observation have gaps between them. The spell that holds the treatment start "
            "was used, or else the longest. To bridge short gaps, set the format option `join_within`.",
            len(joined.person) - len(used.person),
        )
    return used


def _refuse_same_starts(column: Column, rows: Rows, shape: Shape, collector: ProblemCollector) -> None:
    """Two patients may have been given one id."""
    _, first, group = np.unique(rows.person + 1j * rows.entry, return_index=True, return_inverse=True)
    earlier = first[group]
    if shape == "events":
        clash, cause = rows.exit != rows.exit[earlier], "with the same entry and another exit; give them one exit"
    else:
        clash, cause = earlier != np.arange(len(earlier)), "with the same entry; remove one of the rows"
    remedy = "or join them with the format option `join_within`"
    collector.add(
        column, clash, lambda row: f"repeats the id at {column.place(int(earlier[row])).where} {cause}, {remedy}"
    )


def _refuse_two_sets(column: Column, rows: Rows, format: FileFormat, collector: ProblemCollector) -> None:
    filled = _filled(column, format)
    differs = filled & _differs(column, _first(filled, rows), rows)
    collector.add(column, differs, "differs from an earlier row of the same patient; a patient is in one set")


def _first(wanted: Flags, rows: Rows) -> Ints:
    """Each patient's first wanted row, or else their first."""
    count = len(wanted)
    best: Ints = np.full(len(rows.ids), 2 * count)
    np.minimum.at(best, rows.person, np.arange(count) + count * ~wanted)
    return best % count


def _differs(column: Column, chosen: Ints, rows: Rows) -> Flags:
    _, value = cells.distinct(column.values)
    return np.asarray(value != value[chosen][rows.person])


def _filled(column: Column, format: FileFormat) -> Flags:
    filled = cells.present(column.values)
    if not cells.is_text(column.values):
        return filled
    return filled & ~cells.among(column.values, cells.MISSING_IN_TEXT if format.missing is None else format.missing)
