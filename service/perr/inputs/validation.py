"""The one validation that JSON and files both pass through, a column at a time."""

import numpy as np
import pyarrow as pa

from perr.arrays import Floats
from perr.cohort.assembler import assemble_cohort
from perr.cohort.model import Cohort
from perr.cohort.names import OPTIONAL_TIMES
from perr.cohort.reading import DateOrder
from perr.cohort.stream import LooseRecords
from perr.inputs.columns import CohortColumns
from perr.inputs.deaths import are_flags, warned_of_unused_deaths
from perr.inputs.observation import read_observation
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.covariates import as_iso_dates, date_covariates, declared_kinds, read_covariates
from perr.inputs.parsing.identifiers import as_whole_numbers, read_ids, read_labels
from perr.inputs.parsing.names import resembles
from perr.inputs.parsing.optional_times import read_optional_times
from perr.inputs.parsing.time_zones import warn_of_mixed_zones, zone_kinds
from perr.inputs.parsing.times import Times, missing_markers, read_times
from perr.inputs.patient_times import read_patient_times
from perr.inputs.problems import Column, Place, ProblemCollector, file_place
from perr.inputs.records import Records
from perr.inputs.stray_dates import warn_of_stray_dates
from perr.limits import Limits


def validate(
    columns: CohortColumns, format: FileFormat | None, limits: Limits, collector: ProblemCollector
) -> tuple[Cohort, DateOrder | None]:
    """The cohort and the order of its dates, or an InvalidInputError with every problem found. Uses up the columns."""
    ids = read_ids(columns.id, collector, columns.repeated_id_remedy)
    match_set = _match_sets(columns.match_set, format, collector)
    records = [Records.of(each, ids, format, collector) for each in (columns.events, columns.streams) if each]
    _check_size(records, format, limits)
    as_written = columns.text_covariates
    covariates = read_covariates(columns.covariates, format, collector, columns.optional_times.values(), as_written)
    dated = date_covariates({name: values for name, values in covariates.items() if name not in as_written}, format)
    time_columns = [columns.entry, columns.exit, columns.treatment_start, *(each.columns.time for each in records)]
    capped = None if columns.data_until is None else columns.exit
    times = read_times(time_columns, list(dated.values()), format, collector, capped)
    treatment_start, *record_times = times.values[2:]
    observed = read_observation(columns, times, format, collector)
    for each, own_times in zip(records, record_times, strict=True):
        each.require_times(own_times, collector)
    collector.raise_problems()

    if times.kind == "date":
        _warn_of_doubtful_dates(time_columns, times, observed.exit, format, collector)
    for name, dates in dated.items():
        covariates[name] = as_iso_dates(covariates[name], dates, times.date_order)
    unused = {
        "entry": not cells.present(columns.entry.values).any(),
        "treatment_start": bool(np.isnan(treatment_start).all()),
        "match_set": match_set.null_count == len(match_set),
    }
    _warn_of_near_misses([field for field in unused if unused[field]], list(covariates), format, collector)
    _warn_of_unused_times(columns, list(covariates), times, observed.exit, format, collector)
    streams: dict[str, LooseRecords] = {}
    for each, own_times in zip(records, record_times, strict=True):
        streams |= each.as_streams(own_times, times, format, collector)
    optional_times = read_patient_times(columns.optional_times, times, observed, treatment_start, format, collector)
    of_records = (column for each in records for column in each.columns.columns.values())
    for column in (*time_columns, *columns.covariates.values(), *of_records, *columns.optional_times.values()):
        column.release()
    cohort = assemble_cohort(
        time_kind=times.kind,
        ids=ids,
        entry=observed.entry,
        exit=observed.exit,
        treatment_start=treatment_start,
        match_set=match_set,
        streams=streams,
        covariates=covariates,
        optional_times=optional_times,
        warnings=collector.warnings,
    )
    return warned_of_unused_deaths(cohort), times.date_order


def _warn_of_doubtful_dates(
    columns: list[Column], times: Times, exits: Floats, format: FileFormat | None, collector: ProblemCollector
) -> None:
    """`columns` are those of `times`: the entries, the exits, the starts, and then the records."""
    entries, _, *others = zip(columns, times.values, strict=True)
    warn_of_stray_dates((columns[1], exits), [entries, *others], collector)
    written = [column for column in columns[2:] if cells.is_text(column.values) and len(column.values)]
    warn_of_mixed_zones([(_whole(column), zone_kinds(column.values)) for column in written], format, collector)


def _whole(column: Column) -> Place:
    """The place of a file's column, or of the first such field in JSON."""
    first = column.place(int(np.argmax(cells.present(column.values))))
    return file_place(first.file, None, first.column, first.sheet) if first.file else first


def _check_size(records: list[Records], format: FileFormat | None, limits: Limits) -> None:
    if sum(each.size for each in records) <= limits.max_events:
        return
    detail = f"has more than the {limits.max_events:,} events allowed (PERR_MAX_EVENTS), with every stream and count"
    if format and records[0].counts is not None:
        detail += "; if each row is one event, set the format option `event_counts` to `ignore`"
    raise Place("cohort").refusal(detail)


def _match_sets(column: Column, format: FileFormat | None, collector: ProblemCollector) -> pa.Array:
    labels = read_labels(column, collector)
    markers = (*cells.MISSING_IN_TEXT, "N/A", "nan", "None") if format else missing_markers(None)
    if format and format.missing is not None:
        markers = tuple(format.missing)
    labels = cells.without(labels, cells.among(labels, markers))
    return labels if column.typed else as_whole_numbers(labels)


def _warn_of_unused_times(
    columns: CohortColumns,
    covariates: list[str],
    clock: Times,
    exit: Floats,
    format: FileFormat | None,
    collector: ProblemCollector,
) -> None:
    """Near misses of the treatments' times. Deaths have a warning of their own."""
    given = {field: each for field, each in columns.optional_times.items() if each.values.null_count < len(exit)}

    def holds_times(column: Column) -> bool:
        times = read_optional_times(column, clock.kind, clock.date_order, format).values
        return column not in given.values() and not np.isnan(times).all() and not are_flags(times, exit)

    for field in OPTIONAL_TIMES:
        if field != "death_time" and field not in given:
            near = [name for name in covariates if resembles(name, field) and holds_times(columns.covariates[name])]
            _warn_of_near_misses([field], near, format, collector)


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
