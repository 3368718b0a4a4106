"""The answer in one sentence."""

from perr.method.strategy import Strategy
from perr.result import Estimate, Headline
from perr.wording import change, ratio


def headline(strategy: Strategy, confidence_level: float) -> Headline:
    estimate = strategy.headline
    summary = _finding(estimate, confidence_level)
    if estimate.hr is not None:
        summary = f"{summary}, {_basis(strategy)}."
    return Headline(**dict(estimate), estimator=strategy.estimator, summary=summary)


def _finding(estimate: Estimate, confidence_level: float) -> str:
    if estimate.hr is None:
        return f"The effect of treatment could not be estimated. {estimate.reason}"
    if estimate.ci_low is None or estimate.ci_high is None:
        return f"There are too few patients to say how sure the hazard ratio of {ratio(estimate.hr)} is"
    figures = (
        f"(hazard ratio {ratio(estimate.hr)}, {100 * confidence_level:g}% CI "
        f"{ratio(estimate.ci_low)} to {ratio(estimate.ci_high)})"
    )
    if estimate.ci_low <= 1 <= estimate.ci_high:
        return f"The data do not show whether treatment raised or lowered the event rate {figures}"
    return f"Treatment was associated with an event rate {change(estimate.hr)} {figures}"


def _basis(strategy: Strategy) -> str:
    if strategy.corrected:
        return "after correcting for event-dependent treatment"
    if not strategy.edt.testable:
        return "but event-dependent treatment could not be ruled out and is not corrected for"
    if strategy.edt.detected:
        return "but event-dependent treatment was found and is not corrected for"
    return "with no sign of event-dependent treatment"
