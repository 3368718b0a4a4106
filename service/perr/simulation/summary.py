"""How the estimators did over a scenario's replicates. Shares run from 0 to 1."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from perr.arrays import Flags, Floats
from perr.design import Design
from perr.method.estimators import ESTIMATORS
from perr.result import EstimatorKey, Output
from perr.simulation.parameters import Parameters
from perr.simulation.replicate import NO_ESTIMATE, HrAndInterval, Replicate
from perr.simulation.scenarios import Scenario


class Measured(Output):
    value: float
    mcse: float | None = Field(description="Monte Carlo standard error")


class VerdictShares(Output):
    """Of the analysed replicates."""

    passed: Measured
    failed: Measured
    silent_misses: Measured = Field(description="Passed, although the interval misses the truth")
    wrong_passes: Measured | None = Field(
        default=None,
        description="Passed with a clear conclusion that is untrue, or an unclear one where no reading holds the truth",
    )


class Performance(Output):
    """On the HR scale, as in the paper."""

    mean: Measured | None
    rmse: Measured | None
    coverage: Measured | None = Field(description="Of the replicates with an interval")
    power: Measured | None = Field(description="Intervals that exclude 1, of all replicates")
    failed: int = Field(description="Replicates with no estimate")
    without_interval: int = Field(description="Replicates with an estimate but no interval")
    geometric_mean: Measured | None = None
    verdict: VerdictShares | None = Field(default=None, description="For the two estimates that have a verdict")


class Detection(Output):
    """The paper's Table 2. Means of θ are over the replicates that estimated one."""

    detected: Measured | None
    delta_exact: Measured | None
    delta_within_one_gap: Measured | None
    theta_mean_exact: Measured | None
    theta_mean_within_one_gap: Measured | None
    theta_mean: Measured | None


class ScenarioSummary(Output):
    name: str
    parameters: Parameters
    design: Design
    replicates: int
    failed: int = Field(description="Replicates that could not be analysed at all")
    failures: dict[str, int] = Field(description="Those replicates, by error code")
    matched_patients: Measured | None
    estimators: dict[EstimatorKey, Performance] = Field(
        description="`corrected` is the paper's estimate: `ag` if no EDT is found. With a comparator there is only `ag`"
    )
    if_change_lasts: Performance | None = Field(default=None, description="The within-patient second reading")
    amount: Performance | None = Field(default=None, description="The ratio of amounts, against its own truth")
    calibrated: Performance | None = Field(default=None, description="The estimate calibrated by negative controls")
    detection: Detection
    diagnostics: dict[str, float] = Field(description="The share of analysed replicates in which each warned or failed")
    published: dict[str, float] = Field(description="The paper's figures, if the scenario is unchanged; shares in %")


def summarise(scenario: Scenario, replicates: Sequence[Replicate]) -> ScenarioSummary:
    analysed = [replicate for replicate in replicates if replicate.failure is None]
    design, truth = scenario.design, scenario.parameters.hr
    left_out = ("corrected", "risk_set") if design.has_comparator else ()
    estimators = [key for key, each in ESTIMATORS.items() if each.wanted(design) and key not in left_out]
    lasting, amounts = [each.if_change_lasts for each in replicates], [each.amount for each in replicates]
    concerns = Counter(code for replicate in analysed for code in replicate.concerns)
    return ScenarioSummary(
        name=scenario.name,
        parameters=scenario.parameters,
        design=scenario.design,
        replicates=len(replicates),
        failed=len(replicates) - len(analysed),
        failures=Counter(replicate.failure for replicate in replicates if replicate.failure),
        matched_patients=_mean(np.array([replicate.matched for replicate in analysed], dtype=np.float64)),
        estimators={name: _of_estimator(replicates, name, truth) for name in estimators},
        if_change_lasts=_performance(lasting, truth) if design.within_patient else None,
        amount=_performance(amounts, scenario.parameters.amount_ratio) if design.amount else None,
        calibrated=_performance([each.calibrated for each in replicates], truth) if design.negative_controls else None,
        detection=_detection(analysed, scenario),
        diagnostics={code: concerns[code] / len(analysed) for code in sorted(concerns)},
        published=scenario.published,
    )


def _of_estimator(replicates: Sequence[Replicate], estimator: EstimatorKey, truth: float) -> Performance:
    found = _performance([replicate.estimates.get(estimator, NO_ESTIMATE) for replicate in replicates], truth)
    if judged := [replicate for replicate in replicates if estimator in replicate.verdicts]:
        found.verdict = _verdict_shares(judged, estimator, truth)
    return found


def _verdict_shares(judged: Sequence[Replicate], estimator: EstimatorKey, truth: float) -> VerdictShares:
    status = np.array([replicate.verdicts[estimator] for replicate in judged])
    _, low, high = _columns([replicate.estimates.get(estimator, NO_ESTIMATE) for replicate in judged])
    held = covered = (low <= truth) & (truth <= high)
    if estimator == "within_patient":  # It alone has a second reading.
        _, lasting_low, lasting_high = _columns([replicate.if_change_lasts for replicate in judged])
        held = covered | ((lasting_low <= truth) & (truth <= lasting_high))
    wrong = np.where(high < 1, truth >= 1, np.where(low > 1, truth <= 1, ~held))
    passed = status == "pass"
    shares = {"passed": passed, "failed": status == "fail"}
    shares |= {"silent_misses": passed & ~covered, "wrong_passes": passed & wrong}
    return VerdictShares.model_validate({name: _share(hits) for name, hits in shares.items()})


def _columns(rows: Sequence[HrAndInterval]) -> Floats:
    return np.array(rows, dtype=np.float64).T


def _performance(rows: Sequence[HrAndInterval], truth: float) -> Performance:
    hr, low, high = _columns(rows)
    has_estimate, has_interval = ~np.isnan(hr), ~np.isnan(low)
    rmse = None
    if squared := _mean((hr[has_estimate] - truth) ** 2):
        root = math.sqrt(squared.value)
        rmse = Measured(value=root, mcse=squared.mcse and squared.mcse / (2 * root))
    geometric_mean = None
    if logs := _mean(np.log(hr[has_estimate])):
        geometric_mean = Measured(value=math.exp(logs.value), mcse=logs.mcse and logs.mcse * math.exp(logs.value))
    covered = (low <= truth) & (truth <= high)
    return Performance(
        mean=_mean(hr[has_estimate]),
        rmse=rmse,
        coverage=_share(covered[has_interval]),
        power=_share((low > 1) | (high < 1)) if has_interval.any() else None,
        failed=int((~has_estimate).sum()),
        without_interval=int((has_estimate & ~has_interval).sum()),
        geometric_mean=geometric_mean,
    )


def _detection(replicates: Sequence[Replicate], scenario: Scenario) -> Detection:
    detected = _share(np.array([replicate.edt_detected for replicate in replicates], dtype=np.bool_))
    if scenario.design.has_comparator:  # What is found is a difference between the treatments, and has no one δ or θ.
        return Detection.model_validate(dict.fromkeys(Detection.model_fields) | {"detected": detected})
    delta = np.array([replicate.delta for replicate in replicates], dtype=np.float64)
    theta = np.array([replicate.theta for replicate in replicates], dtype=np.float64)
    gaps_off = np.abs(delta - scenario.parameters.effective_delta) / scenario.design.edt.gap_width
    exact, near, estimated = gaps_off < 1e-9, gaps_off < 1 + 1e-9, ~np.isnan(theta)
    return Detection(
        detected=detected,
        delta_exact=_share(exact),
        delta_within_one_gap=_share(near),
        theta_mean_exact=_mean(theta[estimated & exact]),
        theta_mean_within_one_gap=_mean(theta[estimated & near]),
        theta_mean=_mean(theta[estimated]),
    )


def _mean(values: Floats) -> Measured | None:
    if not len(values):
        return None
    return Measured(value=values.mean(), mcse=values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else None)


def _share(hits: Flags) -> Measured | None:
    if not len(hits):
        return None
    share = float(hits.mean())
    return Measured(value=share, mcse=math.sqrt(share * (1 - share) / len(hits)))
