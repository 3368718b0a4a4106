"""A cohort as it was submitted, before validation."""

from dataclasses import dataclass, field

from perr.arrays import Ints
from perr.inputs.problems import Column


@dataclass(frozen=True, eq=False, repr=False)
class CohortColumns:
    """An optional field that was left out is a column of nulls."""

    id: Column
    entry: Column
    exit: Column
    treatment_start: Column
    match_set: Column
    covariates: dict[str, Column]
    event_time: Column
    event_patient: Column | Ints  # Each event's id, or its patient's position
    event_end: Column | None = None
    optional_times: dict[str, Column] = field(default_factory=dict)  # A column may be a covariate too.
    data_until: float | str | None = None
    text_covariates: tuple[str, ...] = ()  # To be kept as written
    repeated_id_remedy: str = ""
