"""From an extract and a hospital's tables to a cohort."""

from dataclasses import replace

import numpy as np

from perr.arrays import Ints
from perr.cohort.model import Cohort
from perr.cohort.names import covariate_name
from perr.cohort.reading import FileReading
from perr.cohort.stream import LooseRecords
from perr.errors import printable, refusal
from perr.inputs.deaths import warned_of_unused_deaths
from perr.inputs.extracts.gathering import Gathered, gather
from perr.inputs.extracts.observation import observe
from perr.inputs.extracts.observed_cohort import observed_cohort
from perr.inputs.extracts.omop.plan import omop_plan
from perr.inputs.extracts.patient_values import PatientValues, read_patient_values
from perr.inputs.extracts.plan import Plan, plan_of
from perr.inputs.extracts.records import Records
from perr.inputs.extracts.spec import Extract
from perr.inputs.extracts.tables.interface import Tables
from perr.inputs.options import FileFormat
from perr.inputs.parsing.covariates import declared_kinds
from perr.inputs.parsing.times import YEAR_1901_TO_2199, outside
from perr.inputs.problems import Place, ProblemCollector, check_count
from perr.inputs.spells import Spells
from perr.limits import Limits

_SHARE_AT_THE_ENDS = 0.1
_IN_PLACE_OF_FORMAT = {
    "columns": "own fields, such as `events.time`",
    "sheets": "`table`, with a file for each table",
    "data_until": "`period.to`",
    "join_within": "`observation.join_within`",
    "event_rows": "`events.time` and `events.where`",
    "event_status": "`events.where`",
}


def check_extract(extract: Extract, limits: Limits) -> None:
    """Whatever can be refused without the tables."""
    format = extract.format or FileFormat()
    for option, instead in _IN_PLACE_OF_FORMAT.items():
        if option in format.model_dump(exclude_defaults=True):
            raise refusal(f"format.{option}", f"does not apply to an extract; use its {instead}")
    names = [covariate_name(column) for column in extract.patients.covariates] if extract.patients else []
    place = Place("extract.patients.covariates")
    check_count(place, len(names), limits.max_covariates, "covariates")
    if extract.patients and extract.patients.birth_date and "age" in names:
        raise place.refusal("names `age`, which `birth_date` gives as well; leave one out")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise place.refusal(f"names `{printable(repeated[0])}` twice")
    for name, kind in declared_kinds(format).items():
        if name not in names or kind == "ignore":
            raise refusal("format.covariates", f"has `{printable(name)}`, but may only give the kinds of {place.where}")


def cohort_from_extract(extract: Extract, tables: Tables, limits: Limits, collector: ProblemCollector) -> Cohort:
    check_extract(extract, limits)
    format = extract.format or FileFormat()
    plan = omop_plan(extract.omop, tables, format, collector) if extract.omop else plan_of(extract)
    gathered = gather(plan, tables, format, limits, collector)
    values = read_patient_values(plan, gathered, extract.period, format, collector)
    roster, bounds = gathered.roster, values.bounds
    observed = observe(
        values.spells,
        bounds if plan.from_first_row else replace(bounds, joined_population=None),
        values.first_treatment,
        roster,
        collector,
        kind=values.kind,
        join_within=plan.join_within,
        is_omop=plan.is_omop,
    )
    _check_observed(observed, gathered, values, plan, collector)
    events = _events(gathered.events, roster.positions_in(observed.person), collector)
    cohort = observed_cohort(values, roster, observed, events, tables.readings, collector)
    _note_kinds(tables.readings, cohort)
    collector.warnings = warned_of_unused_deaths(cohort).warnings
    _warn_of_placeholders(cohort, collector)
    if plan.span:
        _warn_of_events_at_the_ends(cohort, collector)
    return replace(cohort, warnings=collector.warnings, extract=extract.for_results(gathered.identifying))


def _check_observed(
    observed: Spells, gathered: Gathered, values: PatientValues, plan: Plan, collector: ProblemCollector
) -> None:
    if not len(observed.person):
        last = gathered.roster.attrition[-1].description
        raise refusal("extract", f"leaves no patient. The last ones went by this rule: {last}")
    if np.isinf(observed.end).any():
        detail = "is needed, since some spells of observation have no exit; give the last day that the data cover"
        raise refusal("extract.period.to", detail)
    joined = values.bounds.joined_population
    if joined is not None and (late := joined[observed.person] > observed.start).any():
        collector.warn(
            "observed_before_population",
            "Some patients are observed before their first row of the population, such as their diagnosis. If that "
            f"time should not count, set `{'omop.' * plan.is_omop}population.from_first_row`.",
            int(late.sum()),
        )


def _events(parts: list[Records], position: Ints, collector: ProblemCollector) -> LooseRecords:
    """The events of the patients who have a `position` in the cohort. It empties `parts`, to free their memory."""
    has_ends = any("end" in records.times for records in parts)
    count = sum(int((position[patient] >= 0).sum()) for records in parts for patient, _ in records.chunks("time"))
    owner, times, ends = np.empty(count, np.int64), np.empty(count), np.full(count if has_ends else 0, np.nan)
    filled = 0
    for records in parts:
        chunks_of_ends = records.chunks("end")
        for patient, chunk in records.chunks("time"):
            kept = position[patient] >= 0
            rows = slice(filled, filled + int(kept.sum()))
            owner[rows], times[rows], filled = position[patient[kept]], chunk[kept], rows.stop
            if "end" in records.times:
                ends[rows] = next(chunks_of_ends)[1][kept]
    parts.clear()
    if not has_ends:
        return LooseRecords(owner, times)
    if early := int((ends < times).sum()):
        collector.warn("event_ends_early", "Some events end before they begin, and were taken to end at once.", early)
    return LooseRecords(owner, times, ends=np.maximum(ends, times, out=ends))


def _warn_of_placeholders(cohort: Cohort, collector: ProblemCollector) -> None:
    columns = (cohort.entry, cohort.exit, cohort.treatment_start, cohort.events.times)
    if cohort.time_kind == "date" and (odd := sum(int(outside(days, YEAR_1901_TO_2199).sum()) for days in columns)):
        collector.warn(
            "placeholder_dates",
            "Dates before 1901 or after 2199 were taken as written. If they stand for no date, list them in the "
            "format option `missing`; `period.to` ends the spells that are still open.",
            odd,
        )


def _warn_of_events_at_the_ends(cohort: Cohort, collector: ProblemCollector) -> None:
    """Follow-up that starts or stops because of an event has too many of them at its ends."""
    owner, times = cohort.events.owners, cohort.events.times
    entry, exit = cohort.entry[owner], cohort.exit[owner]
    observed = (times >= entry) & (times <= exit)
    at_an_end = (times == entry) | (times == exit)
    if cohort.events.ends is not None:
        at_an_end |= observed & (cohort.events.ends == exit)
    if at_an_end.sum() > _SHARE_AT_THE_ENDS * observed.sum():
        collector.warn(
            "events_bound_observation",
            "Many events are the first or last row of their patient's span, so the outcome itself decides when they "
            "are observed, which can bias the estimates. Use spells of enrolment or a `period` in place of "
            "`observation.span`, or take the span over a table that holds every kind of contact.",
            int(at_an_end.sum()),
        )


def _note_kinds(readings: list[FileReading], cohort: Cohort) -> None:
    for column in (column for file in readings for column in file.columns):
        if column.name is not None:
            column.kind = cohort.covariate_kinds.get(column.name)
        elif column.role != "where":
            column.kind = "text" if column.role == "id" else cohort.time_kind
