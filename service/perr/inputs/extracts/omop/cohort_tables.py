"""A cohort from the OMOP CDM 5.4 tables `person`, `observation_period` and `cohort`, with `death` if it is sent.

Only the reading is its own, since it refuses what an OMOP extract allows, such as a stranger's row or an open period.
"""

from typing import Literal

import numpy as np

from perr.arrays import Floats, Ints
from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS
from perr.cohort.stream import LooseRecords
from perr.inputs.extracts.deaths import real_deaths
from perr.inputs.extracts.observation import Bounds, observe
from perr.inputs.extracts.observed_cohort import observed_cohort
from perr.inputs.extracts.omop.person import COVARIATE_NAMES, person_covariates, whole_numbers
from perr.inputs.extracts.patient_values import PatientValues
from perr.inputs.extracts.patients import Roster
from perr.inputs.extracts.recorded_spells import without_reversed
from perr.inputs.options import FileFormat
from perr.inputs.parsing.identifiers import find_patients, read_ids
from perr.inputs.parsing.layout import Layout
from perr.inputs.parsing.times import read_times
from perr.inputs.problems import Place, ProblemCollector, file_place
from perr.inputs.spells import Spells
from perr.inputs.table import Table
from perr.inputs.table_file import TableFile, read_table
from perr.limits import Limits


def _layout(table: str, counted_as: Literal["patients", "events"], *columns: str) -> Layout:
    return Layout(table, {name: (name,) for name in columns}, columns, counted_as, mappable=False)


_START, _END = "observation_period_start_date", "observation_period_end_date"
_LAYOUTS = (
    _layout("person", "patients", "person_id", "gender_concept_id", "year_of_birth"),
    _layout("observation_period", "events", "person_id", _START, _END),
    _layout("cohort", "events", "cohort_definition_id", "subject_id", "cohort_start_date"),
    _layout("death", "events", "person_id", "death_date"),
)


def cohort_from_omop(
    person: TableFile,
    observation_period: TableFile,
    cohort: TableFile,
    death: TableFile | None = None,
    *,
    treatment_cohort_id: int,
    outcome_cohort_id: int,
    format: FileFormat,
    limits: Limits,
) -> Cohort:
    _check_request(treatment_cohort_id, outcome_cohort_id, format)
    collector = ProblemCollector()
    sources = zip((person, observation_period, cohort, death), _LAYOUTS, strict=True)
    tables = [read_table(source, layout, format, limits, collector) for source, layout in sources if source]
    for table in tables[:3]:
        if not table.reading.rows:
            raise file_place(table.reading.file).refusal("has no rows")
    _describe_columns(tables)
    roster = Roster.of(read_ids(tables[0].fields["person_id"], collector))
    wanted = {"treatment": treatment_cohort_id, "outcome": outcome_cohort_id}
    values, person_of_event, day = _read_values(tables, roster, wanted, format, collector)
    used = observe(values.spells, values.bounds, values.first_treatment, roster, collector, kind="date", is_omop=True)
    if not len(used.person):
        raise file_place(tables[1].reading.file).refusal("has no period of anyone alive in the person table")
    owner = roster.positions_in(used.person)[person_of_event]
    if lost := int((owner < 0).sum()):
        collector.warn("omop_outcomes_without_period", "Outcomes of persons with no period were left out.", lost)
    outside = (owner >= 0) & ((day < used.start[owner]) | (day > used.end[owner]))
    if outside.any():
        message = "Outcomes outside the observation period used will be left out of every analysis."
        collector.warn("omop_outcomes_outside_period", message, int(outside.sum()))
    readings = [table.reading for table in tables]
    return observed_cohort(values, roster, used, {EVENTS: LooseRecords(owner, day)}, readings, collector)


def _check_request(treatment_cohort_id: int, outcome_cohort_id: int, format: FileFormat) -> None:
    if treatment_cohort_id == outcome_cohort_id:
        raise Place("outcome_cohort_id").refusal("must differ from treatment_cohort_id")
    for option in ("columns", "covariates", "sheets"):
        if getattr(format, option) != getattr(FileFormat(), option):
            raise Place(f"format.{option}").refusal("does not apply to OMOP tables, whose names are fixed")


def _read_values(
    tables: list[Table], roster: Roster, wanted: dict[str, int], format: FileFormat, collector: ProblemCollector
) -> tuple[PatientValues, Ints, Floats]:
    """What an extract would have read, with each outcome's person and day."""
    persons, periods, cohort, *death = tables
    ids, covariates = roster.ids, person_covariates(persons.fields, format, collector)
    definition_column = cohort.fields["cohort_definition_id"]
    definition = whole_numbers(definition_column, format, collector)
    collector.add(definition_column, np.isnan(definition), "is missing")
    rows = {role: definition == min(max(number, -(2**63)), 2**63) for role, number in wanted.items()}
    for role, number in wanted.items():
        if not rows[role].any():
            place = file_place(cohort.reading.file, None, cohort.header("cohort_definition_id"))
            collector.extend([place.problem(f"has no row of cohort {number}, the {role}_cohort_id")])
    relevant = rows["treatment"] | rows["outcome"]
    subject, start = (cohort.fields[name].where(relevant) for name in ("subject_id", "cohort_start_date"))
    period_person = find_patients(periods.fields["person_id"], ids, format, collector)
    person = find_patients(subject, ids, format, collector)

    columns = [periods.fields[_START], periods.fields[_END], start, *(table.fields["death_date"] for table in death)]
    times = read_times(columns, [], format, collector)
    for column, days in zip(columns, times.values, strict=True):
        collector.add(column, np.isnan(days), "is missing")
        if times.kind != "date":
            collector.add(column, ~np.isnan(days), "must be a date, such as 2020-12-31")
    first, last, day, *death_days = times.values
    deaths = np.full(len(ids), np.nan)
    for table, days in zip(death, death_days, strict=True):
        dead = find_patients(table.fields["person_id"], ids, format, collector)
        np.fmin.at(deaths, dead[dead >= 0], days[dead >= 0])
    collector.raise_problems()

    known = period_person >= 0
    spells = without_reversed(Spells(period_person, first, last).where(known), columns[1].where(known), collector)
    treatments, outcomes = (rows[role][relevant] & (person >= 0) for role in ("treatment", "outcome"))
    first_treatment = np.full(len(ids), np.nan)
    np.fmin.at(first_treatment, person[treatments], day[treatments])
    death_cells = list(zip(columns[3:], death_days, strict=True))
    bounds = Bounds(death=real_deaths(deaths, roster.included, spells, Bounds(), "date", death_cells, collector))
    values = PatientValues("date", times.date_order, covariates, bounds, spells, first_treatment)
    return values, person[outcomes], day[outcomes]


def _describe_columns(tables: list[Table]) -> None:
    for column in (column for table in tables for column in table.reading.columns):
        if column.role in COVARIATE_NAMES:
            column.role, column.name = "covariate", COVARIATE_NAMES[column.role]
            column.kind = "text" if column.name == "sex" else "number"
        elif column.role != "ignored":
            column.kind = "date" if column.role.endswith("_date") else "text"
