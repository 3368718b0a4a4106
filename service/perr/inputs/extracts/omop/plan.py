"""The ready-made extract for OMOP: which of the CDM's tables and columns each part stands for."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from perr.inputs.extracts.omop.person import COVARIATE_NAMES, whole_numbers
from perr.inputs.extracts.omop.spec import OmopExtract, OmopRecords, OmopTable
from perr.inputs.extracts.plan import Plan
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.tables.interface import Tables
from perr.inputs.extracts.where.row_filter import RowFilter
from perr.inputs.extracts.where.spec import ColumnTest
from perr.inputs.options import FileFormat
from perr.inputs.problems import ProblemCollector


class _Domain(NamedTuple):
    table: OmopTable
    concept: str
    start: str
    end: str | None = None
    person: str = "person_id"


_DOMAINS = {
    "cohort_id": _Domain("cohort", "cohort_definition_id", "cohort_start_date", "cohort_end_date", "subject_id"),
    "drug_concept_ids": _Domain("drug_exposure", "drug_concept_id", "drug_exposure_start_date"),
    "procedure_concept_ids": _Domain("procedure_occurrence", "procedure_concept_id", "procedure_date"),
    "condition_concept_ids": _Domain(
        "condition_occurrence", "condition_concept_id", "condition_start_date", "condition_end_date"
    ),
    "visit_concept_ids": _Domain("visit_occurrence", "visit_concept_id", "visit_start_date", "visit_end_date"),
}
_ANCESTOR, _DESCENDANT = "ancestor_concept_id", "descendant_concept_id"
_BIRTHDAY = ("month_of_birth", "day_of_birth")


def omop_plan(omop: OmopExtract, tables: Tables, format: FileFormat, collector: ProblemCollector) -> Plan:
    renamed = omop.tables or {}

    def named(table: OmopTable) -> str:
        return renamed.get(table) or (f"{omop.schema_}.{table}" if omop.schema_ else table)

    def exists(table: OmopTable) -> bool:
        return table in renamed or tables.has(named(table))

    parts = {"treatment": omop.treatment, "outcome": omop.outcome, "population": omop.population}
    concepts = sorted({concept for part in parts.values() if part for concept in _concepts(part)})
    families: Mapping[int, set[int]] = {}
    if concepts and exists("concept_ancestor"):
        descendants = _Descendants(named("concept_ancestor"), concepts, format, collector)
        tables.read([descendants])
        families = descendants.families
    if concepts and not families:
        message = (
            "No descendants were found, since `concept_ancestor` is absent or has none of these concepts. Only rows "
            "with exactly these concept ids count, so an ingredient's id misses its products."
        )
        collector.warn("omop_no_descendants", message)

    def selected(name: str) -> list[Selection]:
        selections = []
        for field, domain in _DOMAINS.items():
            if (given := getattr(parts[name], field, None)) is not None:
                stands_for = (
                    {given: [given]}
                    if field == "cohort_id"
                    else {concept: sorted({concept, *families.get(concept, ())}) for concept in given}
                )
                selections.append(_records(f"omop.{name}.{field}", named(domain.table), domain, stands_for))
        return selections

    def fixed(table: OmopTable, **times: str) -> Selection:
        return Selection("omop", named(table), "person_id", times, concepts={})

    has_deaths = exists("death")
    if not has_deaths:
        message = "There is no `death` table. An observation period may run past death, which biases the estimates."
        collector.warn("omop_no_death_table", message)
    traits = (*COVARIATE_NAMES, *_BIRTHDAY)
    return Plan(
        patients=Selection(
            "omop", named("person"), "person_id", covariates=traits, optional=_BIRTHDAY, needs="all rows", concepts={}
        ),
        observation=[
            fixed("observation_period", entry="observation_period_start_date", exit="observation_period_end_date")
        ],
        deaths=[fixed("death", death_time="death_date")] if has_deaths else [],
        treatment=selected("treatment"),
        events=selected("outcome"),
        population=selected("population"),
        from_first_row=bool(omop.population and omop.population.from_first_row),
        is_omop=True,
    )


def _concepts(part: OmopRecords) -> list[int]:
    return [concept for field in _DOMAINS if field != "cohort_id" for concept in getattr(part, field) or ()]


def _one_of(values: Sequence[int]) -> ColumnTest:
    return ColumnTest.model_construct(in_=list(values))  # A concept may have more descendants than a user may list.


def _records(part: str, table: str, domain: _Domain, stands_for: Mapping[int, Sequence[int]]) -> Selection:
    ends = {"end": domain.end} if domain.end and part.startswith("omop.outcome") else {}
    where = {domain.concept: _one_of(sorted({each for family in stands_for.values() for each in family}))}
    times = {"time": domain.start, **ends}
    return Selection(part, table, domain.person, times, where=where, optional=[*ends.values()], concepts=stands_for)


class _Descendants:
    """Collects `concept_ancestor`."""

    def __init__(self, table: str, concepts: Sequence[int], format: FileFormat, collector: ProblemCollector) -> None:
        self.selection = Selection("omop", table, _DESCENDANT, where={_ANCESTOR: _one_of(concepts)}, concepts={})
        self.families: dict[int, set[int]] = defaultdict(set)
        self.filter, self._format, self._collector = RowFilter(self.selection.where, format), format, collector

    def add(self, batch: Batch) -> None:
        batch = batch.where(self.filter.passing(batch, self._collector))
        ancestors, descendants = (
            whole_numbers(batch.column(name), self._format, self._collector) for name in (_ANCESTOR, _DESCENDANT)
        )
        known = ~np.isnan(ancestors + descendants)
        for ancestor, descendant in zip(ancestors[known].tolist(), descendants[known].tolist(), strict=True):
            self.families[int(ancestor)].add(int(descendant))
