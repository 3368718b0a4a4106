"""The `omop` part of an extract."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from perr.design import Options, Whole
from perr.inputs.options import Name

OmopTable = Literal[
    "person",
    "observation_period",
    "death",
    "cohort",
    "concept_ancestor",
    "drug_exposure",
    "procedure_occurrence",
    "condition_occurrence",
    "visit_occurrence",
]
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


class OmopPopulation(OmopRecords):
    from_first_row: bool = Field(default=False, description="Observe a person only from their first row on")


class OmopExtract(Options):
    """A ready-made extract for the OMOP CDM."""

    treatment: OmopRecords
    outcome: OmopRecords
    population: OmopPopulation | None = Field(default=None, description="Only persons with such a row are included")
    schema_: Name | None = Field(default=None, alias="schema", description="The CDM's schema or subfolder")
    tables: dict[OmopTable, Name] | None = Field(default=None, description="Tables that have another name or schema")

    @model_validator(mode="after")
    def _parts_differ(self) -> Self:
        if self.treatment == self.outcome:
            raise ValueError("must have a `treatment` that differs from its `outcome`")
        return self
