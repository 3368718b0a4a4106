"""One simulated cohort, analysed as a user's would be, cut down to what a study needs."""

from zlib import crc32

import numpy as np
from pydantic import Field

from perr.analysis import analyse
from perr.errors import NotAnalysableError
from perr.method.estimators import ESTIMATORS, fits_in
from perr.result import EstimatorKey, Output, Result
from perr.simulation.generator import simulate_cohort
from perr.simulation.scenarios import Scenario

HrAndInterval = tuple[float | None, float | None, float | None]


class Replicate(Output):
    failure: str | None = None
    estimates: dict[EstimatorKey, HrAndInterval] = Field(default_factory=dict)
    matched: int = 0
    edt_detected: bool = False
    delta: float = 0
    theta: float | None = None
    concerns: list[str] = Field(default_factory=list)


def run_replicate(scenario: Scenario, seed: int, number: int) -> Replicate:
    """The random stream depends on these three alone, so no split of the work can change a study."""
    random = np.random.default_rng([seed, crc32(scenario.name.encode()), number])
    cohort = simulate_cohort(scenario.parameters, random)
    design = scenario.design.model_copy(update={"seed": int(random.integers(2**53))})
    try:
        return _cut_down(analyse(cohort, design).result)
    except NotAnalysableError as error:
        return Replicate(failure=error.code)


def _cut_down(result: Result) -> Replicate:
    estimates = {each.key: fit.perr for each, fit in fits_in(result)}
    for each in ESTIMATORS.values():
        if each.stands_in:
            estimates.setdefault(each.key, estimates[each.stands_in])
    return Replicate(
        estimates={name: (each.hr, each.ci_low, each.ci_high) for name, each in estimates.items()},
        matched=result.matching.treated + result.matching.controls,
        edt_detected=result.edt.detected,
        delta=result.edt.delta or 0,
        theta=result.edt.theta.hr if result.edt.theta else None,
        concerns=result.verdict.concerns,
    )
