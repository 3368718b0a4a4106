"""A result as the report may show it. The page and the figures draw on nothing else."""

from dataclasses import dataclass

from service.design import Design
from service.report.masking.balance import BalanceLine, mask_balance
from service.report.masking.checks import Check, Note, mask_checks, mask_notes, mask_risk_set_count
from service.report.masking.counts import Count, Mask
from service.report.masking.events import PeriodEvents, mask_events
from service.report.masking.flow import Flow, mask_flow
from service.report.wording import Period, duration, level
from service.result import (
    Edt,
    Estimate,
    Headline,
    PerrEstimates,
    Provenance,
    Result,
    SensitivityRow,
    Stability,
    TimeKind,
    Verdict,
)

ESTIMATOR_NAMES = {
    "original": "Original PERR",
    "cox": "PERR, first events",
    "ag": "PERR, all events",
    "corrected": "Corrected PERR",
    "risk_set": "Risk-set estimator",
}


@dataclass(frozen=True)
class Estimator:
    key: str
    perr: Estimate
    prior: Estimate | None = None
    post: Estimate | None = None

    @property
    def name(self) -> str:
        return ESTIMATOR_NAMES[self.key]


@dataclass(frozen=True)
class RiskSet:
    perr: Estimate
    washout: float
    step: float
    treated: Count


@dataclass(frozen=True)
class View:
    headline: Headline
    verdict: Verdict
    estimators: dict[str, Estimator]
    risk_set: RiskSet | None
    edt: Edt
    stability: Stability | None
    other_designs: list[SensitivityRow]
    other_washouts: list[tuple[float, Estimate]]
    flow: Flow
    events: dict[Period, PeriodEvents]
    balance: list[BalanceLine]
    checks: list[Check]
    notes: list[Note]
    time_kind: TimeKind
    provenance: Provenance
    mask_below: int | None  # None when masking is off.

    @property
    def design(self) -> Design:
        return self.provenance.design

    @property
    def confidence(self) -> str:
        return level(self.design.confidence_level)

    @property
    def corrected(self) -> bool:
        return "corrected" in self.estimators

    def duration(self, value: float) -> str:
        return duration(value, self.time_kind)


def build_view(result: Result, mask_below: int) -> View:
    mask = Mask(mask_below)
    flow = mask_flow(result, mask)
    events = mask_events(result, flow, mask)
    balance = mask_balance(result, flow, mask)
    risk_set, sensitivity = result.estimates.risk_set, result.sensitivity
    used = mask_risk_set_count(result, flow, mask)
    return View(
        headline=result.headline,
        verdict=result.verdict,
        estimators=_estimators(result),
        risk_set=RiskSet(risk_set.perr, risk_set.washout, risk_set.step, used) if risk_set and used else None,
        edt=result.edt,
        stability=result.matching.stability,
        other_designs=sensitivity.corrected if sensitivity else [],
        other_washouts=[(row.washout, row.perr) for row in sensitivity.risk_set] if sensitivity else [],
        flow=flow,
        events=events,
        balance=balance,
        checks=mask_checks(result, flow, events, balance, mask),
        notes=mask_notes(result, flow, mask),
        time_kind=result.cohort.time_kind,
        provenance=result.provenance,
        mask_below=mask_below if mask_below > 1 else None,
    )


def _estimators(result: Result) -> dict[str, Estimator]:
    estimators = {}
    for key in ("original", "cox", "ag", "corrected"):
        fit: PerrEstimates | None = getattr(result.estimates, key)
        if fit:
            estimators[key] = Estimator(key, fit.perr, fit.prior, fit.post)
    if result.estimates.risk_set:
        estimators["risk_set"] = Estimator("risk_set", result.estimates.risk_set.perr)
    return estimators
