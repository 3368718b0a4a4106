"""Reads the times and numbers of all an extract's tables. The times must all be dates in one order, or all numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from perr.errors import printable
from perr.inputs.extracts.ages import check_births
from perr.inputs.extracts.coarse_dates import month_cells, rewrite_as_dates, year_cells
from perr.inputs.extracts.gathering import Gathered
from perr.inputs.extracts.names import find_name
from perr.inputs.extracts.plan import Plan
from perr.inputs.extracts.records import Records
from perr.inputs.extracts.spec import ExtractPeriod
from perr.inputs.extracts.time_cells import TimeCells, read_together
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import Dates, parse_dates
from perr.inputs.parsing.numbers import read_counts, read_optional_numbers
from perr.inputs.parsing.optional_times import read_optional_times
from perr.inputs.parsing.time_zones import SECONDS_A_DAY, warn_of_mixed_zones
from perr.inputs.parsing.times import Times, read_times
from perr.inputs.problems import Place, ProblemCollector
from perr.result import TimeKind

_AS_MISSING = "if it stands for a missing value, list it in the format option `missing`"
_AS_DATES = "; if those are dates, set the format option `times` to `excel_dates` or `epoch_seconds`"


@dataclass(frozen=True, eq=False, repr=False)
class PatientTimes:
    """The columns of one table of patients."""

    birth: TimeCells | None
    death: TimeCells | None


def read_all_columns(
    plan: Plan,
    gathered: Gathered,
    period: ExtractPeriod,
    other_dates: list[Dates],
    format: FileFormat,
    collector: ProblemCollector,
) -> tuple[Times, list[PatientTimes]]:
    """Gives every column its values. Where a column may have cells that cannot be read, they become infinity."""
    own = [_patient_columns(plan, gathered, k, format, collector) for k in range(len(plan.patients))]
    everything = gathered.of(plan.selections[len(plan.patients) :])
    # An OMOP extract reads the ends of treatments unasked, so they must not make it fail.
    unasked = [each.columns.get(field) for each in gathered.of(*plan.treatments.values()) for field in ("end", "days")]
    unasked_columns = [column for column in unasked if column and plan.is_omop]
    deaths = [each.death for each in own if each.death] + _columns(gathered.of(plan.deaths), "time")
    births = [each.birth for each in own if each.birth]
    strict = births + [
        column
        for records in everything
        for field, column in records.columns.items()
        if field in records.selection.times and column not in (*deaths, *unasked_columns)
    ]
    for column in (*strict, *deaths):
        column.close(format, collector)
    main = _columns(gathered.of(*plan.main_parts), "time")
    _read_coarse_dates(plan, gathered, own, main, format, collector)
    format = _with_epoch_dates(strict, format, collector) if plan.is_omop else format
    hints = [parse_dates(each.column.values) for each in deaths if cells.is_text(each.column.values)]
    times = read_together(strict, [*other_dates, *hints], format, collector)
    for column in deaths:
        _read_leniently(column, times, format)
    _check_kind(times.kind, plan, period, collector)
    for column in births:
        check_births(column, times.kind, collector)
    for records in everything:
        for field, column in records.columns.items():
            if field in records.selection.numbers:
                _read_numbers(column, format, None if column in unasked_columns else collector)
            elif column in unasked_columns:
                column.close(format, ProblemCollector())
                _read_leniently(column, times, format)
    _check_present(plan, gathered, collector)
    collector.raise_problems()
    warn_of_mixed_zones([(column.place(None), column.zones) for column in main], format, collector)
    return times, own


def _columns(group: Sequence[Records], field: str) -> list[TimeCells]:
    return [records.columns[field] for records in group if field in records.columns]


def _patient_columns(
    plan: Plan, gathered: Gathered, table: int, format: FileFormat, collector: ProblemCollector
) -> PatientTimes:
    batch = gathered.patients[table]
    columns = {field: TimeCells(name, field, batch) for field, name in plan.patients[table].times.items()}
    for column in columns.values():
        column.add(batch, format, collector)
    return PatientTimes(columns.get("birth_date") or columns.get("birth_year"), columns.get("death_time"))


def _read_coarse_dates(
    plan: Plan,
    gathered: Gathered,
    own: list[PatientTimes],
    main: list[TimeCells],
    format: FileFormat,
    collector: ProblemCollector,
) -> None:
    """Births and spells may be given by the month or the year. In treatments and events, that is too coarse."""
    spells = [column for field in ("entry", "exit") for column in _columns(gathered.of(plan.observation), field)]
    births = [each.birth for each in own if each.birth]
    coarse = {each: month_cells(each.column) | year_cells(each.column) for each in (*births, *spells)}
    by_year = [each for each in births if each.field == "birth_year"]
    if not (by_year or any(found.any() for found in coarse.values())):
        return
    if all(read_times([each.column.copy()], [], format, ProblemCollector()).kind != "date" for each in main):
        for each in by_year:
            collector.add(each.column, coarse[each], f"gives an age only where all times are dates{_AS_DATES}")
        return
    for each, found in coarse.items():
        column = each.column
        read = read_optional_numbers(column, format)
        written = read.unreadable | ~np.isnan(read.values)
        if each in by_year:
            remedy = _AS_MISSING if found.any() else "if the column holds dates, name it as `birth_date`"
            collector.add(column, written & ~found, f"must be a year such as 1950; {remedy}")
            column.values = cells.without(column.values, ~(written & found))
            rewrite_as_dates(column)
        # Among day numbers, 1950 is one more. In a column of spells, a few such cells are mistakes.
        elif found.any() and (2 * found.sum() > written.sum() or (each in births and format.times is None)):
            column.values = cells.without(column.values, ~written)
            rewrite_as_dates(column, last=each.field == "exit")
            lacks_exit = each.field == "entry" and not any(other.field == "exit" for other in spells)
            advice = " If each row is one month, name that column as `exit` too." * lacks_exit
            collector.warn(
                "coarse_dates",
                f"Some cells give only a month or a year, first at {column.first_place(found)}. Each was taken as "
                f"its {'last' if each.field == 'exit' else 'first'} day.{advice}",
            )


def _with_epoch_dates(columns: list[TimeCells], format: FileFormat, collector: ProblemCollector) -> FileFormat:
    """R writes a CDM's dates into SQLite as seconds since 1970. Whole days of them can be nothing else."""
    numbers = np.concatenate([read_optional_numbers(each.column, format).values for each in columns])
    numbers = numbers[~np.isnan(numbers)]
    if format.times or not numbers.any() or (numbers % SECONDS_A_DAY).any():
        return format
    collector.warn("epoch_dates", "Numbers such as 1577836800 were read as dates, in seconds since 1970.")
    return format.model_copy(update={"times": "epoch_seconds", "time_zone": None})


def _read_leniently(column: TimeCells, times: Times, format: FileFormat) -> None:
    read = read_optional_times(column.column, times.kind, times.date_order, format)
    column.distinct_values = np.where(read.unreadable, np.inf, read.values)


def _read_numbers(column: TimeCells, format: FileFormat, collector: ProblemCollector | None) -> None:
    closed = column.close(format, collector or ProblemCollector())
    read = (read_counts if column.field == "count" else read_optional_numbers)(closed, format)
    column.distinct_values = np.where(read.unreadable, np.inf, read.values)
    if collector and column.field == "count":
        collector.add(closed, read.unreadable, "must be a whole number from 0 up")
    elif collector:
        doubt = "if its decimal mark is in doubt, set the format option `decimal`"
        collector.add(closed, read.unreadable, f"is not a number; {doubt}; {_AS_MISSING}")


def _check_kind(kind: TimeKind, plan: Plan, period: ExtractPeriod, collector: ProblemCollector) -> None:
    if plan.is_omop and kind != "date":
        detail = f"needs dates, such as 2020-12-31, but the tables hold numbers{_AS_DATES}"
        collector.extend([Place("extract.omop").problem(detail)])
    for name, bound in (("from", period.from_), ("to", period.to)):
        if bound is not None and isinstance(bound, str) != (kind == "date"):
            detail = f"must be a {kind}, as the tables' times are{_AS_DATES * (kind == 'number')}"
            collector.extend([Place(f"extract.period.{name}").problem(detail)])


def _check_present(plan: Plan, gathered: Gathered, collector: ProblemCollector) -> None:
    timed = gathered.of(plan.population, *plan.main_parts, *plan.history_parts)
    required = [(records, field) for records in timed for field in ("time", "count")]
    required += [(records, "entry") for records in gathered.of(plan.observation) if not records.selection.settings.span]
    for records, field in required:
        if column := records.columns.get(field):
            detail = "is missing"
            if not plan.is_omop:
                detail += f"; to leave such rows out, {_how_to_skip_empty(records, field)}"
            collector.add(column.column, np.isnan(column.distinct_values), detail)
    for records in gathered.of(plan.deaths):
        undated, place = records.find("time", lambda _, times: np.isnan(times))
        # In a table of patients, the rows without a time are the living.
        if undated and not find_name(records.selection.table, [each.table for each in plan.patients]):
            message = f"Some deaths have no time, first at {place}. Those patients are followed to their exit."
            if not plan.is_omop:
                message += f" If they are alive, {_how_to_skip_empty(records, 'time')}."
            collector.warn("death_time_unreadable", message, undated)


def _how_to_skip_empty(records: Records, field: str) -> str:
    test = f'"{printable(records.columns[field].name)}": {{"not_in": [null]}}'
    return f"add {test} to `{records.selection.path('where')}`"
