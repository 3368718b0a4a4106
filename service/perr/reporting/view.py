"""A result as the report may show it. The page and the figures draw on nothing else."""

from dataclasses import dataclass

from perr.design import Design
from perr.method.estimators import ESTIMATORS, fits_in
from perr.reporting.masking.balance import BalanceLine, mask_balance
from perr.reporting.masking.checks import (
    MaskedDiagnostic,
    MaskedNotice,
    mask_checks,
    mask_risk_set_count,
    mask_warnings,
)
from perr.reporting.masking.counts import Count, Mask
from perr.reporting.masking.events import PeriodEvents, mask_events
from perr.reporting.masking.flow import Flow, mask_flow
from perr.result import (
    Edt,
    Estimate,
    Headline,
    Provenance,
    Result,
    SensitivityRow,
    Stability,
    TimeKind,
    Verdict,
)
from perr.wording import Period, duration, level


@dataclass(frozen=True)
class EstimatorLine:
    key: str
    name: str
    gloss: str
    perr: Estimate
    prior: Estimate | None
    post: Estimate | None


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
    estimators: dict[str, EstimatorLine]
    methods: dict[str, str]
    risk_set: RiskSet | None
    edt: Edt
    stability: Stability | None
    other_designs: list[SensitivityRow]
    other_washouts: list[tuple[float, Estimate]]
    flow: Flow
    events: dict[Period, PeriodEvents]
    balance: list[BalanceLine]
    checks: list[MaskedDiagnostic]
    warnings: list[MaskedNotice]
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
        methods={key: each.methods(result) for key, each in ESTIMATORS.items()},
        risk_set=RiskSet(risk_set.perr, risk_set.washout, risk_set.step, used) if risk_set and used else None,
        edt=result.edt,
        stability=result.matching.stability,
        other_designs=sensitivity.corrected if sensitivity else [],
        other_washouts=[(row.washout, row.perr) for row in sensitivity.risk_set] if sensitivity else [],
        flow=flow,
        events=events,
        balance=balance,
        checks=mask_checks(result, flow, events, balance, mask),
        warnings=mask_warnings(result, flow, mask),
        time_kind=result.cohort.time_kind,
        provenance=result.provenance,
        mask_below=mask_below if mask_below > 1 else None,
    )


def _estimators(result: Result) -> dict[str, EstimatorLine]:
    return {
        each.key: EstimatorLine(
            each.key, each.label, each.gloss, fit.perr, getattr(fit, "prior", None), getattr(fit, "post", None)
        )
        for each, fit in fits_in(result)
    }
