"""Every outcome of a result, the main one first, with no amount or total that rests on a few patients."""

from dataclasses import dataclass
from typing import Literal

from perr.cohort.names import covariate_name
from perr.design import Approach, Design, OutcomeDesign
from perr.method.design_checks import applicable, outcome_of
from perr.reporting.estimates import TRUST, ReportedEstimate, all_checks, is_usable
from perr.reporting.masking.counts import Mask
from perr.reporting.masking.within_patient import WithinPatient, events_behind
from perr.result import AmountEstimates, Diagnostic, Estimate, EventsAvoided, Outcome, Result, Saving, Verdict
from perr.result.outcomes import Role
from perr.result.wording import Words, plain, stream_in_words

_TOO_FEW_EVENTS = {"paper": "events_per_cell", "within_patient": "starters_events"}
_Asked = tuple[AmountEstimates | None, Design | OutcomeDesign]


@dataclass(frozen=True)
class AmountLine:
    name: str
    ratio: Estimate  # Empty if it is masked
    status: str
    saving: Saving | None = None
    masked: bool = False
    concentrated: bool = False

    @property
    def standing(self) -> tuple[str, str]:
        return ("not_evaluated", "Masked") if self.masked else _standing(self.ratio, self.status)


@dataclass(frozen=True)
class OutcomeLine:
    """What cannot be relied on has no events avoided and no saving."""

    name: str
    role: Role | Literal["main"]
    estimates: dict[Approach, Estimate]
    approach: Approach  # The one to use or, where neither can be, the one to show
    status: str  # Its verdict, or "fail" where neither can be used
    if_change_lasts: Estimate | None
    events_avoided: EventsAvoided | None
    amounts: list[AmountLine]
    doubts: list[str]  # The titles of that approach's checks that fail or warn
    notes: list[str]  # A warning's count is left out: those of two streams may differ by a few.

    @property
    def estimate(self) -> Estimate:
        return self.estimates[self.approach]

    @property
    def standing(self) -> tuple[str, str]:
        """A status, and a few words for it."""
        if self.role == "negative_control":
            return "not_evaluated", "Negative control"
        return _standing(self.estimate, self.status)


def _standing(estimate: Estimate, status: str) -> tuple[str, str]:
    return ("not_evaluated", "No estimate") if estimate.hr is None else (status, TRUST[status])


def mask_outcomes(
    result: Result, answers: list[ReportedEstimate], shown: WithinPatient | None, mask: Mask
) -> list[OutcomeLine]:
    design, ours, first = result.provenance.design, result.estimates.within_patient, answers[0]
    status = _within_patient_status(ours.verdict if ours else None, first.is_recommended)
    too_few = shown is not None and shown.too_few
    firsts, amounts = _by_stream(result)
    main = OutcomeLine(
        name=Words.of(result).events,
        role="main",
        estimates={answer.approach: answer.estimate for answer in answers},
        approach=first.approach,
        status=first.status,
        if_change_lasts=ours.if_change_lasts if ours else None,
        events_avoided=shown.events_avoided if shown and status != "fail" else None,
        amounts=_amounts(amounts[outcome_of(design)], Words.of(result).events, status, mask, too_few=too_few),
        doubts=_doubts(all_checks(result), first.approach),
        notes=[],
    )
    return [main, *(_line(each, amounts[stream], mask, too_few=too_few) for stream, each in firsts.items())]


def _by_stream(result: Result) -> tuple[dict[str, Outcome], dict[str, list[_Asked]]]:
    """Each further stream's first entry, and every stream's amounts: one that is listed again adds only an amount."""
    design, ours = applicable(result.provenance.design), result.estimates.within_patient
    firsts: dict[str, Outcome] = {}
    amounts: dict[str, list[_Asked]] = {outcome_of(design): [(ours.amount if ours else None, design)]}
    for outcome, entry in zip(result.outcomes, (*design.other_outcomes, *design.negative_controls), strict=True):
        stream = covariate_name(outcome.name)
        if stream not in amounts:
            firsts[stream] = outcome
        amounts.setdefault(stream, []).append((outcome.amount, entry))
    return firsts, amounts


def _within_patient_status(verdict: Verdict | None, either_is_recommended: bool) -> str:
    return verdict.status if verdict and either_is_recommended else "fail"


def _doubts(checks: list[Diagnostic], approach: Approach) -> list[str]:
    return [
        each.title[0].lower() + each.title[1:]
        for status in ("fail", "warn")
        for each in checks
        if each.status == status and approach in each.applies_to
    ]


def _line(outcome: Outcome, amounts: list[_Asked], mask: Mask, *, too_few: bool) -> OutcomeLine:
    advice, ours = outcome.recommendation, outcome.within_patient
    failed = {each.code for each in outcome.concerns if each.status == "fail"}
    given: dict[Approach, Estimate | None] = {"within_patient": ours, "paper": outcome.paper}
    # An interval on a handful of events says little but how many they were.
    estimates = {
        approach: Estimate(reason="It has too few events.") if _TOO_FEW_EVENTS[approach] in failed else estimate
        for approach, estimate in given.items()
        if estimate
    }
    verdict = (
        advice.verdict if advice.estimate and advice.verdict and is_usable(advice.estimate, advice.verdict) else None
    )
    approach = next(iter(estimates)) if advice.use == "neither" or outcome.role == "negative_control" else advice.use
    status = _within_patient_status(outcome.within_patient_verdict, verdict is not None)
    too_few = too_few or mask.small(outcome.within_patient_treated)
    avoided = outcome.events_avoided if status != "fail" and not too_few else None
    if avoided and ours and mask.small(events_behind(avoided, ours, outcome.within_patient_treated)):
        avoided = None
    has_events = _TOO_FEW_EVENTS["within_patient"] not in failed
    return OutcomeLine(
        name=stream_in_words(outcome.name),
        role=outcome.role,
        estimates=estimates,
        approach=approach,
        status=verdict.status if verdict else "fail",
        if_change_lasts=outcome.if_change_lasts if has_events else None,
        events_avoided=avoided,
        amounts=_amounts(amounts, stream_in_words(outcome.name), status, mask, too_few=too_few),
        doubts=_doubts(outcome.concerns, approach),
        notes=[plain(each.message, 2000) for each in outcome.warnings],
    )


def _amounts(amounts: list[_Asked], events: str, status: str, mask: Mask, *, too_few: bool) -> list[AmountLine]:
    return [_amount(found, asked, events, status, mask, too_few=too_few) for found, asked in amounts if found]


def _amount(
    found: AmountEstimates, asked: Design | OutcomeDesign, events: str, status: str, mask: Mask, *, too_few: bool
) -> AmountLine:
    name = f"{plain(asked.amount_name or ('days' if asked.amount == 'days' else 'amounts'))} for {events}"
    if too_few or mask.small(found.patients):
        return AmountLine(name, Estimate(), "fail", masked=True)
    if found.ratio.ci_low is None:
        status = "fail"
    elif found.concentrated and status == "pass":
        status = "warn"
    saving = None if status == "fail" else found.saving
    return AmountLine(name, found.ratio, status, saving, concentrated=found.concentrated)
