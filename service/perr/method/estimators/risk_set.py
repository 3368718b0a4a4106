"""The risk-set estimator: this project's older one, kept for the programs that read it. It is not peer reviewed.

It compares each treated patient with everyone in the stratum still untreated on that day, and skips a washout
before the index. So it needs neither a search for δ nor a random matching.
"""

import math
from collections.abc import Iterator

import numpy as np

from perr.arrays import Floats
from perr.design import Design, RiskSetDesign
from perr.method.estimators.estimator import Estimator, FitInputs
from perr.method.estimators.risk_set_grid import Grid, GridTooFineError, lay_grid
from perr.method.estimators.risk_set_sweep import comparator_influence, expected_events
from perr.method.fit.wald import wald_estimate
from perr.method.progress import StageProgress
from perr.method.timeline import Timeline
from perr.result import Estimate, Notice, RiskSetEstimates

_MAX_ITERATIONS = 1000
_FEWEST_STEPS, _MOST_STEPS = 20, 40_000  # Of median follow-up; the upper is over a century of days.
_SMALLEST_SOUND_RISK_SET = 25
_STEP_ADVICE = "Set `risk_set.step` to about one day, in the cohort's time unit."


def default_washout(design: Design) -> float:
    return design.edt.gaps * design.edt.gap_width


def risk_set_perr(timeline: Timeline, design: Design, options: RiskSetDesign) -> RiskSetEstimates:
    washout = default_washout(design) if options.washout is None else options.washout
    treated, small = 0, False
    if design.not_at_risk.has_pauses:
        reason = "The risk-set estimator knows no pauses, so it cannot follow `not_at_risk`."
        return RiskSetEstimates(perr=Estimate(reason=reason), washout=washout, step=options.step, treated=0)
    try:
        grid = lay_grid(timeline, design, washout=washout, step=options.step)
    except GridTooFineError:
        estimate = Estimate(
            reason=f"The grid is far too fine for these times. {_STEP_ADVICE} If it is, look for far-off event times."
        )
    else:
        if grid is None:
            estimate = Estimate(
                reason="No treated patient is observed for a whole step both before the washout and after the "
                "index. Shorten `risk_set.washout`, or `risk_set.step` if it is longer than a day."
            )
        else:
            estimate, treated = _estimate(grid, design.confidence_level), len(grid.treated)
            small = grid.typical_risk_set < _SMALLEST_SOUND_RISK_SET
    return RiskSetEstimates(perr=estimate, washout=washout, step=options.step, treated=treated, small_risk_sets=small)


def risk_set_warnings(timeline: Timeline, estimates: RiskSetEstimates) -> Iterator[Notice]:
    steps = np.median(timeline.exit - timeline.entry) / estimates.step
    in_steps = timeline.clock.times / estimates.step
    if len(in_steps) and min(steps, np.ptp(in_steps)) > _MOST_STEPS:
        message = f"The risk-set estimator's grid is far finer than follow-up needs. {_STEP_ADVICE}"
        yield Notice(code="risk_set_step_too_fine", message=message)
    # Times that all lie on the grid lose nothing to it, however few its steps.
    if steps < _FEWEST_STEPS and not np.allclose(in_steps, np.round(in_steps), rtol=0, atol=1e-6):
        message = "The risk-set estimator's grid is so coarse that rounding to it discards much of the follow-up."
        yield Notice(code="risk_set_step_too_coarse", message=f"{message} {_STEP_ADVICE}")
    if estimates.small_risk_sets and estimates.perr.hr is not None:
        yield Notice(
            code="risk_set_small_strata",
            message="The risk-set estimate may be biased, because the treated have few others in their matching "
            "stratum to be compared with. The published method and the within-patient one are not affected.",
        )


def _fit(inputs: FitInputs, _: StageProgress) -> RiskSetEstimates:
    estimates = risk_set_perr(inputs.timeline, inputs.design, inputs.design.risk_set or RiskSetDesign())
    inputs.warnings.extend(risk_set_warnings(inputs.timeline, estimates))
    return estimates


RISK_SET = Estimator(
    key="risk_set",
    label="Risk-set estimator",
    gloss="perr’s older one",
    fit=_fit,
    reported=False,
    wanted=lambda design: design.risk_set is not None,
    stage="risk_set",
)


def _estimate(grid: Grid, confidence_level: float) -> Estimate:
    m, n = grid.prior_events, grid.post_events
    if not m.any() or not n.any():
        return Estimate(reason=f"The treated have no events on their {'post' if m.any() else 'prior'} days.")
    prior, post_off, post_on = expected_events(grid.members, grid.starts, grid.days)

    def weights(hr: float) -> Floats:
        total = prior + hr * post_off + post_on
        return 1 / np.where(total > 0, total, np.inf)

    observed, expected = n * prior - m * post_on, m * post_off
    hr = 1.0
    for _ in range(_MAX_ITERATIONS):
        q = weights(hr)
        numerator, denominator = float(q @ observed), float(q @ expected)
        if not 1e-9 * denominator < numerator < 1e9 * denominator:
            return Estimate(reason="The risk sets hold too few events off treatment to give a hazard ratio.")
        previous, hr = hr, numerator / denominator
        if abs(hr - previous) < 1e-12 * hr:
            break
    else:
        return Estimate(reason="The estimating equation did not converge: there are too few events to compare.")

    influence = comparator_influence(
        grid.members, grid.starts, grid.days, prior_weight=q * n, post_weight=-hr * q * m, hr=hr
    )
    influence[grid.treated] += q * (observed - hr * expected)
    return wald_estimate(math.log(hr), math.sqrt(influence @ influence) / (hr * denominator), confidence_level)
