"""A cohort from files of patients and of events, or one long table of both, with any other streams; or from JSON."""

from dataclasses import replace

from perr.cohort.model import Cohort
from perr.cohort.names import OPTIONAL_TIMES, letters_of
from perr.cohort.reading import FileReading, Reading
from perr.errors import printable
from perr.inputs.columns import CohortColumns
from perr.inputs.json_file import cohort_from_json_file, is_json
from perr.inputs.options import FileFormat
from perr.inputs.parsing.decimals import standardise_numbers
from perr.inputs.parsing.layout import is_unnamed
from perr.inputs.parsing.names import MEASURE_FIELDS, OPTIONAL_EVENT_FIELDS, PATIENT_FIELDS
from perr.inputs.patient_times import optional_time_columns
from perr.inputs.problems import ProblemCollector, check_count, file_place
from perr.inputs.record_tables import (
    SET_ASIDE,
    find_measures_among_covariates,
    record_columns,
    settle_counts,
    stream_columns,
)
from perr.inputs.shapes.layouts import event_layout, long_layout, no_events, patient_layout, stream_layout
from perr.inputs.shapes.reshape import reshape
from perr.inputs.table import Table
from perr.inputs.table_file import TableFile, read_table
from perr.inputs.validation import validate
from perr.limits import Limits

__all__ = ["FileFormat", "TableFile", "cohort_from_files"]


def cohort_from_files(
    patients: TableFile,
    events: TableFile | None = None,
    streams: TableFile | None = None,
    *,
    format: FileFormat,
    limits: Limits,
) -> Cohort:
    """With no `events`, `patients` has a row for each event or interval, or is a whole cohort as JSON."""
    if is_json(patients):
        if events or streams:
            raise file_place(printable(patients.name)).refusal(
                "is a JSON cohort, which holds its events and streams; give it alone"
            )
        return cohort_from_json_file(patients, format, limits)
    collector = ProblemCollector()
    tables = _read_tables(patients, events, format, limits, collector)
    patient_table, event_table = tables[0], tables[-1]
    stream_table = read_table(streams, stream_layout(format), format, limits, collector) if streams else None
    tables += [stream_table] if stream_table else []
    for table in tables[1:] if format.columns.patients.id is None else ():
        _check_same_id(patient_table, table)
    standardise_numbers(tables, format, collector)
    settle_counts(event_table, format, collector)
    columns = CohortColumns(
        **{name: patient_table.fields[name] for name in PATIENT_FIELDS},  # type: ignore[arg-type]
        covariates=patient_table.covariates,
        events=record_columns(event_table),
        streams=stream_columns(stream_table, limits, collector) if stream_table else None,
        optional_times=optional_time_columns(patient_table, format, collector),
        data_until=format.data_until,
    )
    columns, order_of_all_rows = reshape(columns, patient_table, event_table, format, collector)
    check_count(file_place(patient_table.reading.file), len(columns.id.values), limits.max_patients, "patients")
    _warn_of_layout(patient_table, event_table, format, collector)
    if stream_table and (named := _listed(_ignored(stream_table))):
        message = f"Every row of {stream_table.reading.file} is a record of its stream, whatever it has in {named}."
        collector.warn("columns_ignored", message)
    settled = format.model_copy(update={"date_order": format.date_order or order_of_all_rows})
    cohort, date_order = validate(columns, settled, limits, collector)
    files = [_with_kinds(table.reading, cohort) for table in tables]
    reading = Reading(files=files, date_order=date_order or order_of_all_rows)
    return replace(cohort, reading=reading)


def _read_tables(
    patients: TableFile, events: TableFile | None, format: FileFormat, limits: Limits, collector: ProblemCollector
) -> list[Table]:
    first = read_table(patients, (patient_layout if events else long_layout)(format), format, limits, collector)
    if not first.reading.rows:
        raise file_place(first.reading.file).refusal("has no patients")
    if events is None:
        find_measures_among_covariates(first)
        _check_has_events(first, format)
        return [first]
    return [first, read_table(events, event_layout(format), format, limits, collector)]


def _check_has_events(table: Table, format: FileFormat) -> None:
    """A patients file that came alone may well have a `status`, but it has one row for each patient."""
    ids = table.fields["id"].values
    is_asked_for = format.event_rows == "intervals" or format.columns.events.status is not None
    has_intervals = bool(table.header("status") or table.header("count")) and (
        is_asked_for or len(ids.unique()) < len(ids)
    )
    if table.header("time") is None and not has_intervals:
        raise no_events(table.reading.file)


def _check_same_id(patients: Table, events: Table) -> None:
    """Joining the events' `patient_id` to a mere row number `id` would give events to the wrong people."""
    theirs = letters_of(events.header("id") or "")
    for column in patients.reading.columns:
        if column.role != "id" and letters_of(column.header) == theirs:
            raise file_place(patients.reading.file, patients.reading.header_row).refusal(
                f"has both `{patients.header('id')}` and `{column.header}`, which the {events.reading.table} use; "
                "choose with the format option `columns.patients.id`"
            )


def _warn_of_layout(patients: Table, events: Table, format: FileFormat, collector: ProblemCollector) -> None:
    if patients.header("treatment_start") is None:
        collector.warn(
            "no_treatment_column",
            f"{patients.reading.file} has no column `treatment_start`, so nobody is treated. If it has "
            "another header, name that in the format option `columns.patients.treatment_start`.",
        )
    # A first column without a header holds row numbers.
    if unnamed := [k + 1 for k, column in enumerate(patients.reading.columns) if k and not column.header]:
        message = f"Column {unnamed[0]} of {patients.reading.file} has no header, and was left out."
        collector.warn("columns_ignored", message)
    ignored = _ignored(events)
    if events is patients:  # Its other columns are covariates, so only these would have been read.
        optional = {letters_of(header) for headers in OPTIONAL_EVENT_FIELDS.values() for header in headers}
        ignored = [header for header in ignored if letters_of(header) in optional and header not in format.covariates]
    if named := _listed(ignored):
        which = "" if events.header("status") is None else " whose status marks an event"
        worth = "one event" if events.header("count") is None else f"`{events.header('count')}` events"
        collector.warn(
            "columns_ignored",
            f"Every row of {events.reading.file}{which} counts as {worth}, whatever it has in {named}. Remove any "
            "rows that are not the outcome, or choose among them with the format options `columns.events.status` and "
            "`event_status`. Name a number of events in `columns.events.count`, and a cost in `columns.events.amount`.",
        )


def _ignored(table: Table) -> list[str]:
    return [column.header for column in table.reading.columns if column.role == "ignored"]


def _listed(headers: list[str]) -> str:
    return ", ".join([f"`{header}`" for header in headers if not is_unnamed(header)][:10])


def _with_kinds(reading: FileReading, cohort: Cohort) -> FileReading:
    for column in reading.columns:
        if column.role in OPTIONAL_TIMES or column.role in MEASURE_FIELDS:
            column.kind = "number" if column.role in MEASURE_FIELDS else cohort.time_kind
            column.name = column.name if column.name in cohort.covariates else None
        elif column.name is not None:
            column.kind = cohort.covariate_kinds.get(column.name)
            if column.kind is None:
                column.role, column.name = "ignored", None
        elif column.role == SET_ASIDE:
            column.role = "ignored"
        elif column.role != "ignored":
            column.kind = "text" if column.role in ("id", "match_set", "status", "stream") else cohort.time_kind
    return reading
