"""Works out which shape the tables have, and brings them to the usual one."""

from dataclasses import replace

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.cohort.names import letters_of
from perr.cohort.reading import DateOrder
from perr.inputs.columns import CohortColumns
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.identifiers import find_patients
from perr.inputs.parsing.names import MEASURE_FIELDS, TREATED_NAMES
from perr.inputs.parsing.optional_times import read_optional_times
from perr.inputs.problems import Column, ProblemCollector, file_place
from perr.inputs.shapes.event_rows import check_intervals, fill_follow_up, mark_censoring, marked_as_events, yes_or_no
from perr.inputs.shapes.patient_rows import SAME_START_REMEDY, Shape, has_spells, one_row_each, with_blanks_filled
from perr.inputs.shapes.rows import Rows, read_rows
from perr.inputs.table import Table


def reshape(
    columns: CohortColumns, patients: Table, events: Table, format: FileFormat, collector: ProblemCollector
) -> tuple[CohortColumns, DateOrder | None]:
    """`events` is `patients` for one long table. The order of dates is that of all rows, kept or not."""
    is_long = events is patients
    columns = replace(columns, repeated_id_remedy=SAME_START_REMEDY)
    repeats = cells.has_repeats(columns.id.values)
    if not (is_long or repeats or _may_hold_others(events, format)):
        _mark_unused(events, "status", "start", "stop")
        return columns, None
    if is_long:
        columns = with_blanks_filled(columns, format)
    start, stop = _interval_columns(columns, events, is_long)
    edges = [columns.events.time] if events.header("time") is not None else [stop or columns.exit]
    rows = read_rows(columns, edges, format)
    is_spells = repeats and not is_long and has_spells(rows, format)
    owner = rows.person
    if isinstance(columns.events.patient, Column) and not is_long:
        owner = find_patients(columns.events.patient.copy(), rows.ids, format, ProblemCollector())
    is_intervals = _are_intervals(events, start, stop, owner, rows, format)
    if is_long or is_spells:
        collector.raise_problems()
        rows.found.raise_problems()

    if is_intervals:
        columns, keep = _interval_events(columns, events, start, stop, owner, rows, format, collector)
    else:
        keep = _rows_of_events(columns, events, owner, rows, format, collector)
    records = replace(columns.events, patient=owner) if is_long else columns.events
    columns = replace(columns, events=records if keep.all() else records.where(keep))
    if is_long or is_spells:
        shape: Shape = "spells" if is_spells else "intervals" if is_intervals and start is columns.entry else "events"
        if is_long and is_intervals and start is not None and patients.header("treatment_start") is None:
            columns, rows = _treatment_from_flag(columns, patients, start, rows, format)
        measures = {each.name for each in events.reading.columns if each.name and each.role in MEASURE_FIELDS}
        if is_intervals and events.header("status") is None:  # A period's count does not describe the patient.
            others = {name: column for name, column in columns.covariates.items() if name not in measures}
            columns = replace(columns, covariates=others)
        columns = one_row_each(columns, rows, shape, measures, format, collector)
    return columns, rows.times.date_order


def _may_hold_others(events: Table, format: FileFormat) -> bool:
    has_status = events.header("status") is not None
    if not has_status and events.header("count") is not None and format.event_status is None:
        has_edge = any(map(events.header, ("stop", "end")))  # Then the rows may be periods, each with its count.
        return not events.header("time") or (has_edge and format.event_rows != "events")
    if not has_status and (format.event_rows == "intervals" or format.event_status or not events.header("time")):
        detail = "needs a column `status` or `count`, which says which rows are events; or name it in `columns.events`"
        raise file_place(events.reading.file).refusal(detail)
    return has_status and (format.event_rows != "events" or _status_is_asked_for(format) or not events.header("time"))


def _status_is_asked_for(format: FileFormat) -> bool:
    return format.event_status is not None or format.columns.events.status is not None


def _interval_columns(columns: CohortColumns, events: Table, is_long: bool) -> tuple[Column | None, Column | None]:
    """The start and the stop of each row, if it is an interval."""

    def field(*roles: str) -> Column | None:
        return next((events.fields[role] for role in roles if events.header(role) is not None), None)

    if (stop := field("stop", "end")) is not None:
        return field("start", "time"), stop
    return (columns.entry, columns.exit) if is_long and field("time") is None else (None, None)


def _times(column: Column, rows: Rows, format: FileFormat) -> Floats:
    return read_optional_times(column, rows.times.kind, rows.times.date_order, format).values


def _are_intervals(
    events: Table, start: Column | None, stop: Column | None, owner: Ints, rows: Rows, format: FileFormat
) -> bool:
    if not _may_hold_others(events, format):
        return False
    if events.header("time") is None or format.event_rows == "intervals":
        return True
    if start is None or stop is None or format.event_rows == "events":
        return False
    return fill_follow_up(_times(start, rows, format), _times(stop, rows, format), owner, rows)


def _interval_events(
    columns: CohortColumns,
    events: Table,
    start: Column | None,
    stop: Column | None,
    owner: Ints,
    rows: Rows,
    format: FileFormat,
    collector: ProblemCollector,
) -> tuple[CohortColumns, Flags]:
    """An event is at the stop of each interval whose status is 1. With no status, its count says how many."""
    stop = stop or columns.events.time
    collector.add(stop.copy(), stop.refused, "could have a decimal or a thousands mark; set the option `decimal`")
    has_status = events.header("status") is not None
    keep = marked_as_events(events.fields["status"], format, collector) if has_status else np.ones(len(owner), bool)
    if start is not None:
        check_intervals(start, _times(start, rows, format), _times(stop, rows, format), owner, rows, collector)
    if events.header("time") is not None and format.event_rows is None:
        what = "an event at the end of each one whose status is 1" if has_status else "each one's count at its end"
        collector.warn(
            "rows_read_as_intervals",
            f"The rows of {events.reading.file} fill follow-up, so they were read as intervals, with {what}. If every "
            "row is an event, set the format option `event_rows` to `events`.",
        )
    for column in events.reading.columns:
        if column.role in events.fields and column.role not in ("entry", "exit"):
            field = events.fields[column.role]
            column.role = "stop" if field is stop else "start" if field is start else column.role
    _mark_unused(events, "time", "end")
    return replace(columns, events=replace(columns.events, time=stop.copy(), end=None)), keep


def _rows_of_events(
    columns: CohortColumns, events: Table, owner: Ints, rows: Rows, format: FileFormat, collector: ProblemCollector
) -> Flags:
    _mark_unused(events, "start", "stop")
    status, (times,) = events.fields["status"], rows.times.values
    keep = np.ones(len(times), dtype=bool)
    if "exit" in events.fields:  # In a long table, a patient with no events has a row with no time.
        ends = np.full(len(times), np.nan) if columns.events.end is None else _times(columns.events.end, rows, format)
        keep = ~np.isnan(times) | ~np.isnan(ends)
    if _status_is_asked_for(format):
        keep[keep] = marked_as_events(status.where(keep), format, collector)
    elif _may_hold_others(events, format) and mark_censoring(status.where(keep), times[keep], owner[keep], rows):
        is_event, is_censored = yes_or_no(status)
        collector.warn(
            "censoring_rows_left_out",
            f"In {events.reading.file}, rows whose `{events.header('status')}` is 0 mark the end of follow-up, and "
            "are no events. If every row is an event, set the format option `event_rows` to `events`.",
            int((keep & is_censored).sum()),
        )
        keep &= is_event
    else:
        _mark_unused(events, "status")
    return keep


def _treatment_from_flag(
    columns: CohortColumns, table: Table, start: Column, rows: Rows, format: FileFormat
) -> tuple[CohortColumns, Rows]:
    """Counting-process rows often have a column that turns from 0 to 1 when treatment starts, and back at its end."""
    for reading in table.reading.columns:
        if reading.name is None or letters_of(reading.name) not in map(letters_of, TREATED_NAMES):
            continue
        on, off = yes_or_no(columns.covariates[reading.name])
        times = _times(start, rows, format)
        starts = np.where(on, times, np.nan)
        if (on | off).all() and (rows.least(starts) > rows.least(times)).any():
            covariates = {name: column for name, column in columns.covariates.items() if name != reading.name}
            reading.role, reading.name = "treatment_start", None
            treatment = Column(cells.without(start.values, off), start.place, start.typed)
            columns = replace(columns, treatment_start=treatment, covariates=covariates)
            stopped = off & (times > rows.least(starts)[rows.person])
            if stopped.any() and "treatment_end" not in columns.optional_times:
                first_off = stopped & (times == rows.least(np.where(stopped, times, np.nan))[rows.person])
                ends = Column(cells.without(start.values, ~first_off), start.place, start.typed)
                columns = replace(columns, optional_times=columns.optional_times | {"treatment_end": ends})
            return columns, replace(rows, treatment_start=starts)
    return columns, rows


def _mark_unused(table: Table, *roles: str) -> None:
    for column in table.reading.columns:
        if column.role in roles:
            column.role = "ignored"
