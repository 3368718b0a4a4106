"""A cohort from two files: its patients and its events."""

from dataclasses import replace

from perr.cohort.deaths import death_covariate
from perr.cohort.inspection import Column, Inspection, file_place
from perr.cohort.model import Cohort
from perr.cohort.options import FileFormat
from perr.cohort.parsing.covariates import declared_kinds
from perr.cohort.parsing.decimals import standardise_numbers
from perr.cohort.parsing.layout import Layout, is_unnamed
from perr.cohort.parsing.names import END_NAMES, EVENT_FIELDS, PATIENT_FIELDS, letters_of, names_death
from perr.cohort.reading import FileReading, Reading
from perr.cohort.sources import Source, read_table
from perr.cohort.table import Table
from perr.cohort.validation import CohortColumns, validate
from perr.limits import Limits

__all__ = ["FileFormat", "Source", "cohort_from_files"]


def cohort_from_files(patients: Source, events: Source, *, format: FileFormat, limits: Limits) -> Cohort:
    inspection = Inspection()
    patient_layout = Layout(
        table="patients",
        fields=PATIENT_FIELDS | {"death_time": ()},  # By its usual headers it is read as a covariate too.
        required=("id", "exit"),
        counted_as="patients",
        given=format.columns.patients.model_dump(exclude_none=True),
        covariates=declared_kinds(format),
        sheet=format.sheets.patients,
    )
    event_layout = Layout(
        table="events",
        fields=EVENT_FIELDS | {"end": END_NAMES},
        required=("id", "time"),
        counted_as="events",
        given=format.columns.events.model_dump(exclude_none=True),
        sheet=format.sheets.events,
        lenient=("end",),
    )
    patient_table = read_table(patients, patient_layout, format, limits, inspection)
    if not patient_table.reading.rows:
        raise file_place(patient_table.reading.file).refusal("has no patients")
    event_table = read_table(events, event_layout, format, limits, inspection)
    if format.columns.patients.id is None:
        _check_same_id(patient_table, event_table)
    _warn_of_layout(patient_table, event_table, inspection)
    standardise_numbers([patient_table, event_table], format, inspection)
    columns = CohortColumns(
        **patient_table.fields | {"death_time": _deaths(patient_table, format, inspection)},
        covariates=patient_table.covariates,
        event_time=event_table.fields["time"],
        event_patient=event_table.fields["id"],
        event_end=event_table.fields["end"],
    )
    cohort, date_order = validate(columns, format, inspection)
    files = [_with_kinds(table.reading, cohort) for table in (patient_table, event_table)]
    return replace(cohort, warnings=inspection.warnings, reading=Reading(files=files, date_order=date_order))


def _deaths(patients: Table, format: FileFormat, inspection: Inspection) -> Column:
    if patients.header("death_time") is not None:
        return patients.fields["death_time"]
    name = death_covariate(patients.covariates, patients.fields["exit"], format)
    for column in patients.reading.columns:
        if name is not None and column.name == name:
            column.role = "death_time"
        elif name is None and column.role == "ignored" and names_death(column.header):
            message = f"`{column.header}` was ignored as asked, so death does not end follow-up unless `exit` has it."
            inspection.warn("columns_ignored", message)
    return patients.fields["death_time"] if name is None else patients.covariates[name]


def _check_same_id(patients: Table, events: Table) -> None:
    """Joining the events' `patient_id` to a mere row number `id` would give events to the wrong people."""
    theirs = letters_of(events.header("id") or "")
    for column in patients.reading.columns:
        if column.role != "id" and letters_of(column.header) == theirs:
            raise file_place(patients.reading.file, patients.reading.header_row).refusal(
                f"has both `{patients.header('id')}` and `{column.header}`, which the events use; "
                "choose with the format option `columns.patients.id`"
            )


def _warn_of_layout(patients: Table, events: Table, inspection: Inspection) -> None:
    if patients.header("treatment_start") is None:
        inspection.warn(
            "no_treatment_column",
            f"{patients.reading.file} has no column `treatment_start`, so nobody is treated. If it has "
            "another header, name that in the format option `columns.patients.treatment_start`.",
        )
    # A first column without a header holds row numbers.
    if unnamed := [k + 1 for k, column in enumerate(patients.reading.columns) if k and not column.header]:
        message = f"Column {unnamed[0]} of {patients.reading.file} has no header, and was left out."
        inspection.warn("columns_ignored", message)
    ignored = [column.header for column in events.reading.columns if column.role == "ignored"]
    if named := [f"`{header}`" for header in ignored if not is_unnamed(header)]:
        inspection.warn(
            "columns_ignored",
            f"Every row of {events.reading.file} counts as one event, whatever it has in "
            f"{', '.join(named[:10])}. Remove any rows that are not the outcome.",
        )


def _with_kinds(reading: FileReading, cohort: Cohort) -> FileReading:
    for column in reading.columns:
        if column.role == "death_time":
            column.kind = cohort.time_kind
            column.name = column.name if column.name in cohort.covariates else None
        elif column.name is not None:
            column.kind = cohort.covariate_kinds.get(column.name)
            if column.kind is None:
                column.role, column.name = "ignored", None
        elif column.role != "ignored":
            column.kind = "text" if column.role in ("id", "match_set") else cohort.time_kind
    return reading
