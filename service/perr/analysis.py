"""One whole analysis: Cohort + Design → matched sets → periods → fits → Result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from perr import __version__
from perr.cohort.model import Cohort, assemble_cohort
from perr.cohort.parsing.names import covariate_name
from perr.design import Design
from perr.errors import InvalidInputError, Problem
from perr.limits import Limits
from perr.method.diagnostics import diagnose
from perr.method.diagnostics.check import Evidence
from perr.method.diagnostics.verdict import verdict
from perr.method.estimators import ESTIMATORS
from perr.method.estimators.estimator import Fitting
from perr.method.matching.draw import match
from perr.method.matching.sets import StoredSets
from perr.method.progress import Progress, Stages, silent
from perr.method.strategy import run_strategy
from perr.method.summaries.attrition import attrition
from perr.method.summaries.balance import balance
from perr.method.summaries.headline import headline
from perr.method.summaries.incidence import curves, incidence
from perr.method.summaries.sensitivity import sensitivity
from perr.method.summaries.stability import repeat_matching
from perr.method.summaries.warnings import data_warnings, design_warnings, edt_warnings, follow_up_warnings
from perr.method.timeline import build_timeline
from perr.result import CohortSummary, Estimates, MatchingSummary, Provenance, Result

CovariateKinds = Mapping[str, Literal["number", "text"]]


@dataclass(frozen=True)
class Analysis:
    result: Result
    matches: StoredSets


def analyse(cohort: Cohort, design: Design, progress: Progress | None = None) -> Analysis:
    """Raises NotAnalysableError if the cohort cannot answer the question."""
    if problems := _variable_problems(design, cohort.covariate_kinds):
        raise InvalidInputError(problems)
    stages = Stages(_stage_costs(design), progress or silent)

    stages.begin("matching")
    timeline = build_timeline(cohort, design)
    sets = match(cohort, timeline, design.matching, design.seed)

    stages.begin("fitting")
    strategy = run_strategy(timeline, sets, design)
    fitting = Fitting(cohort, design, strategy)
    estimates = _fit_estimators(fitting, stages)

    stability = grid = None
    if design.matching.repeats > 1:
        stability = repeat_matching(cohort, timeline, design, stages.begin("repeats"))
    if design.sensitivity:
        grid = sensitivity(cohort, timeline, design, design.sensitivity, stages.begin("sensitivity"))

    stages.begin("diagnostics")
    evidence = Evidence(
        design=design,
        strategy=strategy,
        estimates=estimates,
        balance=balance(cohort, timeline, sets),
        edt_warnings=list(edt_warnings(strategy, design)),
    )
    diagnostics = diagnose(evidence)
    result = Result(
        headline=headline(strategy, design.confidence_level),
        verdict=verdict(diagnostics),
        estimates=estimates,
        edt=strategy.edt,
        incidence=incidence(strategy.periods, cohort.time_kind),
        matching=MatchingSummary(
            treated=int(sets.treated.sum()),
            controls=int((~sets.treated).sum()),
            eligible_treated=int(timeline.treated.sum()),
            eligible_controls=int((~timeline.treated).sum()),
            balance=evidence.balance,
            stability=stability,
        ),
        attrition=[*cohort.attrition, *attrition(timeline, sets, strategy.correction)],
        diagnostics=diagnostics,
        warnings=[
            *cohort.warnings,
            *evidence.edt_warnings,
            *fitting.warnings,
            *design_warnings(cohort, timeline, design),
            *follow_up_warnings(strategy.periods),
            *data_warnings(timeline, sets, design),
        ],
        sensitivity=grid,
        curves=curves(strategy.periods, design),
        cohort=CohortSummary(patients=cohort.patient_count, events=cohort.event_count, time_kind=cohort.time_kind),
        provenance=Provenance(version=__version__, cohort_sha256=cohort.sha256, design=design, extract=cohort.extract),
    )
    moved = strategy.correction.sets if strategy.correction else None
    return Analysis(result, StoredSets.of(timeline, sets, moved))


def _fit_estimators(fitting: Fitting, stages: Stages) -> Estimates:
    fits = dict.fromkeys(ESTIMATORS)
    for key, estimator in ESTIMATORS.items():
        if estimator.wanted(fitting.design):
            fits[key] = estimator.fit(fitting, stages.begin(estimator.stage) if estimator.stage else silent)
    return Estimates.model_validate(fits)


def _stage_costs(design: Design) -> dict[str, float]:
    """Rough shares of the run time, for the progress fraction."""
    return {
        "matching": 1,
        "fitting": 1,
        **{each.stage: each.cost(design) for each in ESTIMATORS.values() if each.stage and each.wanted(design)},
        "repeats": 1.5 * (design.matching.repeats - 1),
        "sensitivity": 30 if design.sensitivity else 0,
        "diagnostics": 1,
    }


def check_design(design: Design, *, covariates: CovariateKinds | None, limits: Limits) -> None:
    """Refuse a design that asks for too much, or that names covariates the cohort does not have."""
    asked = {
        "edt.gaps": (design.edt.gaps, limits.max_gaps),
        "matching.ratio": (design.matching.ratio, limits.max_ratio),
        "matching.repeats": (design.matching.repeats, limits.max_repeats),
        "bootstrap": (design.bootstrap, limits.max_bootstrap),
    }
    problems = [
        Problem(where=f"design.{field}", detail=f"Must be at most {limit:,}.")
        for field, (value, limit) in asked.items()
        if value > limit
    ]
    if covariates is not None:
        problems += _variable_problems(design, covariates)
    if problems:
        raise InvalidInputError(problems)


def _variable_problems(design: Design, covariates: CovariateKinds) -> list[Problem]:
    places = [(f"exact[{position}]", name) for position, name in enumerate(design.matching.exact)]
    places += [(f"bands.{name}", name) for name in design.matching.bands]
    known = f"It has: {', '.join(covariates)}." if covariates else "It has none."
    problems = []
    for place, name in places:
        kind = covariates.get(covariate_name(name))
        if kind is None:
            detail = f"The cohort has no covariate named `{name}`. {known}"
        elif name in design.matching.bands and kind != "number":
            detail = f"Bands need numbers, but `{name}` holds text. Mend its values, or list it under `exact`."
        else:
            continue
        problems.append(Problem(where=f"design.matching.{place}", detail=detail))
    return problems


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
        event_patient=random.integers(patients, size=events),
        event_times=random.uniform(0, 200, events),
        covariates={},
    )
    analyse(cohort, Design.model_validate({"bootstrap": 2, "edt": {"delta": 10, "theta": 2}}))
