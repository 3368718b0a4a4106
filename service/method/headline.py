"""The answer in one sentence."""

from service.method.strategy import Strategy
from service.result import Estimate, Headline


def headline(strategy: Strategy, confidence_level: float) -> Headline:
    estimate = strategy.headline
    summary = _finding(estimate, confidence_level)
    if estimate.hr is not None:
        summary = f"{summary}, {_basis(strategy)}."
    return Headline(**dict(estimate), estimator=strategy.estimator, summary=summary)


def format_hr(hr: float) -> str:
    return f"{hr:.2f}" if hr >= 0.1 else f"{hr:.2g}"


def _finding(estimate: Estimate, confidence_level: float) -> str:
    if estimate.hr is None:
        return f"The effect of treatment could not be estimated. {estimate.reason}"
    if estimate.ci_low is None or estimate.ci_high is None:
        return f"There are too few patients to say how sure the hazard ratio of {format_hr(estimate.hr)} is"
    figures = (
        f"(hazard ratio {format_hr(estimate.hr)}, {100 * confidence_level:g}% CI "
        f"{format_hr(estimate.ci_low)} to {format_hr(estimate.ci_high)})"
    )
    if estimate.ci_low <= 1 <= estimate.ci_high:
        return f"The data do not show whether treatment raised or lowered the event rate {figures}"
    return f"Treatment was associated with an event rate {_change(estimate.hr)} {figures}"


def _change(hr: float) -> str:
    if hr >= 2:
        return f"{hr:.1f} times as high"
    percent = 100 * abs(hr - 1)
    amount = "under 1" if percent < 1 else "over 99" if hr < 0.01 else f"{percent:.0f}"
    return f"{amount}% {'higher' if hr > 1 else 'lower'}"


def _basis(strategy: Strategy) -> str:
    if strategy.corrected:
        return "after correcting for event-dependent treatment"
    if not strategy.edt.testable:
        return "but event-dependent treatment could not be ruled out and is not corrected for"
    if strategy.edt.detected:
        return "but event-dependent treatment was found and is not corrected for"
    return "with no sign of event-dependent treatment"
