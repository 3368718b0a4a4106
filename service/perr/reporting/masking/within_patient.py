"""What comes with the within-patient estimate, with no small count in it."""

from dataclasses import dataclass

from perr.method.diagnostics import CHECKS
from perr.method.diagnostics.who_starts import run_up_status
from perr.reporting.masking.counts import Count, Mask
from perr.reporting.masking.flow import Flow
from perr.reporting.masking.steps import Bins, RateStep
from perr.reporting.masking.treated import mask_starters, treated_totals
from perr.result import (
    Estimate,
    EventsAvoided,
    Horizon,
    Result,
    StartModel,
    WashoutTrial,
    WithinPatientEstimates,
)
from perr.result.wording import PERIODS, Group, Period, Words

Rates = dict[Period, dict[Group, list[RateStep]] | None]  # None: masked


@dataclass(frozen=True)
class WithinPatient:
    """What is masked is None or empty, as is what could not be estimated."""

    perr: Estimate
    run_up: Estimate
    washout: float
    treated: Count
    too_few: bool  # The treated are themselves a small count.
    by_horizon: list[Horizon]
    longer_washouts: list[tuple[WashoutTrial, str]]  # Each with the status of its run-up
    hr_if_hidden: float | None
    start_model: StartModel | None
    events_avoided: EventsAvoided | None
    rates: Rates
    start_rates: list[RateStep] | None


def mask_within_patient(result: Result, flow: Flow, mask: Mask) -> WithinPatient | None:
    if (found := result.estimates.within_patient) is None:
        return None
    too_few, per = mask.small(found.treated), Words.of(result).rate_time
    start_rates = None
    if starts := found.start_rates:
        bins = Bins(starts.edges, starts.starts, starts.starts, starts.person_time)
        start_rates = [] if too_few else bins.steps("post", per, mask, [found.treated, *treated_totals(result)])
    return WithinPatient(
        perr=found.perr,
        run_up=found.run_up,
        washout=found.washout,
        treated=mask_starters(result, flow, mask),
        too_few=too_few,
        by_horizon=found.by_horizon,
        longer_washouts=[(trial, run_up_status(trial.run_up)) for trial in found.longer_washouts],
        hr_if_hidden=found.if_hidden_indication.hr if found.if_hidden_indication else None,
        start_model=None if too_few else found.start_model,
        events_avoided=None if too_few or mask.small(*_own_totals(found)) else found.events_avoided,
        rates={period: _rates(result, found, period, per, mask) for period in PERIODS} if found.event_rates else {},
        start_rates=start_rates,
    )


def _own_totals(found: WithinPatientEstimates) -> list[int]:
    """The treated's events that other figures give: a check's value, and the events avoided over the effect."""
    checks = [each for each in found.diagnostics if each.code in CHECKS and CHECKS[each.code].kind == "starters_events"]
    totals = [round(each.value or 0) for each in checks]
    if found.events_avoided and found.perr.hr and found.perr.hr != 1:
        totals.append(round(found.events_avoided.per_100_treated * found.treated / 100 / (1 / found.perr.hr - 1)))
    return totals


def _rates(
    result: Result, found: WithinPatientEstimates, period: Period, per: float, mask: Mask
) -> dict[Group, list[RateStep]] | None:
    if found.event_rates is None or mask.small(found.treated, *_own_totals(found)):
        return None
    edges, treated, others = found.event_rates.edges, found.event_rates.treated, found.event_rates.comparators
    totals = [*_own_totals(found), getattr(result.incidence.treated, period).events]
    own = Bins(edges, treated.events, treated.events, treated.person_time).steps(period, per, mask, totals)
    theirs = Bins(edges, others.events, others.events, others.person_time).steps(period, per, mask)
    # The comparators include the treated, so their curve alone would stand for the masked one.
    return {"treated": own, "control": theirs} if own else None
