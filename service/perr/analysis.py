"""One whole analysis: Cohort + Design → matched sets → periods → fits → Result."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from perr import __version__
from perr.cohort.assembler import assemble_cohort
from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS
from perr.cohort.stream import LooseRecords
from perr.cohort.warnings import content_warnings, with_new
from perr.design import Design
from perr.errors import NotAnalysableError
from perr.method.counts import with_fitting_ties
from perr.method.design_checks import applicable, outcome_of, require_suited_cohort
from perr.method.diagnostics import diagnose
from perr.method.diagnostics.check import CheckInputs
from perr.method.diagnostics.verdict import applying_to, verdict
from perr.method.disclosure import without_sparse_summaries
from perr.method.estimators import ESTIMATORS
from perr.method.estimators.estimator import FitInputs
from perr.method.matching.draw import match
from perr.method.matching.sets import MatchedSets, StoredSets
from perr.method.negative_controls import NegativeControl, calibrated
from perr.method.outcomes import fit_outcome, further_outcome
from perr.method.progress import Progress, Stages, part_of, silent
from perr.method.summaries.attrition import attrition
from perr.method.summaries.headline import headline
from perr.method.summaries.incidence import curves, incidence
from perr.method.summaries.recommendation import recommendation, with_calibration
from perr.method.summaries.sensitivity import sensitivity
from perr.method.summaries.stability import begin_rematching
from perr.method.summaries.subgroups import subgroup_warnings, subgroups
from perr.method.summaries.unused_signals import unused_signals
from perr.method.summaries.warnings import (
    companion_warnings,
    data_warnings,
    design_warnings,
    follow_up_warnings,
)
from perr.method.threads import using_threads
from perr.method.timeline import Timeline, build_timeline
from perr.result import Estimates, MatchingSummary, Notice, Outcome, Provenance, Result

_REMATCHINGS = 10
_ALL_TREATED = (
    'Every eligible patient is treated, so nobody can be matched to a control. Set `headline: "within_patient"`: that '
    "estimate compares those who start with those who have not started yet. If some patients never start, give them "
    "an empty treatment_start, and not one such as 0."
)


@dataclass(frozen=True)
class Analysis:
    result: Result
    matches: StoredSets


def analyse(
    cohort: Cohort,
    design: Design,
    progress: Progress | None = None,
    *,
    mask_below: int = 0,
    rematch: bool = True,
    threads: int = 1,
) -> Analysis:
    """Raises NotAnalysableError if the cohort cannot answer the question.

    A summary of a covariate that rests on fewer than `mask_below` patients is withheld.
    A study has no use for the rematchings that come with the placebo test, and turns `rematch` off.
    The result is the same with any number of `threads`.
    """
    require_suited_cohort(cohort, design)
    with using_threads(threads):
        return _analyse(cohort, design, progress or silent, mask_below, rematch)


def _analyse(cohort: Cohort, design: Design, progress: Progress, mask_below: int, rematch: bool) -> Analysis:
    sha256, asked, design = cohort.sha256, design, applicable(design)
    cohort = replace(cohort, outcome=outcome_of(design))
    cohort = replace(cohort, warnings=with_new(cohort.warnings, list(content_warnings(cohort))))
    repeats = _repeats(design) if rematch else design.matching.repeats
    stages = Stages(_stage_costs(design, repeats), progress)

    stages.begin("matching")
    timeline = build_timeline(cohort, design)
    asked, ties_warnings = with_fitting_ties(timeline, asked)
    design = design.model_copy(update={"ties": asked.ties})
    sets, matching_warnings = _match(cohort, timeline, design)
    rematchings = begin_rematching(cohort, timeline, design, repeats) if repeats > 1 and len(sets) else None

    evidence = fit_outcome(cohort, design, timeline, sets, stages)
    outcomes, controls = _further_outcomes(evidence, stages)
    evidence = replace(evidence, negative_controls=controls)
    strategy, within_patient, placebo = evidence.strategy, evidence.within_patient, evidence.placebo

    stages.begin("diagnostics")
    diagnostics = diagnose(evidence)
    fitting = FitInputs(cohort, design, strategy, within_patient, diagnostics)
    estimates = _fit_estimators(fitting, stages)

    stability, grid = rematchings(strategy, stages.begin("repeats")) if rematchings else None, None
    if design.sensitivity:
        grid = sensitivity(cohort, timeline, design, design.sensitivity, stages.begin("sensitivity"))
    by_level = subgroups(cohort, design, stages.begin("subgroups")) if design.subgroups else []

    paper_verdict = verdict(applying_to("paper", diagnostics))
    ours = estimates.within_patient
    advice = recommendation(strategy.headline, paper_verdict, ours, design, evidence.words)
    if ours and advice.use != "paper":
        calibration = calibrated(ours.perr, "within_patient", controls, design.confidence_level)
    else:
        calibration = calibrated(strategy.headline, strategy.estimator, controls, design.confidence_level)
    result = Result(
        headline=headline(strategy, estimates.within_patient, design),
        verdict=verdict(applying_to(design.headline, diagnostics)),
        paper_verdict=paper_verdict,
        recommendation=with_calibration(advice, calibration),
        estimates=estimates,
        placebo=placebo,
        edt=strategy.edt,
        incidence=incidence(strategy.periods, cohort.time_kind),
        deaths=evidence.deaths,
        matching=MatchingSummary(
            treated=int(sets.treated.sum()),
            controls=int((~sets.treated).sum()),
            eligible_treated=int(timeline.treated.sum()),
            eligible_controls=int((~timeline.treated).sum()),
            balance=evidence.balance,
            stability=stability,
            weighted=sets.weighted,
        ),
        attrition=[*cohort.attrition, *attrition(timeline, sets, strategy.correction, design)],
        diagnostics=[each for each in diagnostics if {"paper", design.headline} & set(each.applies_to)],
        warnings=[
            *evidence.record_warnings,
            *unused_signals(cohort, timeline, design),
            *subgroup_warnings(design, evidence.made_from_events, evidence.words),
            *matching_warnings,
            *ties_warnings,
            *evidence.edt_warnings,
            *fitting.warnings,
            *companion_warnings(timeline, within_patient, placebo),
            *design_warnings(cohort, timeline, asked),
            *follow_up_warnings(strategy.periods),
            *data_warnings(cohort, timeline, sets, design),
        ],
        sensitivity=grid,
        subgroups=by_level,
        outcomes=outcomes,
        calibration=calibration,
        curves=curves(strategy.periods, design),
        cohort=cohort.summary,
        provenance=Provenance(
            version=__version__,
            cohort_sha256=sha256,
            design=asked,
            extract=cohort.extract,
            extract_screened=True,
        ),
    )
    moved = strategy.correction.sets if strategy.correction else None
    return Analysis(without_sparse_summaries(result, mask_below), StoredSets.of(timeline, sets, moved))


def _match(cohort: Cohort, timeline: Timeline, design: Design) -> tuple[MatchedSets, list[Notice]]:
    """The within-patient estimator needs no controls, so as the headline it goes on without them."""
    try:
        return match(cohort, timeline, design, design.seed), []
    except NotAnalysableError as error:
        if design.headline == "paper" and error.code == "nobody_matched" and timeline.treated.all():
            raise NotAnalysableError(error.code, _ALL_TREATED) from None
        if design.headline == "paper" or error.code != "nobody_matched":
            raise
        message = f"The published PERR method gave no estimate. {error.detail}"
        return MatchedSets.none(timeline), [Notice(code=error.code, message=message)]


def _further_outcomes(main: CheckInputs, stages: Stages) -> tuple[list[Outcome], list[NegativeControl]]:
    """The negative controls are fitted first, since every other outcome's verdict heeds them."""
    design, others, of_controls, controls = main.design, [], [], []
    count = len(design.negative_controls) + len(design.other_outcomes)
    progress = stages.begin("outcomes") if count else silent
    for done, entry in enumerate(design.negative_controls):
        outcome, control = further_outcome(
            main, entry, "negative_control", [], part_of(progress, done, done + 1, count)
        )
        of_controls.append(outcome)
        controls.append(control)
    for done, entry in enumerate(design.other_outcomes, start=len(controls)):
        others.append(
            further_outcome(main, entry, "other_outcome", controls, part_of(progress, done, done + 1, count))[0]
        )
    return others + of_controls, controls


def _fit_estimators(fitting: FitInputs, stages: Stages) -> Estimates:
    fits = dict.fromkeys(ESTIMATORS)
    for key, estimator in ESTIMATORS.items():
        if estimator.wanted(fitting.design):
            fits[key] = estimator.fit(fitting, stages.begin(estimator.stage) if estimator.stage else silent)
    return Estimates.model_validate(fits)


def _repeats(design: Design) -> int:
    options = design.matching
    with_placebo = design.placebo_draws and options.repeats == 1 and not options.use_given_sets
    return _REMATCHINGS if with_placebo else options.repeats


def _stage_costs(design: Design, repeats: int) -> dict[str, float]:
    """Rough shares of the run time, for the progress fraction."""
    return {
        "matching": 1,
        "fitting": 1,
        "within_patient": 10 if design.within_patient or design.placebo_draws else 0,
        "washouts": 1,
        "placebo": design.placebo_draws / 4,
        "outcomes": 10 * (len(design.other_outcomes) + len(design.negative_controls)),
        "diagnostics": 1,
        **{each.stage: each.cost(design) for each in ESTIMATORS.values() if each.stage and each.wanted(design)},
        "repeats": 1.5 * (repeats - 1),
        "sensitivity": 60 if design.sensitivity else 0,
        "subgroups": 8 * len(design.subgroups),
    }


def warm_up() -> None:
    """Load or compile every kernel, so that the first job does not wait for them."""
    random = np.random.default_rng(0)
    patients, events = 60, 600
    cohort = assemble_cohort(
        time_kind="number",
        ids=pa.array([str(patient) for patient in range(patients)]),
        entry=np.zeros(patients),
        exit=np.full(patients, 200.0),
        treatment_start=np.where(np.arange(patients) % 2, random.uniform(80, 120, patients), np.nan),
        streams={EVENTS: LooseRecords(random.integers(patients, size=events), random.uniform(0, 200, events))},
        covariates={},
    )
    design = {"bootstrap": 2, "edt": {"delta": 10, "theta": 2}, "placebo_draws": 1, "not_at_risk": {"after_events": 1}}
    analyse(cohort, Design.model_validate(design | {"not_at_risk": {}}), rematch=False)
    analyse(cohort, Design.model_validate(design | {"within_patient": {"comparators": 1}}), rematch=False)
