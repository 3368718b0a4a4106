"""The ready-made extract for OMOP: which of the CDM's tables and columns each part stands for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

from perr.cohort.names import EVENTS
from perr.inputs.extracts.lists import entries
from perr.inputs.extracts.omop.person import COVARIATE_NAMES
from perr.inputs.extracts.omop.spec import OmopExtract, OmopRecords, OmopTable
from perr.inputs.extracts.omop.vocabulary import Vocabulary, one_of
from perr.inputs.extracts.plan import Part, Plan, named_parts
from perr.inputs.extracts.selection import Selection, Settings
from perr.inputs.extracts.tables.interface import Tables
from perr.inputs.options import FileFormat
from perr.inputs.problems import ProblemCollector
from perr.result.omop_visits import EMERGENCY, EMERGENCY_THEN_INPATIENT, INPATIENT

_Role = Literal["treatment", "events", "other"]


class _Domain(NamedTuple):
    table: OmopTable
    concept: str
    start: str
    end: str | None = None
    end_of: tuple[_Role, ...] = ("events",)
    days: str | None = None
    person: str = "person_id"


_DOMAINS = {
    "cohort_id": _Domain(
        "cohort",
        "cohort_definition_id",
        "cohort_start_date",
        "cohort_end_date",
        ("treatment", "events"),
        None,
        "subject_id",
    ),
    "drug_concept_ids": _Domain(
        "drug_exposure",
        "drug_concept_id",
        "drug_exposure_start_date",
        "drug_exposure_end_date",
        ("treatment",),
        "days_supply",
    ),
    "procedure_concept_ids": _Domain("procedure_occurrence", "procedure_concept_id", "procedure_date"),
    "condition_concept_ids": _Domain(
        "condition_occurrence", "condition_concept_id", "condition_start_date", "condition_end_date"
    ),
    "visit_concept_ids": _Domain("visit_occurrence", "visit_concept_id", "visit_start_date", "visit_end_date"),
}
_BIRTHDAY = ("month_of_birth", "day_of_birth")


def omop_plan(omop: OmopExtract, tables: Tables, format: FileFormat, collector: ProblemCollector) -> Plan:
    renamed = omop.tables or {}

    def named(table: OmopTable) -> str:
        return renamed.get(table) or (f"{omop.schema_}.{table}" if omop.schema_ else table)

    def existing(table: OmopTable) -> str | None:
        return named(table) if table in renamed or tables.has(named(table)) else None

    vocabulary = Vocabulary(tables, format, concepts_of(omop), existing("concept"))
    families = vocabulary.descendants(existing("concept_ancestor"), collector)

    def part(path: str, given: Any, role: _Role = "other") -> Part:
        return [
            _records(f"{own_path}.{field}", named(domain.table), domain, role, Settings.of(entry), stands_for)
            for own_path, entry in entries(f"omop.{path}", given)
            for field, domain in _DOMAINS.items()
            if (ids := getattr(entry, field)) is not None
            for stands_for in [
                {ids: [ids]} if field == "cohort_id" else {id: sorted({id, *families.get(id, ())}) for id in ids}
            ]
        ]

    def fixed(table: OmopTable, **times: str) -> Selection:
        return Selection("omop", named(table), "person_id", times, concepts={})

    if not (has_deaths := existing("death") is not None):
        message = "There is no `death` table. An observation period may run past death, which biases the estimates."
        collector.warn("omop_no_death_table", message)
    traits = (*COVARIATE_NAMES, *_BIRTHDAY)
    events = partial(part, role="events")
    streams = {EVENTS: events("outcome", omop.outcome), **named_parts("streams", omop.streams, events)}
    return Plan(
        patients=[replace(fixed("person"), covariates=traits, optional=_BIRTHDAY, needs="all rows")],
        deaths=[fixed("death", time="death_date")] if has_deaths else [],
        population=part("population", omop.population),
        observation=[
            fixed("observation_period", entry="observation_period_start_date", exit="observation_period_end_date")
        ],
        exclude=part("exclude", omop.exclude),
        covariates=named_parts("covariates", omop.covariates, part),
        treatment=part("treatment", omop.treatment, "treatment"),
        comparator=part("comparator", omop.comparator, "treatment"),
        streams=streams,
        concept_names=vocabulary.names,
        overlooked=[selection for own in streams.values() for selection in _admitted_from_emergency(own)],
    )


def concepts_of(omop: OmopExtract) -> list[int]:
    parts: list[Any] = [omop.treatment, omop.comparator, omop.outcome, omop.population, omop.exclude]
    parts += [*(omop.streams or {}).values(), *(omop.covariates or {}).values()]
    records: list[OmopRecords] = [entry for part in parts for _, entry in entries("", part)]
    fields = [field for field in _DOMAINS if field != "cohort_id"]
    return sorted({concept for entry in records for field in fields for concept in getattr(entry, field) or ()})


def _records(
    part: str, table: str, domain: _Domain, role: _Role, settings: Settings, stands_for: Mapping[int, Sequence[int]]
) -> Selection:
    ends = {"end": domain.end} if domain.end and role in domain.end_of else {}
    days = {"days": domain.days} if domain.days and role == "treatment" else {}
    return Selection(
        part,
        table,
        domain.person,
        {"time": domain.start, **ends},
        numbers=days,
        where={domain.concept: one_of(sorted({each for family in stands_for.values() for each in family}))},
        optional=[*ends.values(), *days.values()],
        concepts=stands_for,
        settings=settings,
    )


def _admitted_from_emergency(part: Part) -> Iterator[Selection]:
    """The visits that are both an emergency and a stay, if the part chooses one of those kinds without them."""
    column = _DOMAINS["visit_concept_ids"].concept
    visits = [selection for selection in part if column in selection.where]
    chosen = {concept for selection in visits for concept in selection.where[column].in_}
    if chosen & {EMERGENCY, INPATIENT} and EMERGENCY_THEN_INPATIENT not in chosen:
        where = {column: one_of([EMERGENCY_THEN_INPATIENT])}
        yield replace(visits[0], times={}, optional=(), where=where, concepts={})
