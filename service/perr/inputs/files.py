"""A cohort from two files, of patients and of events, from one long table of both, or from one JSON file."""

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
from perr.inputs.parsing.names import OPTIONAL_EVENT_FIELDS, PATIENT_FIELDS
from perr.inputs.patient_times import optional_time_columns
from perr.inputs.problems import ProblemCollector, check_count, file_place
from perr.inputs.shapes.layouts import event_layout, long_layout, no_events, patient_layout
from perr.inputs.shapes.reshape import reshape
from perr.inputs.table import Table
from perr.inputs.table_file import TableFile, read_table
from perr.inputs.validation import validate
from perr.limits import Limits

__all__ = ["FileFormat", "TableFile", "cohort_from_files"]


def cohort_from_files(
    patients: TableFile, events: TableFile | None = None, *, format: FileFormat, limits: Limits
) -> Cohort:
    """With no `events`, `patients` has a row for each event or interval, or is a whole cohort as JSON."""
    if is_json(patients):
        if events is not None:
            raise file_place(printable(patients.name)).refusal(
                "is a JSON cohort, which holds its events; give it alone"
            )
        return cohort_from_json_file(patients, format, limits)
    collector = ProblemCollector()
    tables = _read_tables(patients, events, format, limits, collector)
    patient_table, event_table = tables[0], tables[-1]
    standardise_numbers(tables, format, collector)
    columns = CohortColumns(
        **{name: patient_table.fields[name] for name in PATIENT_FIELDS},  # type: ignore[arg-type]
        covariates=patient_table.covariates,
        event_time=event_table.fields["time"],
        event_patient=event_table.fields["id"],
        event_end=event_table.fields["end"],
        optional_times=optional_time_columns(patient_table, format, collector),
        data_until=format.data_until,
    )
    columns, order_of_all_rows = reshape(columns, patient_table, event_table, format, collector)
    check_count(file_place(patient_table.reading.file), len(columns.id.values), limits.max_patients, "patients")
    _warn_of_layout(patient_table, event_table, format, collector)
    settled = format.model_copy(update={"date_order": format.date_order or order_of_all_rows})
    cohort, date_order = validate(columns, settled, collector)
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
        _check_has_events(first, format)
        return [first]
    second = read_table(events, event_layout(format), format, limits, collector)
    if format.columns.patients.id is None:
        _check_same_id(first, second)
    return [first, second]


def _check_has_events(table: Table, format: FileFormat) -> None:
    """A patients file that came alone may well have a `status`, but it has one row for each patient."""
    ids = table.fields["id"].values
    is_asked_for = format.event_rows == "intervals" or format.columns.events.status is not None
    has_intervals = table.header("status") is not None and (is_asked_for or len(ids.unique()) < len(ids))
    if table.header("time") is None and not has_intervals:
        raise no_events(table.reading.file)


def _check_same_id(patients: Table, events: Table) -> None:
    """Joining the events' `patient_id` to a mere row number `id` would give events to the wrong people."""
    theirs = letters_of(events.header("id") or "")
    for column in patients.reading.columns:
        if column.role != "id" and letters_of(column.header) == theirs:
            raise file_place(patients.reading.file, patients.reading.header_row).refusal(
                f"has both `{patients.header('id')}` and `{column.header}`, which the events use; "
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
    ignored = [column.header for column in events.reading.columns if column.role == "ignored"]
    if events is patients:  # Its other columns are covariates, so only these would have been read.
        optional = {letters_of(header) for headers in OPTIONAL_EVENT_FIELDS.values() for header in headers}
        ignored = [header for header in ignored if letters_of(header) in optional and header not in format.covariates]
    if named := [f"`{header}`" for header in ignored if not is_unnamed(header)]:
        which = "" if events.header("status") is None else " whose status marks an event"
        collector.warn(
            "columns_ignored",
            f"Every row of {events.reading.file}{which} counts as one event, whatever it has in "
            f"{', '.join(named[:10])}. Remove any rows that are not the outcome, or choose among them with the "
            "format options `columns.events.status` and `event_status`.",
        )


def _with_kinds(reading: FileReading, cohort: Cohort) -> FileReading:
    for column in reading.columns:
        if column.role in OPTIONAL_TIMES:
            column.kind = cohort.time_kind
            column.name = column.name if column.name in cohort.covariates else None
        elif column.name is not None:
            column.kind = cohort.covariate_kinds.get(column.name)
            if column.kind is None:
                column.role, column.name = "ignored", None
        elif column.role != "ignored":
            column.kind = "text" if column.role in ("id", "match_set", "status") else cohort.time_kind
    return reading
