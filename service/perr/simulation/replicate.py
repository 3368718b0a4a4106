"""One simulated cohort, analysed as a user's would be, cut down to what a study needs."""

from zlib import crc32

import numpy as np
from pydantic import Field

from perr.analysis import analyse
from perr.cohort.model import Cohort
from perr.design import Design
from perr.errors import NotAnalysableError
from perr.method.estimators import ESTIMATORS, fits_in
from perr.result import Estimate, EstimatorKey, Output, Result, Status, Verdict
from perr.simulation.generator import simulate_cohort
from perr.simulation.scenarios import Scenario

HrAndInterval = tuple[float | None, float | None, float | None]
NO_ESTIMATE: HrAndInterval = (None, None, None)


class Replicate(Output):
    failure: str | None = None
    estimates: dict[EstimatorKey, HrAndInterval] = Field(default_factory=dict)
    matched: int = 0
    edt_detected: bool = False
    delta: float = 0
    theta: float | None = None
    concerns: list[str] = Field(default_factory=list)
    verdicts: dict[EstimatorKey, Status] = Field(default_factory=dict)
    if_change_lasts: HrAndInterval = NO_ESTIMATE
    amount: HrAndInterval = NO_ESTIMATE
    calibrated: HrAndInterval = NO_ESTIMATE


def paper_estimator(design: Design) -> EstimatorKey:
    """The estimator whose figures in a study are the paper's whole strategy. A comparator allows no correction."""
    return "ag" if design.has_comparator else "corrected"


def run_replicate(scenario: Scenario, seed: int, number: int) -> Replicate:
    cohort, design = draw_replicate(scenario, seed, number)
    try:
        return cut_down(analyse(cohort, design, rematch=False).result)
    except NotAnalysableError as error:
        return Replicate(failure=error.code)


def draw_replicate(scenario: Scenario, seed: int, number: int) -> tuple[Cohort, Design]:
    """The random stream depends on these three alone, so no split of the work can change a study."""
    random = np.random.default_rng([seed, crc32((scenario.cohorts_of or scenario.name).encode()), number])
    cohort = simulate_cohort(scenario.parameters, random)
    return cohort, scenario.design.model_copy(update={"seed": int(random.integers(2**53))})


def cut_down(result: Result) -> Replicate:
    estimates = {each.key: fit.perr for each, fit in fits_in(result)}
    for each in ESTIMATORS.values():
        if each.stands_in:
            estimates.setdefault(each.key, estimates[each.stands_in])
    verdicts: dict[EstimatorKey, Verdict] = {paper_estimator(result.provenance.design): result.paper_verdict}
    if ours := result.estimates.within_patient:
        verdicts["within_patient"] = ours.verdict
    return Replicate(
        estimates={name: _with_interval(each) for name, each in estimates.items()},
        matched=result.matching.treated + result.matching.controls,
        edt_detected=result.edt.detected,
        delta=result.edt.delta or 0,
        theta=result.edt.theta.hr if result.edt.theta else None,
        concerns=list(dict.fromkeys(code for each in verdicts.values() for code in each.concerns)),
        verdicts={key: each.status for key, each in verdicts.items()},
        if_change_lasts=_with_interval(ours.if_change_lasts if ours else None),
        amount=_with_interval(ours.amount.ratio if ours and ours.amount else None),
        calibrated=_with_interval(result.calibration.calibrated if result.calibration else None),
    )


def _with_interval(estimate: Estimate | None) -> HrAndInterval:
    return NO_ESTIMATE if estimate is None else (estimate.hr, estimate.ci_low, estimate.ci_high)
