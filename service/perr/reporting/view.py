"""A result as the report may show it. The page and the figures draw on nothing else."""

from dataclasses import dataclass
from datetime import date

from perr.design import Design
from perr.method.estimators import reported_fits
from perr.reporting.estimates import ReportedEstimate, answers, grouped_checks, nothing_matched_on
from perr.reporting.estimator_methods import estimator_methods
from perr.reporting.masking.balance import BalanceLine, mask_balance
from perr.reporting.masking.checks import MaskedDiagnostic, mask_checks
from perr.reporting.masking.counts import Count, Mask
from perr.reporting.masking.events import PeriodEvents, mask_deaths, mask_events
from perr.reporting.masking.flow import Flow, mask_flow
from perr.reporting.masking.outcomes import OutcomeLine, mask_outcomes
from perr.reporting.masking.subgroups import MaskedSubgroups, mask_subgroups
from perr.reporting.masking.warnings import MaskedNotice, mask_warnings
from perr.reporting.masking.within_patient import WithinPatient, mask_within_patient
from perr.result import (
    CalibratedEstimate,
    Edt,
    Estimate,
    EstimatorKey,
    Placebo,
    Provenance,
    Recommendation,
    Result,
    SensitivityRow,
    Stability,
    TimeKind,
    with_extract_screened,
)
from perr.result.wording import Group, Period, Words, capital, level


@dataclass(frozen=True)
class EstimatorLine:
    key: str
    name: str
    gloss: str
    perr: Estimate
    prior: Estimate | None
    post: Estimate | None


@dataclass(frozen=True)
class View:
    """What was run is told by these fields, not by the design, which fills an older result's gaps with defaults."""

    answers: list[ReportedEstimate]
    recommendation: Recommendation | None
    paper: Estimate
    within_patient: WithinPatient | None
    estimators: dict[str, EstimatorLine]
    methods: dict[EstimatorKey, str]
    edt: Edt
    outcomes: list[OutcomeLine]  # The main one first
    calibration: CalibratedEstimate | None
    placebo: Placebo | None
    stability: Stability | None
    other_designs: list[SensitivityRow]
    other_washouts: list[tuple[float, Estimate]]
    subgroups: list[MaskedSubgroups]
    anyone_matched: bool
    nothing_matched_on: bool
    weighted: bool
    flow: Flow
    events: dict[Period, PeriodEvents]
    deaths: dict[Group, Count] | None
    balance: list[BalanceLine]
    check_groups: list[tuple[str, list[MaskedDiagnostic]]]
    warnings: list[MaskedNotice]
    words: Words
    time_kind: TimeKind
    months: tuple[date, date] | None  # The period. Its first and last day are single patients'.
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

    @property
    def checks(self) -> dict[str, MaskedDiagnostic]:
        return {check.code: check for _, checks in self.check_groups for check in checks}

    @property
    def recommended(self) -> ReportedEstimate | None:
        return self.answers[0] if self.answers[0].is_recommended else None

    @property
    def within_patient_status(self) -> str | None:
        return next((each.status for each in self.answers if each.approach == "within_patient"), None)

    @property
    def group_names(self) -> dict[Group, str]:
        if self.words.comparator:
            return {"treated": capital(self.words.treatment), "control": capital(self.words.comparator)}
        return {"treated": "Treated", "control": "Controls"}

    @property
    def balanced_by(self) -> str:
        return "weighting" if self.design.has_comparator else "matching"

    def duration(self, value: float) -> str:
        return self.words.duration(value)


def build_view(result: Result, mask_below: int) -> View:
    result, mask = with_extract_screened(result), Mask(mask_below)
    flow = mask_flow(result, mask)
    events = mask_events(result, flow, mask)
    balance = mask_balance(result, flow, mask)
    checks = mask_checks(result, flow, events, balance, mask)
    grid, first, last = result.sensitivity, result.cohort.first_day, result.cohort.last_day
    both, ours = answers(result), mask_within_patient(result, flow, mask)
    return View(
        answers=both,
        recommendation=result.recommendation,
        paper=result.paper_estimate,
        within_patient=ours,
        estimators=_estimators(result, both),
        methods=estimator_methods(result),
        edt=result.edt,
        outcomes=mask_outcomes(result, both, ours, mask),
        calibration=result.calibration,
        placebo=result.placebo,
        stability=result.matching.stability,
        other_designs=grid.corrected if grid else [],
        other_washouts=[(row.washout, row.perr) for row in grid.within_patient] if grid else [],
        subgroups=mask_subgroups(result, flow, mask),
        anyone_matched=result.matching.treated > 0,
        nothing_matched_on=nothing_matched_on(result),
        weighted=result.matching.weighted,
        flow=flow,
        events=events,
        deaths=mask_deaths(result, flow, mask),
        balance=balance,
        check_groups=[(title, [checks[each.code] for each in group]) for title, group in grouped_checks(result)],
        warnings=mask_warnings(result, flow, mask),
        words=Words.of(result),
        time_kind=result.cohort.time_kind,
        months=(first.replace(day=1), last.replace(day=1)) if first and last else None,
        provenance=result.provenance,
        mask_below=mask_below if mask_below > 1 else None,
    )


def _estimators(result: Result, answers: list[ReportedEstimate]) -> dict[str, EstimatorLine]:
    """Those that give an answer come first."""
    first = {answer.estimator: position for position, answer in enumerate(answers)}
    return {
        each.key: EstimatorLine(
            each.key, each.label, each.gloss, fit.perr, getattr(fit, "prior", None), getattr(fit, "post", None)
        )
        for each, fit in sorted(reported_fits(result), key=lambda pair: first.get(pair[0].key, len(first)))
    }
