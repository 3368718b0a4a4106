"""The one validation that JSON and files both pass through, a column at a time."""

import numpy as np
import pyarrow as pa

from perr.arrays import Floats, Ints
from perr.cohort.assembler import assemble_cohort
from perr.cohort.eligibility import rounding_tolerance
from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS
from perr.cohort.reading import DateOrder
from perr.cohort.stream import LooseRecords
from perr.inputs.columns import CohortColumns
from perr.inputs.deaths import warned_of_unused_deaths
from perr.inputs.observation import read_observation
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.covariates import as_iso_dates, date_covariates, declared_kinds, read_covariates
from perr.inputs.parsing.identifiers import as_whole_numbers, find_patients, read_ids, read_labels
from perr.inputs.parsing.names import resembles
from perr.inputs.parsing.optional_times import read_optional_times
from perr.inputs.parsing.times import Times, missing_markers, read_times
from perr.inputs.patient_times import read_patient_times
from perr.inputs.problems import Column, ProblemCollector


def validate(
    columns: CohortColumns, format: FileFormat | None, collector: ProblemCollector
) -> tuple[Cohort, DateOrder | None]:
    """The cohort and the order of its dates, or an InvalidInputError with every problem found. Uses up the columns."""
    ids = read_ids(columns.id, collector, columns.repeated_id_remedy)
    match_set = _match_sets(columns.match_set, format, collector)
    owner = _event_owners(columns, ids, format, collector)
    as_written = columns.text_covariates
    covariates = read_covariates(columns.covariates, format, collector, columns.optional_times.values(), as_written)
    dated = date_covariates({name: values for name, values in covariates.items() if name not in as_written}, format)
    time_columns = [columns.entry, columns.exit, columns.treatment_start, columns.event_time]
    capped = None if columns.data_until is None else columns.exit
    times = read_times(time_columns, list(dated.values()), format, collector, capped)
    treatment_start, event_times = times.values[2:]
    observed = read_observation(columns, times, format, collector)
    collector.add(columns.event_time, np.isnan(event_times), "is missing; every event needs a time")
    collector.raise_problems()

    for name, dates in dated.items():
        covariates[name] = as_iso_dates(covariates[name], dates, times.date_order)
    unused = {
        "entry": not cells.present(columns.entry.values).any(),
        "treatment_start": bool(np.isnan(treatment_start).all()),
        "match_set": match_set.null_count == len(match_set),
    }
    _warn_of_near_misses([field for field in unused if unused[field]], list(covariates), format, collector)
    ends = _event_ends(columns.event_end, times, event_times, format, collector)
    optional_times = read_patient_times(columns.optional_times, times, observed, format, collector)
    for column in (*time_columns, *columns.covariates.values(), columns.event_end, *columns.optional_times.values()):
        if column is not None:
            column.release()
    cohort = assemble_cohort(
        time_kind=times.kind,
        ids=ids,
        entry=observed.entry,
        exit=observed.exit,
        treatment_start=treatment_start,
        match_set=match_set,
        streams={EVENTS: LooseRecords(owner, event_times, ends=ends)},
        covariates=covariates,
        optional_times=optional_times,
        warnings=collector.warnings,
    )
    return warned_of_unused_deaths(cohort), times.date_order


def _event_ends(
    column: Column | None, times: Times, event_times: Floats, format: FileFormat | None, collector: ProblemCollector
) -> Floats | None:
    if column is None or column.values.null_count == len(column.values):
        return None
    ends = read_optional_times(column, times.kind, times.date_order, format)
    ends = ends.without(ends.values < event_times - rounding_tolerance(event_times[~np.isnan(event_times)]))
    if (unreadable := ends.unreadable & ~np.isnan(event_times)).any():
        collector.warn(
            "event_ends_unreadable",
            "Some ends of events cannot be read, or come before their event, first at "
            f"{column.first_place(unreadable)}. Mend them before you use `not_at_risk.during_events`.",
            int(unreadable.sum()),
        )
    return np.maximum(ends.values, event_times)


def _match_sets(column: Column, format: FileFormat | None, collector: ProblemCollector) -> pa.Array:
    labels = read_labels(column, collector)
    markers = (*cells.MISSING_IN_TEXT, "N/A", "nan", "None") if format else missing_markers(None)
    if format and format.missing is not None:
        markers = tuple(format.missing)
    labels = cells.without(labels, cells.among(labels, markers))
    return labels if column.typed else as_whole_numbers(labels)


def _event_owners(
    columns: CohortColumns, ids: pa.Array, format: FileFormat | None, collector: ProblemCollector
) -> Ints:
    column = columns.event_patient
    if not isinstance(column, Column):
        return column
    owner = find_patients(column, ids, format, collector)
    column.release()
    # Whatever else is wrong with a row that is left out does not matter.
    ignored = (owner < 0) & ~column.refused
    columns.event_time.values = cells.without(columns.event_time.values, ignored)
    columns.event_time.refused |= ignored
    return owner


def _warn_of_near_misses(
    unused_fields: list[str], covariates: list[str], format: FileFormat | None, collector: ProblemCollector
) -> None:
    remedy = "name it in the format option `columns`" if format else "move it out of `covariates`"
    declared = declared_kinds(format)
    for field in unused_fields:
        for name in covariates:
            if name not in declared and resembles(name, field):
                message = f"No patient has `{field}`, and `{name}` was read as a covariate."
                collector.warn("column_near_miss", f"{message} If it is `{field}`, {remedy}.")
