"""What comes with the within-patient estimate, with no small count in it."""

from dataclasses import dataclass

from perr.method.diagnostics import CHECKS
from perr.method.diagnostics.who_starts import run_up_status
from perr.method.summaries.headline import readings_differ
from perr.reporting.masking.counts import Count, Mask
from perr.reporting.masking.flow import Flow
from perr.reporting.masking.steps import Bins, RateStep
from perr.reporting.masking.treated import mask_on_comparator, mask_starters, rests_on_few, treated_totals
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
    on_comparator: Count | None
    too_few: bool  # The treated, or those on the comparator, are themselves a small count.
    change_before_start: Estimate | None
    if_change_lasts: Estimate | None
    readings_differ: bool
    hr_from_earliest: float | None
    death_ratio: Estimate | None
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
    too_few, per = rests_on_few(result, mask), Words.of(result).rate_time
    start_rates = None
    if starts := found.start_rates:
        bins = Bins(starts.edges, starts.starts, starts.starts, starts.person_time)
        start_rates = [] if too_few else bins.steps("post", per, mask, [found.treated, *treated_totals(result)])
    return WithinPatient(
        perr=found.perr,
        run_up=found.run_up,
        washout=found.washout,
        treated=mask_starters(result, flow, mask),
        on_comparator=mask_on_comparator(result, flow, mask),
        too_few=too_few,
        change_before_start=found.change_before_start,
        if_change_lasts=found.if_change_lasts,
        readings_differ=readings_differ(found),
        hr_from_earliest=next((each.value for each in found.diagnostics if each.code == "earlier_change"), None),
        death_ratio=None if too_few or _few_died(result, found, mask) else found.death_ratio,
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
    if found.events_avoided:
        totals.append(events_behind(found.events_avoided, found.perr, found.treated))
    return totals


def events_behind(avoided: EventsAvoided, effect: Estimate, treated: int) -> int:
    """The treated's events in their post days, as a reader could work them out."""
    return round(avoided.per_100_treated * treated / 100 / (1 / effect.hr - 1)) if effect.hr and effect.hr != 1 else 0


def _few_died(result: Result, found: WithinPatientEstimates, mask: Mask) -> bool:
    """With a group's size, the ratio's interval tells about how many died: se² is at least 1/deaths − 1/patients."""
    if found.death_ratio is None or found.death_ratio.hr is None:
        return False
    implied = 1 / ((found.death_ratio.se or 1) ** 2 + 1 / min(found.treated, found.on_comparator or found.treated))
    matched = [result.deaths.treated, result.deaths.control] if result.deaths else []
    return mask.small(max(implied, 1), *matched)


def _rates(
    result: Result, found: WithinPatientEstimates, period: Period, per: float, mask: Mask
) -> dict[Group, list[RateStep]] | None:
    if found.event_rates is None or rests_on_few(result, mask) or mask.small(*_own_totals(found)):
        return None
    edges, treated, others = found.event_rates.edges, found.event_rates.treated, found.event_rates.comparators
    totals = [*_own_totals(found), getattr(result.incidence.treated, period).events]
    own = Bins(edges, treated.events, treated.events, treated.person_time).steps(period, per, mask, totals)
    theirs = Bins(edges, others.events, others.events, others.person_time).steps(period, per, mask)
    # The comparators include the treated, so their curve alone would stand for the masked one.
    return {"treated": own, "control": theirs} if own else None
