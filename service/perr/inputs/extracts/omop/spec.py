"""The `omop` part of an extract."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from perr.design import Options, Whole
from perr.inputs.extracts.lists import entries, one_or_more
from perr.inputs.extracts.settings import CovariateSettings, EventSettings, HistorySettings, PopulationSettings
from perr.inputs.options import Name

OmopTable = Literal[
    "person",
    "observation_period",
    "death",
    "cohort",
    "concept",
    "concept_ancestor",
    "drug_exposure",
    "procedure_occurrence",
    "condition_occurrence",
    "visit_occurrence",
]
LONGEST_NAME = 255  # As in the CDM
ConceptId = Annotated[int, Whole, Field(ge=0, lt=2**53)]
ConceptIds = Annotated[list[ConceptId], Field(min_length=1, max_length=100_000)]


class OmopRecords(Options):
    """The rows of one cohort, or else those of any of these concepts and their descendants."""

    cohort_id: Annotated[int, Whole, Field(gt=-(2**53), lt=2**53)] | None = None
    drug_concept_ids: ConceptIds | None = None
    procedure_concept_ids: ConceptIds | None = None
    condition_concept_ids: ConceptIds | None = None
    visit_concept_ids: ConceptIds | None = None

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if (self.cohort_id is None) == all(value is None for name, value in self if name.endswith("_concept_ids")):
            raise ValueError("needs either `cohort_id` or concept ids, such as `drug_concept_ids`")
        return self


class OmopPopulation(PopulationSettings, OmopRecords):
    """Only persons with such a row are included."""


class OmopExclusion(HistorySettings, OmopRecords):
    """Persons with such a row before entry are left out."""


class OmopCovariate(CovariateSettings, OmopRecords):
    """A covariate made from a person's rows before entry."""


class OmopEvents(EventSettings, OmopRecords):
    """A row for each event."""


Treatment = Annotated[OmopRecords | list[OmopRecords], one_or_more(lambda: OmopRecords)]
Events = Annotated[OmopEvents | list[OmopEvents], one_or_more(lambda: OmopEvents)]
Population = Annotated[OmopPopulation | list[OmopPopulation], one_or_more(lambda: OmopPopulation)]
Exclusions = Annotated[OmopExclusion | list[OmopExclusion], one_or_more(lambda: OmopExclusion)]
Covariate = Annotated[OmopCovariate | list[OmopCovariate], one_or_more(lambda: OmopCovariate)]


class OmopExtract(Options):
    """A ready-made extract for the OMOP CDM."""

    treatment: Treatment
    comparator: Treatment | None = Field(default=None, description="Another treatment, to compare with")
    outcome: Events
    streams: dict[Name, Events] | None = Field(default=None, description="Other outcomes, controls and signals")
    population: Population | None = None
    exclude: Exclusions | None = None
    covariates: dict[Name, Covariate] | None = Field(default=None, description="By the name that a design uses")
    schema_: Name | None = Field(default=None, alias="schema", description="The CDM's schema or subfolder")
    tables: dict[OmopTable, Name] | None = Field(default=None, description="Tables that have another name or schema")
    concept_names: dict[Name, Annotated[str, Field(max_length=LONGEST_NAME)]] | None = Field(
        default=None, description="By concept id, for the report. They are filled in from the table `concept`"
    )

    @model_validator(mode="after")
    def _parts_differ(self) -> Self:
        def ids(part: OmopRecords | Sequence[OmopRecords] | None) -> list[dict[str, object]]:
            return [each.model_dump(include=set(OmopRecords.model_fields)) for _, each in entries("", part)]

        for name in ("outcome", "comparator"):
            if ids(self.treatment) == ids(getattr(self, name)):
                raise ValueError(f"must have a `treatment` that differs from its `{name}`")
        return self
