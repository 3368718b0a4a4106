"""A cohort from the OMOP CDM 5.4 tables `person`, `observation_period` and `cohort`."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa

from perr.arrays import Flags, Floats, Ints
from perr.cohort.extracts.omop_periods import Spells, choose_periods, merge_periods
from perr.cohort.inspection import Column, Inspection, Place, file_place
from perr.cohort.model import Cohort, assemble_cohort
from perr.cohort.options import FileFormat
from perr.cohort.parsing import cells
from perr.cohort.parsing.identifiers import find_patients, read_ids
from perr.cohort.parsing.layout import Layout
from perr.cohort.parsing.times import missing_markers, read_times
from perr.cohort.reading import DateOrder, Reading
from perr.cohort.sources import Source, read_table
from perr.cohort.table import Table
from perr.limits import Limits

_SEX_OF_CONCEPT = {8507: "M", 8532: "F"}
_NO_CONCEPT = 0


def _layout(table: str, counted_as: Literal["patients", "events"], *columns: str) -> Layout:
    return Layout(table, {name: (name,) for name in columns}, columns, counted_as, mappable=False)


_START, _END = "observation_period_start_date", "observation_period_end_date"
_LAYOUTS = (
    _layout("person", "patients", "person_id", "gender_concept_id", "year_of_birth"),
    _layout("observation_period", "events", "person_id", _START, _END),
    _layout("cohort", "events", "cohort_definition_id", "subject_id", "cohort_start_date"),
)


@dataclass(frozen=True, eq=False, repr=False)
class _Records:
    """The rows of the two cohorts that matter."""

    person: Ints
    day: Floats
    is_treatment: Flags


def cohort_from_omop(
    person: Source,
    observation_period: Source,
    cohort: Source,
    *,
    treatment_cohort_id: int,
    outcome_cohort_id: int,
    format: FileFormat,
    limits: Limits,
) -> Cohort:
    _check_request(treatment_cohort_id, outcome_cohort_id, format)
    inspection = Inspection()
    sources = (person, observation_period, cohort)
    tables = [
        read_table(source, layout, format, limits, inspection) for source, layout in zip(sources, _LAYOUTS, strict=True)
    ]
    for table in tables:
        if not table.reading.rows:
            raise file_place(table.reading.file).refusal("has no rows")
    ids = read_ids(tables[0].fields["person_id"], inspection)
    covariates = _covariates(tables[0], format, inspection)
    wanted = {"treatment": treatment_cohort_id, "outcome": outcome_cohort_id}
    periods, records, date_order = _read_histories(tables[1], tables[2], ids, wanted, format, inspection)
    inspection.raise_problems()

    first_treatment = np.full(len(ids), np.nan)
    np.fmin.at(first_treatment, records.person[records.is_treatment], records.day[records.is_treatment])
    used = choose_periods(merge_periods(periods, inspection), first_treatment, inspection)
    if not len(used.person):
        raise file_place(tables[1].reading.file).refusal("has no period of anyone in the person table")
    position = np.full(len(ids), -1)
    position[used.person] = np.arange(len(used.person))
    owner, day = position[records.person[~records.is_treatment]], records.day[~records.is_treatment]
    if lost := int((owner < 0).sum()):
        inspection.warn("omop_outcomes_without_period", "Outcomes of persons with no period were left out.", lost)
    outside = (owner >= 0) & ((day < used.start[owner]) | (day > used.end[owner]))
    if outside.any():
        message = "Outcomes outside the observation period used will be left out of every analysis."
        inspection.warn("omop_outcomes_outside_period", message, int(outside.sum()))
    assembled = assemble_cohort(
        time_kind="date",
        ids=ids.take(used.person),
        entry=used.start,
        exit=used.end,
        treatment_start=first_treatment[used.person],
        event_patient=owner[owner >= 0],
        event_times=day[owner >= 0],
        covariates={
            name: kept
            for name, values in covariates.items()
            if (kept := values.take(used.person)).null_count < len(kept)
        },
    )
    _describe_columns(tables)
    reading = Reading(files=[table.reading for table in tables], date_order=date_order)
    return replace(assembled, warnings=inspection.warnings, reading=reading)


def _check_request(treatment_cohort_id: int, outcome_cohort_id: int, format: FileFormat) -> None:
    if treatment_cohort_id == outcome_cohort_id:
        raise Place("outcome_cohort_id").refusal("must differ from treatment_cohort_id")
    for option in ("columns", "covariates", "sheets"):
        if getattr(format, option) != getattr(FileFormat(), option):
            raise Place(f"format.{option}").refusal("does not apply to OMOP tables, whose names are fixed")


def _whole_numbers(column: Column, format: FileFormat, inspection: Inspection) -> Floats:
    texts, position = cells.distinct(column.values)
    texts = texts.cast(cells.TEXT)
    texts = cells.without(texts, cells.among(texts, missing_markers(format)))
    numbers = cells.parse_numbers(texts)
    whole = (numbers == np.floor(numbers)) & (np.abs(numbers) < cells.LARGEST_EXACT_WHOLE)
    inspection.refuse(column, (cells.present(texts) & ~whole)[position], "must be a whole number")
    return np.where(whole, numbers, np.nan)[position]


def _covariates(person: Table, format: FileFormat, inspection: Inspection) -> dict[str, pa.Array]:
    concepts = _whole_numbers(person.fields["gender_concept_id"], format, inspection)
    known, position = np.unique(np.nan_to_num(concepts, nan=_NO_CONCEPT).astype(np.int64), return_inverse=True)
    sexes = [None if code == _NO_CONCEPT else _SEX_OF_CONCEPT.get(code, str(code)) for code in known.tolist()]
    years = _whole_numbers(person.fields["year_of_birth"], format, inspection)
    return {"sex": pa.array(sexes, cells.TEXT).take(position), "year_of_birth": pa.array(years, from_pandas=True)}


def _read_histories(
    periods: Table, cohort: Table, ids: pa.Array, wanted: dict[str, int], format: FileFormat, inspection: Inspection
) -> tuple[Spells, _Records, DateOrder | None]:
    definition_column = cohort.fields["cohort_definition_id"]
    definition = _whole_numbers(definition_column, format, inspection)
    inspection.refuse(definition_column, np.isnan(definition), "is missing")
    rows = {role: definition == min(max(number, -(2**63)), 2**63) for role, number in wanted.items()}
    for role, number in wanted.items():
        if not rows[role].any():
            place = file_place(cohort.reading.file, None, cohort.header("cohort_definition_id"))
            inspection.add([place.problem(f"has no row of cohort {number}, the {role}_cohort_id")])
    relevant = rows["treatment"] | rows["outcome"]
    subject, start = (cohort.fields[name].where(relevant) for name in ("subject_id", "cohort_start_date"))
    period_person = find_patients(periods.fields["person_id"], ids, format, inspection)
    person = find_patients(subject, ids, format, inspection)

    columns = [periods.fields[_START], periods.fields[_END], start]
    times = read_times(columns, [], format, inspection)
    for column, values in zip(columns, times.values, strict=True):
        inspection.refuse(column, np.isnan(values), "is missing")
        if times.kind != "date":
            inspection.refuse(column, ~np.isnan(values), "must be a date, such as 2020-12-31")
    first, last, day = times.values
    inspection.refuse(columns[1], last < first, "is before the period's start")
    known, found = period_person >= 0, person >= 0
    return (
        Spells(period_person[known], first[known], last[known]),
        _Records(person[found], day[found], rows["treatment"][relevant][found]),
        times.date_order,
    )


def _describe_columns(tables: list[Table]) -> None:
    for column in (column for table in tables for column in table.reading.columns):
        if column.role in ("gender_concept_id", "year_of_birth"):
            is_sex = column.role == "gender_concept_id"
            column.name, column.kind = ("sex", "text") if is_sex else ("year_of_birth", "number")
            column.role = "covariate"
        elif column.role != "ignored":
            column.kind = "date" if column.role.endswith("_date") else "text"
