"""Fitting one outcome, and the outcomes beside the main one, which reuse its matched sets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from perr.cohort.model import Cohort
from perr.cohort.names import covariate_name
from perr.design import Approach, Design, OutcomeDesign
from perr.errors import NotAnalysableError
from perr.method.amounts import own_amounts
from perr.method.companions import fit_within_patient_and_placebo
from perr.method.design_checks import applicable, not_at_risk_of
from perr.method.diagnostics import diagnose
from perr.method.diagnostics.check import CheckInputs
from perr.method.diagnostics.verdict import applying_to, verdict
from perr.method.estimators.estimator import FitInputs
from perr.method.estimators.within_patient import within_patient_estimates
from perr.method.matching.sets import MatchedSets
from perr.method.negative_controls import NegativeControl
from perr.method.progress import StageProgress, Stages
from perr.method.strategy import run_strategy
from perr.method.summaries.balance import balance
from perr.method.summaries.incidence import deaths
from perr.method.summaries.misleading import misleading_records
from perr.method.summaries.recommendation import recommendation
from perr.method.summaries.warnings import companion_warnings, edt_warnings
from perr.method.timeline import Timeline, build_timeline
from perr.result import AmountEstimates, Estimate, Outcome, Recommendation, Verdict
from perr.result.outcomes import Role

_NO_FIGURES = {"value": None, "p": None, "errors": None}
_TOO_FEW_EVENTS: dict[Approach, str] = {"paper": "events_per_cell", "within_patient": "starters_events"}


def fit_outcome(
    cohort: Cohort,
    design: Design,
    timeline: Timeline,
    sets: MatchedSets,
    stages: Stages,
    main: CheckInputs | None = None,
) -> CheckInputs:
    """Both estimates, with all that their checks look at. Another outcome takes what it can from the `main` one."""
    stages.begin("fitting")
    strategy = run_strategy(timeline, sets, design)
    within_patient, placebo = fit_within_patient_and_placebo(cohort, timeline, design, stages, is_main=main is None)
    return CheckInputs(
        cohort=cohort,
        design=design,
        strategy=strategy,
        within_patient=within_patient,
        placebo=placebo,
        balance=main.balance if main else balance(cohort, design, timeline, sets),
        deaths=deaths(cohort, strategy.periods),
        record_warnings=[*cohort.warnings, *misleading_records(cohort, timeline, design)],
        edt_warnings=list(edt_warnings(strategy, design)) if len(sets) else [],
        is_main=main is None,
    )


def further_outcome(
    main: CheckInputs, entry: OutcomeDesign, role: Role, controls: Sequence[NegativeControl], progress: StageProgress
) -> tuple[Outcome, NegativeControl]:
    """Its result, and what it would give as a negative control. One that cannot be estimated says why."""
    cohort = replace(main.cohort, outcome=covariate_name(entry.name))
    design, no_amount = _own_design(cohort, main.design, entry)
    try:
        timeline = build_timeline(cohort, design)
    except NotAnalysableError as error:
        return _not_estimated(entry, role, design, error.detail)
    sets = _same_sets(main.strategy.periods.sets, main.timeline, timeline, cohort.patient_count)
    stages = Stages({"fitting": 1, "within_patient": 10}, lambda _, fraction: progress(fraction))
    inputs = replace(fit_outcome(cohort, design, timeline, sets, stages, main), negative_controls=controls)
    checks, strategy, fit = diagnose(inputs), inputs.strategy, inputs.within_patient
    ours = within_patient_estimates(FitInputs(cohort, design, strategy, fit, checks))
    paper_verdict = verdict(applying_to("paper", checks))
    warnings = [*inputs.record_warnings, *companion_warnings(timeline, fit, None)]
    known = {
        each.code for each in (*main.cohort.warnings, *companion_warnings(main.timeline, main.within_patient, None))
    }
    outcome = Outcome(
        name=entry.name,
        role=role,
        paper=strategy.headline,
        within_patient=ours.perr if ours else None,
        amount=no_amount or (ours.amount if ours else None),
        recommendation=recommendation(strategy.headline, paper_verdict, ours, design, inputs.words, has_placebo=False),
        paper_estimator=strategy.estimator,
        paper_verdict=paper_verdict,
        within_patient_verdict=ours.verdict if ours else None,
        within_patient_treated=ours.treated if ours else 0,
        edt_detected=strategy.edt.detected,
        delta=strategy.edt.delta,
        if_change_lasts=ours.if_change_lasts if ours else None,
        events_avoided=ours.events_avoided if ours else None,
        # Their values may be small counts, which the messages never hold.
        concerns=[each.model_copy(update=_NO_FIGURES) for each in checks if each.status in ("warn", "fail")],
        warnings=[each for each in warnings if each.code not in known - {"amounts_concentrated"}],
    )
    influence = None
    if role == "negative_control" and fit and fit.model and fit.influence is not None:
        influence = np.zeros(cohort.patient_count)
        influence[fit.model.days.timeline.cohort_position] = fit.influence
    failed = {each.code for each in checks if each.status == "fail"}
    found: dict[Approach, Estimate] = {"paper": outcome.paper, "within_patient": outcome.within_patient or Estimate()}
    usable = {
        approach: Estimate(reason="It has too few events.") if _TOO_FEW_EVENTS[approach] in failed else estimate
        for approach, estimate in found.items()
    }
    return outcome, NegativeControl(entry.name, usable, influence)


def _own_design(cohort: Cohort, design: Design, entry: OutcomeDesign) -> tuple[Design, AmountEstimates | None]:
    """With why its amounts cannot be used, if they cannot. Its events are then still analysed."""
    during_events = design.not_at_risk.during_events and cohort.events.ends is not None
    changes = {
        "outcome": entry.name,
        "outcome_name": None,
        "not_at_risk": not_at_risk_of(design, entry.name)
        or design.not_at_risk.model_copy(update={"during_events": during_events}),
        "amount": entry.amount,
        "amount_name": entry.amount_name,
        "placebo_draws": 0,
    }
    own = applicable(design.model_copy(update=changes))
    try:
        if own.amount:
            own_amounts(cohort, own)
    except NotAnalysableError as error:
        return own.model_copy(update={"amount": None}), AmountEstimates(ratio=Estimate(reason=error.detail))
    return own, None


def _same_sets(sets: MatchedSets, drawn_in: Timeline, timeline: Timeline, patients: int) -> MatchedSets:
    """A timeline orders the patients by their events, so each outcome's has them elsewhere."""
    position = np.full(patients, -1)
    position[timeline.cohort_position] = np.arange(len(timeline))
    moved = replace(sets, patient=position[drawn_in.cohort_position[sets.patient]])
    return moved.where(moved.patient >= 0)


def _not_estimated(entry: OutcomeDesign, role: Role, design: Design, reason: str) -> tuple[Outcome, NegativeControl]:
    none, failed = Estimate(reason=reason), Verdict(status="fail", summary=reason, concerns=[])
    outcome = Outcome(
        name=entry.name,
        role=role,
        paper=none,
        within_patient=none if design.within_patient else None,
        amount=AmountEstimates(ratio=none) if entry.amount else None,
        recommendation=Recommendation(use="neither", summary=f"There is no estimate. {reason}"),
        paper_verdict=failed,
        within_patient_verdict=failed if design.within_patient else None,
    )
    return outcome, NegativeControl(entry.name, {"paper": none, "within_patient": none})
