"""The within-patient estimate, and what comes with it."""

from pydantic import Field

from perr.result.base import (
    Estimate,
    Output,
)
from perr.result.checks import Diagnostic, Verdict
from perr.result.descriptions import BinnedRates


class Recency(Estimate):
    """The HR of starting treatment when the one recent event lies in (from, to], counted from that day."""

    start: float = Field(validation_alias="from", serialization_alias="from")
    end: float = Field(validation_alias="to", serialization_alias="to")


class SignalSpan(Estimate):
    """The HR of starting treatment with a record on one day in (from, to], counted from that day, against none."""

    start: float | None = Field(validation_alias="from", serialization_alias="from", description="null is entry")
    end: float = Field(validation_alias="to", serialization_alias="to")


class SignalEffect(Output):
    name: str
    spans: list[SignalSpan] = Field(description="Earliest first; the last is the day itself")


class StartModel(Output):
    """Who starts treatment, against a patient with no event within the washout."""

    recency: list[Recency] = Field(description="Earliest first; the last is the day itself")
    frequency: Estimate = Field(description="For each doubling of the number of recent events")
    signals: list[SignalEffect] = Field(default=[])


class Horizon(Estimate):
    horizon: float = Field(description="The effect is over this long from the start")


class EventsAvoided(Output):
    """For each 100 treated patients over their post periods. Below 0, events were added."""

    per_100_treated: float
    ci_low: float | None
    ci_high: float | None
    se: float | None
    mean_follow_up: float = Field(description="The mean length of those post periods")


class Saving(Output):
    """For each treated patient over their post period, in the amounts' unit. Below 0, it is an added cost."""

    per_treated: float
    ci_low: float | None
    ci_high: float | None
    se: float | None
    mean_follow_up: float = Field(description="The mean length of those post periods")


class AmountEstimates(Output):
    ratio: Estimate = Field(description="The amount for each day at risk with treatment, over that without")
    saving: Saving | None = None
    patients: int = Field(default=0, description="The treated who have an amount in their post period")
    concentrated: bool = Field(default=False, description="A few of the treated's events hold most of their total")


class HiddenIndication(Output):
    """The estimate if only some patients could ever be treated, and the records do not say which."""

    hr: float
    start_slope: float = Field(description="κ: the slope of the log rate of starting on time since entry")
    start_slope_se: float


class StartRates(Output):
    """Starts of treatment in the bins (edges[k], edges[k + 1]] of time since entry."""

    edges: list[float]
    starts: list[int]
    person_time: list[float]


class WeightedRates(Output):
    events: list[float]
    person_time: list[float]


class RatesAroundStart(Output):
    """Events in the bins (edges[k], edges[k + 1]] of time from the start. One edge is 0."""

    edges: list[float]
    treated: BinnedRates
    comparators: WeightedRates


class WashoutTrial(Output):
    """The within-patient estimate with another washout."""

    washout: float
    gap_width: float | None = Field(description="The `edt.gap_width` that gives it; null for no washout")
    perr: Estimate
    run_up: Estimate


class WithinPatientEstimates(Output):
    """The project's own estimator, which is not peer reviewed. What cannot be estimated is null or empty."""

    perr: Estimate
    run_up: Estimate = Field(description="The same comparison before the washout, where it should be 1")
    if_hidden_indication: HiddenIndication | None = None
    change_before_start: Estimate | None = Field(
        default=None, description="The treated's rate just before the start, over that expected from their comparators"
    )
    if_change_lasts: Estimate | None = Field(
        default=None, description="The estimate if that change was a lasting one, and not events bringing on treatment"
    )
    death_ratio: Estimate | None = Field(
        default=None, description="The treated's death rate in their post days over their comparators'"
    )
    amount: AmountEstimates | None = None
    treated: int = Field(description="The treated patients that it rests on")
    on_comparator: int | None = Field(default=None, description="The patients on the comparator treatment, likewise")
    washout: float
    step: float
    sampled: bool = Field(default=False, description="Whether comparators were sampled, by the seed")
    start_model: StartModel | None = None
    start_rates: StartRates | None = None
    by_horizon: list[Horizon] = Field(default=[])
    events_avoided: EventsAvoided | None = None
    event_rates: RatesAroundStart | None = None
    longer_washouts: list[WashoutTrial] = Field(
        default=[], description="Tried in turn when the run-up does not pass, until the estimate settles"
    )
    verdict: Verdict
    diagnostics: list[Diagnostic] = Field(description="The checks behind this verdict")
