"""The one validation that JSON, files and OMOP tables all pass through, a column at a time."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from perr.arrays import Floats, Ints
from perr.cohort.deaths import read_deaths, warn_of_events_after_death
from perr.cohort.eligibility import rounding_tolerance
from perr.cohort.inspection import Column, Inspection, Place, file_place
from perr.cohort.model import Cohort, assemble_cohort
from perr.cohort.options import FileFormat
from perr.cohort.parsing import cells
from perr.cohort.parsing.covariates import as_iso_dates, date_covariates, declared_kinds, read_covariates
from perr.cohort.parsing.identifiers import as_whole_numbers, find_patients, read_ids, read_labels
from perr.cohort.parsing.names import resembles
from perr.cohort.parsing.optional_times import read_optional_times
from perr.cohort.parsing.times import Times, missing_markers, read_times
from perr.cohort.reading import DateOrder
from perr.result import TimeKind


@dataclass(frozen=True, eq=False, repr=False)
class CohortColumns:
    """A cohort as submitted. An optional field that was left out is a column of nulls."""

    id: Column
    entry: Column
    exit: Column
    treatment_start: Column
    match_set: Column
    covariates: dict[str, Column]
    event_time: Column
    event_patient: Column | Ints  # Each event's id, or its patient's position
    event_end: Column | None = None
    death_time: Column | None = None


def check_count(place: Place, count: int, limit: int, things: str) -> None:
    if count > limit:
        raise place.refusal(f"has more than the {limit:,} {things} allowed (PERR_MAX_{things.upper()})")


def validate(
    columns: CohortColumns, format: FileFormat | None, inspection: Inspection
) -> tuple[Cohort, DateOrder | None]:
    """The cohort and the order of its dates, or an InvalidInputError with every problem found."""
    ids = read_ids(columns.id, inspection)
    match_set = _match_sets(columns.match_set, format, inspection)
    owner = _event_owners(columns, ids, format, inspection)
    covariates = read_covariates(columns.covariates, format, inspection, columns.death_time)
    dated = date_covariates(covariates, format)
    time_columns = [columns.entry, columns.exit, columns.treatment_start, columns.event_time]
    times = read_times(time_columns, list(dated.values()), format, inspection)
    entry, exit, treatment_start, event_times = times.values
    entry = _check_observation(columns, times.kind, entry, exit, format, inspection)
    inspection.refuse(columns.event_time, np.isnan(event_times), "is missing; every event needs a time")
    inspection.raise_problems()

    for name, dates in dated.items():
        covariates[name] = as_iso_dates(covariates[name], dates, times.date_order)
    unused = {
        "entry": not cells.present(columns.entry.values).any(),
        "treatment_start": bool(np.isnan(treatment_start).all()),
        "match_set": match_set.null_count == len(match_set),
    }
    _warn_of_near_misses([field for field in unused if unused[field]], list(covariates), format, inspection)
    if not (owner >= 0).any():
        inspection.warn("no_events", "The cohort has no events, so no rate can be estimated from it.")
    ends = _event_ends(columns.event_end, times, event_times, format, inspection)
    deaths = read_deaths(columns.death_time, times, entry, format, inspection) if columns.death_time else None
    cohort = assemble_cohort(
        time_kind=times.kind,
        ids=ids,
        entry=entry,
        exit=exit,
        treatment_start=treatment_start,
        match_set=match_set,
        event_patient=owner[owner >= 0],
        event_times=event_times[owner >= 0],
        covariates=covariates,
        event_ends=None if ends is None else ends[owner >= 0],
        death_time=deaths,
    )
    warn_of_events_after_death(cohort, inspection)
    return cohort, times.date_order


def _event_ends(
    column: Column | None, times: Times, event_times: Floats, format: FileFormat | None, inspection: Inspection
) -> Floats | None:
    if column is None or column.values.null_count == len(column.values):
        return None
    ends = read_optional_times(column, times.kind, times.date_order, format)
    ends = ends.without(ends.values < event_times - rounding_tolerance(event_times[~np.isnan(event_times)]))
    if (unreadable := ends.unreadable & ~np.isnan(event_times)).any():
        inspection.warn(
            "event_ends_unreadable",
            "Some ends of events cannot be read, or come before their event, first at "
            f"{column.first_place(unreadable)}. Mend them before you use `not_at_risk.during_events`.",
            int(unreadable.sum()),
        )
    return np.maximum(ends.values, event_times)


def _match_sets(column: Column, format: FileFormat | None, inspection: Inspection) -> pa.Array:
    labels = read_labels(column, inspection)
    markers = (*cells.MISSING_IN_TEXT, "N/A", "nan", "None") if format else missing_markers(None)
    if format and format.missing is not None:
        markers = tuple(format.missing)
    labels = cells.without(labels, cells.among(labels, markers))
    return labels if column.typed else as_whole_numbers(labels)


def _event_owners(columns: CohortColumns, ids: pa.Array, format: FileFormat | None, inspection: Inspection) -> Ints:
    column = columns.event_patient
    if not isinstance(column, Column):
        return column
    owner = find_patients(column, ids, format, inspection)
    # Whatever else is wrong with a row that is left out does not matter.
    ignored = (owner < 0) & ~column.refused
    columns.event_time.values = cells.without(columns.event_time.values, ignored)
    columns.event_time.refused |= ignored
    return owner


def _check_observation(
    columns: CohortColumns,
    kind: TimeKind,
    entry: Floats,
    exit: Floats,
    format: FileFormat | None,
    inspection: Inspection,
) -> Floats:
    """Returns the entry times, with the default filled in."""
    inspection.refuse(columns.exit, np.isnan(exit), "is missing; every patient needs the end of observation")
    if kind == "date":
        detail = "is missing; with dates, every patient needs the start of observation"
        if format and not cells.present(columns.entry.values).any():
            remedy = "fill a column `entry`, or name its header in the format option `columns.patients.entry`"
            raise file_place(str(columns.entry.place(0).file), None, "entry").refusal(f"{detail}; {remedy}")
        inspection.refuse(columns.entry, np.isnan(entry), detail)
        inspection.refuse(columns.exit, (exit < entry) & ~columns.entry.refused, "is before entry")
        return entry
    absent = np.isnan(entry) & ~columns.entry.refused
    if (entry[~absent] != 0).any() and absent.any():
        message = f"A missing entry was taken as 0, first at {columns.entry.first_place(absent)}."
        inspection.warn("entry_taken_as_zero", message, int(absent.sum()))
    entry = np.where(absent, 0.0, entry)
    inspection.refuse(columns.exit, absent & (exit <= 0), "must be after entry, which is 0 when left out")
    inspection.refuse(columns.exit, (exit <= entry) & ~columns.entry.refused, "must be after entry")
    return entry


def _warn_of_near_misses(
    unused_fields: list[str], covariates: list[str], format: FileFormat | None, inspection: Inspection
) -> None:
    remedy = "name it in the format option `columns`" if format else "move it out of `covariates`"
    declared = declared_kinds(format)
    for field in unused_fields:
        for name in covariates:
            if name not in declared and resembles(name, field):
                message = f"No patient has `{field}`, and `{name}` was read as a covariate."
                inspection.warn("column_near_miss", f"{message} If it is `{field}`, {remedy}.")
