"""What an estimate says, in words."""

import math

from perr.design import Design
from perr.method.diagnostics.thresholds import Measurement
from perr.method.diagnostics.who_starts import LASTING_CHANGE
from perr.method.strategy import PaperFit
from perr.result import Estimate, Headline, WithinPatientEstimates, conclusion_of
from perr.result.wording import Words, both_readings, capital, change, listed, ratio

_NARROW = 0.25  # An interval within this of 1 is a finding, not a lack of one.


def headline(strategy: PaperFit, within_patient: WithinPatientEstimates | None, design: Design) -> Headline:
    ours = within_patient if design.headline == "within_patient" else None
    estimate = ours.perr if ours else strategy.headline
    summary = finding(estimate, design, within_patient.if_change_lasts if within_patient else None)
    if estimate.hr is not None:
        basis = "by the within-patient estimator, which is not peer reviewed" if ours else _basis(strategy, design)
        summary = " ".join([f"{summary}, {basis}.", *caveats(estimate, design, within_patient)])
    return Headline(**dict(estimate), estimator="within_patient" if ours else strategy.estimator, summary=summary)


def finding(estimate: Estimate, design: Design, if_change_lasts: Estimate | None, *, with_figures: bool = True) -> str:
    """What an estimate says, given the second reading. It has no full stop unless there is no estimate."""
    words = Words.of_design(design, "number")
    treatment, rate, against = words.treatment, words.rate, words.against
    if estimate.hr is None:
        return f"The effect of {treatment} could not be estimated. {estimate.reason}"
    if estimate.ci_low is None or estimate.ci_high is None:
        return f"There are too few patients to say how sure the hazard ratio of {ratio(estimate.hr)} is"
    figures = with_figures * (
        f" (hazard ratio {ratio(estimate.hr)}, {100 * design.confidence_level:g}% CI "
        f"{ratio(estimate.ci_low)} to {ratio(estimate.ci_high)})"
    )
    if conclusion_of(estimate) != "unclear":
        a_rate = f"an {rate}" if rate == "event rate" else f"a {rate}"
        return capital(f"{treatment} was associated with {a_rate} {change(estimate.hr)}{against}{figures}")
    if (reach := max(_reach(estimate), _reach(if_change_lasts))) <= _NARROW:
        beyond = f"a change beyond {math.ceil(100 * reach)}%"
        return f"The interval rules out {beyond} in the {rate} with {treatment}{against}{figures}"
    return f"The data do not show whether {treatment} raised or lowered the {rate}{against}{figures}"


def _reach(estimate: Estimate | None) -> float:
    if estimate is None or estimate.ci_low is None or estimate.ci_high is None:
        return math.inf
    return max(1 - estimate.ci_low, estimate.ci_high - 1)


def caveats(estimate: Estimate, design: Design, ours: WithinPatientEstimates | None) -> list[str]:
    """The sentences that must go wherever an estimate's finding goes."""
    said = [second_reading(ours, design)]
    if conclusion_of(estimate) == "higher":
        treatment = Words.of_design(design, "number").treatment
        said.append(f"Anything else that began when {treatment} did, such as a worsening, is counted as its effect.")
    return list(filter(None, said))


def readings_differ(ours: WithinPatientEstimates | None) -> bool:
    """Whether the change before the start is clear, so that it matters whether it lasted."""
    check = next((each for each in ours.diagnostics if each.code == LASTING_CHANGE.code), None) if ours else None
    return check is not None and LASTING_CHANGE.status(Measurement(check.value, errors=check.errors)) != "pass"


def second_reading(ours: WithinPatientEstimates | None, design: Design) -> str:
    if not (ours and ours.if_change_lasts and ours.change_before_start and readings_differ(ours)):
        return ""
    words = Words.of_design(design, "number")
    moved = "rose" if (ours.change_before_start.hr or 1) > 1 else "fell"
    more = f", relative to its course before {words.comparator}" if words.comparator else ""
    return (
        f"Just before {words.treatment} began, the {words.rate} {moved}{more}. "
        f"{both_readings(ours.perr, ours.if_change_lasts)} {what_would_settle_it(design)}"
    )


def what_would_settle_it(design: Design) -> str:
    remedies = [f"{'another' if design.signals else 'a'} signal of worsening"]
    remedies += ["a comparator treatment"] * (not design.has_comparator)
    remedies += ["negative controls"] * (not design.negative_controls)
    return f"{capital(listed(remedies, 'or'))} could settle which."


def _basis(strategy: PaperFit, design: Design) -> str:
    if strategy.corrected:
        return "after correcting for what looks like event-dependent treatment"
    if not strategy.edt.testable:
        return "but event-dependent treatment could not be ruled out and is not corrected for"
    if design.has_comparator:
        alike = "but the events just before the two starts differ, which is not corrected for"
        return alike if strategy.edt.detected else "with no sign that events led to one more than to the other"
    if strategy.edt.detected:
        return "but there are signs of event-dependent treatment, which is not corrected for"
    return "with no sign of event-dependent treatment"
