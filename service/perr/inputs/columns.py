"""A cohort as it was submitted, before validation."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from perr.arrays import Flags, Ints
from perr.inputs.problems import Column, Place


@dataclass(frozen=True, eq=False, repr=False)
class RecordColumns:
    """Dated records: the events, or those of all the other streams together."""

    patient: Column | Ints  # Each record's id, or its patient's position
    time: Column
    end: Column | None = None
    count: Column | None = None
    amount: Column | None = None

    @property
    def columns(self) -> dict[str, Column]:
        return {name: each for name, each in vars(self).items() if isinstance(each, Column)}

    def where(self, keep: Flags) -> Self:
        kept: dict[str, Any] = {name: each.where(keep) for name, each in self.columns.items()}
        if not isinstance(self.patient, Column):
            kept["patient"] = self.patient[keep]
        return replace(self, **kept)


@dataclass(frozen=True, eq=False, repr=False)
class StreamColumns:
    """The streams beside the events."""

    names: list[str]
    stream: Ints  # Each record's position in `names`
    records: RecordColumns
    place: Place  # Of the names as a whole


@dataclass(frozen=True, eq=False, repr=False)
class CohortColumns:
    """An optional field that was left out is a column of nulls."""

    id: Column
    entry: Column
    exit: Column
    treatment_start: Column
    match_set: Column
    covariates: dict[str, Column]
    events: RecordColumns
    streams: StreamColumns | None = None
    optional_times: dict[str, Column] = field(default_factory=dict)  # A column may be a covariate too.
    data_until: float | str | None = None
    text_covariates: tuple[str, ...] = ()  # To be kept as written
    repeated_id_remedy: str = ""
