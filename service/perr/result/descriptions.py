"""The patients and their events, described."""

from datetime import date
from typing import Literal

from pydantic import Field

from perr.result.base import (
    Output,
    TimeKind,
)


class IncidenceCell(Output):
    events: int
    person_time: float = Field(description="In the cohort's unit: days, for dates")
    rate: float | None = Field(description="Per person-year with dates, else per unit of time")


class GroupIncidence(Output):
    prior: IncidenceCell
    post: IncidenceCell


class Incidence(Output):
    treated: GroupIncidence
    control: GroupIncidence


class Deaths(Output):
    """Matched patients who died within their post period, before correction."""

    treated: int
    control: int


class BalanceRow(Output):
    """A numeric covariate's mean, or the share of patients at one level of a categorical one."""

    covariate: str
    level: str | None
    kind: Literal["mean", "share"]
    treated: float | None
    control: float | None
    treated_known: int = Field(description="Treated patients who have a value")
    control_known: int
    smd: float | None = Field(description="The difference over the pooled standard deviation before matching")


class Balance(Output):
    """The same rows, in the same order, for all eligible patients and for the matched."""

    before: list[BalanceRow]
    after: list[BalanceRow]


class AttritionRow(Output):
    """`before` − `dropped` = `remaining`, which is the next row's `before`."""

    stage: Literal["eligibility", "matching", "correction"]
    code: str
    description: str
    before: int
    dropped: int
    remaining: int


class BinnedRates(Output):
    events: list[int]
    person_time: list[float]
    weighted_events: list[float] | None = Field(default=None, description="Given where weights differ from 1")
    weighted_person_time: list[float] | None = None


class EventRates(Output):
    """Events in the bins (edges[k], edges[k + 1]] of time from the index. One edge is 0."""

    edges: list[float]
    treated: BinnedRates
    control: BinnedRates


class LifeTable(Output):
    """Patients by the time from the period's start to their first event or censoring, rounded up."""

    time: list[float]
    events: list[int]
    censored: list[int]
    weighted_events: list[float] | None = Field(default=None, description="Given where weights differ from 1")
    weighted_censored: list[float] | None = None


class GroupLifeTables(Output):
    prior: LifeTable
    post: LifeTable


class FirstEvents(Output):
    treated: GroupLifeTables
    control: GroupLifeTables


class Curves(Output):
    """What the figures draw: the matched patients, before correction."""

    event_rates: EventRates
    first_event: FirstEvents


class CohortSummary(Output):
    patients: int
    events: int = Field(description="As submitted")
    events_observed: int | None = Field(default=None, description="Those inside observation; null for older results")
    time_kind: TimeKind
    first_day: date | None = Field(default=None, description="The earliest entry; null for numeric times")
    last_day: date | None = Field(default=None, description="The last day on which anyone is observed; likewise")
