"""One whole analysis: Cohort + Design → matched sets → periods → fits → Result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from service import __version__
from service.cohort.model import Cohort, assemble_cohort
from service.cohort.names import covariate_name
from service.design import Design
from service.errors import InvalidInputError, Problem
from service.limits import Limits
from service.method.attrition import attrition
from service.method.balance import balance
from service.method.diagnostics import diagnose, verdict
from service.method.headline import headline
from service.method.incidence import curves, incidence
from service.method.matches import Matches
from service.method.matching import match
from service.method.notices import data_notices, design_notices, edt_notices, follow_up_notices
from service.method.original import original_perr
from service.method.progress import Progress, Stages, silent
from service.method.risk_set import risk_set_notices, risk_set_perr
from service.method.sensitivity import sensitivity
from service.method.stability import repeat_matching
from service.method.strategy import fit_perr, run_strategy
from service.method.timeline import build_timeline
from service.result import CohortSummary, Estimates, MatchingSummary, Provenance, Result

CovariateKinds = Mapping[str, Literal["number", "text"]]


@dataclass(frozen=True)
class Analysis:
    result: Result
    matches: Matches


def analyse(cohort: Cohort, design: Design, progress: Progress | None = None) -> Analysis:
    """Raises NotAnalysableError if the cohort cannot answer the question."""
    if problems := _variable_problems(design, cohort.covariate_kinds):
        raise InvalidInputError(problems)
    stages = Stages(_stage_costs(design), progress or silent)

    stages.begin("matching")
    timeline = build_timeline(cohort, design)
    matching = match(cohort, timeline, design.matching, design.seed)

    stages.begin("fitting")
    strategy = run_strategy(timeline, matching.sets, design)
    cox = fit_perr(strategy.periods, design, first_only=True)
    original, failed_replicates = original_perr(strategy.periods, design, stages.begin("bootstrap"))

    risk_set = stability = grid = None
    if design.risk_set:
        stages.begin("risk_set")
        risk_set = risk_set_perr(timeline, design, design.risk_set)
    if design.matching.repeats > 1:
        stability = repeat_matching(cohort, timeline, design, stages.begin("repeats"))
    if design.sensitivity:
        grid = sensitivity(cohort, timeline, design, design.sensitivity, stages.begin("sensitivity"))

    stages.begin("diagnostics")
    covariate_balance = balance(cohort, timeline, matching.sets)
    edt_warnings = list(edt_notices(strategy, design))
    diagnostics = diagnose(strategy, design, balance=covariate_balance, risk_set=risk_set, edt_warnings=edt_warnings)
    result = Result(
        headline=headline(strategy, design.confidence_level),
        verdict=verdict(diagnostics),
        estimates=Estimates(
            original=original, cox=cox, ag=strategy.ag, corrected=strategy.corrected, risk_set=risk_set
        ),
        edt=strategy.edt,
        incidence=incidence(strategy.periods, cohort.time_kind),
        matching=MatchingSummary(
            treated=int(matching.sets.treated.sum()),
            controls=int((~matching.sets.treated).sum()),
            eligible_treated=int(timeline.treated.sum()),
            eligible_controls=int((~timeline.treated).sum()),
            balance=covariate_balance,
            stability=stability,
        ),
        attrition=attrition(timeline, matching, strategy.correction),
        diagnostics=diagnostics,
        warnings=[
            *edt_warnings,
            *(risk_set_notices(timeline, risk_set) if risk_set else []),
            *design_notices(cohort, timeline, design),
            *follow_up_notices(strategy.periods),
            *data_notices(timeline, matching, design, failed_replicates),
        ],
        sensitivity=grid,
        curves=curves(strategy.periods, design),
        cohort=CohortSummary(patients=cohort.patient_count, events=cohort.event_count, time_kind=cohort.time_kind),
        provenance=Provenance(version=__version__, cohort_sha256=cohort.sha256, design=design),
    )
    moved = strategy.correction.sets if strategy.correction else None
    return Analysis(result, Matches.of(timeline, matching.sets, moved))


def _stage_costs(design: Design) -> dict[str, float]:
    """Rough shares of the run time, for the progress fraction."""
    return {
        "matching": 1,
        "fitting": 1,
        "bootstrap": design.bootstrap / 50,
        "risk_set": 1 if design.risk_set else 0,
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
