"""From an extract and a hospital's tables to a cohort."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from perr.cohort.model import Cohort
from perr.cohort.reading import FileReading
from perr.cohort.stream import LooseRecords
from perr.errors import refusal
from perr.inputs.deaths import warned_of_unused_deaths
from perr.inputs.extracts.checking import check_extract
from perr.inputs.extracts.doubtful_dates import warn_of_placeholders, without_stray_dates
from perr.inputs.extracts.gathering import Gathered, gather
from perr.inputs.extracts.history import after_look_back, history_covariates, without_excluded
from perr.inputs.extracts.observation import observe
from perr.inputs.extracts.observed_cohort import observed_cohort
from perr.inputs.extracts.omop.plan import concepts_of, omop_plan
from perr.inputs.extracts.patient_values import PatientValues, read_patient_values
from perr.inputs.extracts.plan import NUMBER_FIELDS, Plan, part_path, plan_of, settings_of
from perr.inputs.extracts.spec import Extract, ExtractPeriod
from perr.inputs.extracts.streams import stream_of, warn_of_continued_rows, warn_of_rows_chosen_twice
from perr.inputs.extracts.tables.interface import Tables
from perr.inputs.options import FileFormat
from perr.inputs.problems import ProblemCollector
from perr.inputs.spells import Spells
from perr.limits import Limits
from perr.result.omop_visits import EMERGENCY_THEN_INPATIENT, STANDARD_VISITS

_SHARE_AT_THE_ENDS = 0.1


def cohort_from_extract(extract: Extract, tables: Tables, limits: Limits, collector: ProblemCollector) -> Cohort:
    check_extract(extract, limits)
    format = extract.format or FileFormat()
    plan = omop_plan(extract.omop, tables, format, collector) if extract.omop else plan_of(extract)
    gathered = gather(plan, tables, format, limits, collector)
    shown = _as_shown(extract, plan, gathered)
    period = extract.period or ExtractPeriod()
    values = read_patient_values(plan, gathered, period, extract.refill_gap, format, collector)
    if values.kind == "date":
        values = without_stray_dates(values, plan, gathered, collector)
    observed = _observed(values, plan, gathered, extract.look_back, collector)
    if values.kind == "date":
        warn_of_placeholders(observed, values, plan, gathered, collector)
    _warn_of_overlooked_visits(plan, gathered, collector)
    for part in (
        *plan.streams.values(),
        *(each for each in plan.covariates.values() if settings_of(each).as_ == "count"),
    ):
        warn_of_rows_chosen_twice(gathered.of(part), collector)
    made = history_covariates(observed, plan, gathered, values.kind, collector)
    values = replace(values, covariates=values.covariates | {name: pa.array(each) for name, each in made.items()})
    streams = _streams(observed, plan, gathered, limits, collector)
    cohort = observed_cohort(values, gathered.roster, observed, streams, tables.readings, collector)
    _note_kinds(tables.readings, cohort)
    collector.warnings = warned_of_unused_deaths(cohort).warnings
    for name, part in plan.streams.items():
        if values.kind == "date" and settings_of(part).merge_within is None:
            warn_of_continued_rows(cohort.streams[name], part_path(part), collector)
    if settings_of(plan.observation).span:
        _warn_of_events_at_the_ends(cohort, collector)
    return replace(cohort, warnings=collector.warnings, extract=shown)


def _as_shown(extract: Extract, plan: Plan, gathered: Gathered) -> dict[str, Any]:
    """The extract as results keep it: screened, and with the names of its concepts."""
    shown = extract.for_results(gathered.identifying)
    if extract.omop and plan.concept_names:
        found = plan.concept_names([id for id in concepts_of(extract.omop) if id not in STANDARD_VISITS])
        if found:
            given = extract.omop.concept_names or {}
            shown["omop"]["concept_names"] = given | {str(id): name for id, name in found.items()}
    return shown


def _observed(
    values: PatientValues, plan: Plan, gathered: Gathered, look_back: float, collector: ProblemCollector
) -> Spells:
    """One spell for each patient of the cohort, from their entry to their exit."""
    roster, bounds, kind = gathered.roster, values.bounds, values.kind
    observed = observe(
        values.spells,
        bounds if settings_of(plan.population).from_first_row else replace(bounds, joined_population=None),
        values.first_treatment,
        roster,
        collector,
        kind=kind,
        join_within=settings_of(plan.observation).join_within,
        is_omop=plan.is_omop,
        first_comparator=values.treatment_times.get("comparator_start"),
    )
    observed = without_excluded(after_look_back(observed, look_back, roster, kind), plan, gathered, kind, collector)
    if not len(observed.person):
        last = f" The last ones went by this rule: {roster.attrition[-1].description}"
        raise refusal("extract", f"leaves no patient.{last}")
    if np.isinf(observed.end).any():
        detail = "is needed, since some spells of observation have no exit; give the last day that the data cover"
        raise refusal("extract.period.to", detail)
    joined = bounds.joined_population
    if joined is not None and (late := joined[observed.person] > observed.start).any():
        collector.warn(
            "observed_before_population",
            "Some patients are observed before their first row of the population, such as their diagnosis. If that "
            f"time should not count, set `{'omop.' * plan.is_omop}population.from_first_row`.",
            int(late.sum()),
        )
    return observed


def _streams(
    observed: Spells, plan: Plan, gathered: Gathered, limits: Limits, collector: ProblemCollector
) -> dict[str, LooseRecords]:
    """It empties the gathered records, to free their memory."""
    position = gathered.roster.positions_in(observed.person)
    groups = {name: gathered.of(part) for name, part in plan.streams.items()}
    gathered.records.clear()
    streams = {name: stream_of(groups.pop(name), position, collector) for name in plan.streams}
    size = sum(
        each.columns["counts"].sum() if "counts" in each.columns else len(each.patient) for each in streams.values()
    )
    if size > limits.max_events:
        detail = (
            f"has more than the {limits.max_events:,} events allowed (PERR_MAX_EVENTS), with every stream and count"
        )
        raise refusal("extract", detail)
    return streams


def _warn_of_overlooked_visits(plan: Plan, gathered: Gathered, collector: ProblemCollector) -> None:
    for records in gathered.of(plan.overlooked):
        if count := int(gathered.roster.included[records.patients()].sum()):
            collector.warn(
                "omop_emergency_admissions_left_out",
                f"`{records.selection.path()}` lacks `{EMERGENCY_THEN_INPATIENT}` "
                f"({STANDARD_VISITS[EMERGENCY_THEN_INPATIENT]}), so emergency visits that led to an admission were "
                "left out. Add it to count every emergency visit, or every admission.",
                count,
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
        elif column.role in NUMBER_FIELDS:
            column.kind = "number"
        elif column.role not in ("where", "any_of"):
            column.kind = "text" if column.role in ("id", "on", "linked.on") else cohort.time_kind
