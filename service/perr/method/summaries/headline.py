"""The answer in one sentence, and which of the two estimates to use."""

import math

from perr.design import Design
from perr.method.strategy import PaperFit
from perr.result import Estimate, Headline, Recommendation, Verdict, WithinPatientEstimates
from perr.result.wording import change, listed, plain, ratio, sentence

_NARROW = 0.25  # An interval within this of 1 is a finding, not a lack of one.


def headline(strategy: PaperFit, within_patient: WithinPatientEstimates | None, design: Design) -> Headline:
    ours = within_patient if design.headline == "within_patient" else None
    estimate = ours.perr if ours else strategy.headline
    summary = finding(estimate, design)
    if estimate.hr is not None:
        summary += (
            ", by the within-patient estimator, which is not peer reviewed." if ours else f", {_basis(strategy)}."
        )
    return Headline(**dict(estimate), estimator="within_patient" if ours else strategy.estimator, summary=summary)


def finding(estimate: Estimate, design: Design, *, with_figures: bool = True) -> str:
    """What an estimate says. It has no full stop unless there is no estimate."""
    treatment = plain(design.treatment_name or "treatment")
    rate = f"rate of {plain(design.outcome_name)}" if design.outcome_name else "event rate"
    if estimate.hr is None:
        return f"The effect of {treatment} could not be estimated. {estimate.reason}"
    if estimate.ci_low is None or estimate.ci_high is None:
        return f"There are too few patients to say how sure the hazard ratio of {ratio(estimate.hr)} is"
    figures = with_figures * (
        f" (hazard ratio {ratio(estimate.hr)}, {100 * design.confidence_level:g}% CI "
        f"{ratio(estimate.ci_low)} to {ratio(estimate.ci_high)})"
    )
    if not estimate.ci_low <= 1 <= estimate.ci_high:
        a_rate = f"a {rate}" if design.outcome_name else f"an {rate}"
        return sentence(f"{treatment} was associated with {a_rate} {change(estimate.hr)}{figures}").removesuffix(".")
    if (reach := max(1 - estimate.ci_low, estimate.ci_high - 1)) <= _NARROW:
        return (
            f"The interval rules out a change beyond {math.ceil(100 * reach)}% in the {rate} with {treatment}{figures}"
        )
    return f"The data do not show whether {treatment} raised or lowered the {rate}{figures}"


def _basis(strategy: PaperFit) -> str:
    if strategy.corrected:
        return "after correcting for event-dependent treatment"
    if not strategy.edt.testable:
        return "but event-dependent treatment could not be ruled out and is not corrected for"
    if strategy.edt.detected:
        return "but event-dependent treatment was found and is not corrected for"
    return "with no sign of event-dependent treatment"


def _if_it_stands_when_hidden(found: WithinPatientEstimates | None) -> float | None:
    """The HR if the indication is hidden, provided that the interval stays on its side of 1 when moved there."""
    if not (found and found.if_hidden_indication and found.perr.hr and found.perr.ci_low and found.perr.ci_high):
        return None
    hr = found.if_hidden_indication.hr
    ends = [end * moved for end in (found.perr.ci_low, found.perr.ci_high) for moved in (1, hr / found.perr.hr)]
    return hr if max(ends) < 1 or min(ends) > 1 else None


def recommendation(paper: Verdict, within_patient: WithinPatientEstimates | None, design: Design) -> Recommendation:
    names = {"paper": "the paper’s estimate", "within_patient": "the within-patient estimate"}
    ours = within_patient.verdict.status if within_patient else None
    checks = within_patient.diagnostics if within_patient else []
    if shared := {each.code: each.title.lower() for each in checks if each.code in paper.concerns}:
        if (
            list(shared) == ["hidden_indication"]
            and ours == "warn"
            and (hr := _if_it_stands_when_hidden(within_patient))
        ):
            summary = (
                f"Use {names['within_patient']}, but with caution: if the indication is hidden the hazard ratio is "
                f"about {ratio(hr)}, which points the same way."
            )
            return Recommendation(use="within_patient", summary=summary)
        summary = f"Use neither estimate as it stands, since a doubt hangs over both: {listed(list(shared.values()))}."
        return Recommendation(use="neither", summary=summary)
    match paper.status, ours:
        case "pass", "pass":
            summary = f"Both estimates pass their checks and agree, so use {names[design.headline]}, the headline."
            return Recommendation(use=design.headline, summary=summary)
        case _, "pass":
            why = ", since it passes its checks and the paper’s estimate does not."
        case "warn" | "fail", "warn":
            why = ", but with caution: neither estimate passes every check, and this one holds in more kinds of data."
        case "fail", _:
            failing = "both fail" if ours else "the within-patient estimate was skipped, and the paper’s fails"
            return Recommendation(use="neither", summary=f"Use neither estimate as it stands, since {failing} a check.")
        case status, _:
            care = ", but with caution" if status == "warn" else ""
            other = {None: "was skipped", "warn": "has a warning", "fail": "fails a check"}[ours]
            summary = f"Use {names['paper']}{care}, since the within-patient estimate {other}."
            return Recommendation(use="paper", summary=summary)
    return Recommendation(use="within_patient", summary=f"Use {names['within_patient']}{why}")
