"""The top of the report, in a clinician's words."""

from dataclasses import dataclass

from perr.reporting.view import View
from perr.result import Estimate
from perr.wording import change, ratio, sentence, with_interval

_CONCERNS = {"fail": "Checks that fail", "warn": "Checks that warn", "not_evaluated": "Not evaluated"}


@dataclass(frozen=True)
class Statement:
    title: str
    detail: str


def _direction(estimate: Estimate) -> str | None:
    """What the interval shows; None without one."""
    if estimate.ci_low is None or estimate.ci_high is None:
        return None
    return "lower" if estimate.ci_high < 1 else "higher" if estimate.ci_low > 1 else "unclear"


def main_answer(view: View) -> Statement:
    headline = view.headline
    reason = sentence(headline.reason) if headline.reason else ""
    if headline.hr is None:
        return Statement("The effect of treatment could not be estimated", reason)
    if headline.ci_low is None or headline.ci_high is None:
        return Statement("The data are too few to say whether treatment changed the event rate", reason)
    span = f"from {change(headline.ci_low)} to {change(headline.ci_high)}"
    basis = "Treated patients are compared with matched controls, allowing for how they differed before."
    if _direction(headline) == "unclear":
        return Statement(
            "The data do not show whether treatment raised or lowered the event rate",
            f"They fit a rate anywhere {span}. {basis}",
        )
    title = f"Treatment was associated with an event rate {change(headline.hr)}"
    if view.verdict.status == "fail":
        title = f"The event rate appears {change(headline.hr)} with treatment, but this is not reliable"
    return Statement(title, f"The data fit a rate anywhere {span}. {basis}")


def verdict(view: View) -> Statement:
    titles = {"pass": "No check raised a concern", "warn": "Read with caution", "fail": "Do not rely on it"}
    parts = ["It still rests on assumptions that data cannot check."] if view.verdict.status == "pass" else []
    for status, heading in _CONCERNS.items():
        # That the correction dropped nobody when there was none is no news.
        named = [
            check.title[0].lower() + check.title[1:]
            for check in view.checks
            if check.status == status and (view.corrected or check.code != "correction_dropped")
        ]
        if named and (status != "not_evaluated" or view.verdict.status == "pass"):
            parts.append(f"{heading}: {'; '.join(named)}.")
    if gravest := [check for check in view.checks if check.code in view.verdict.concerns[:1]]:
        parts.insert(0, sentence(gravest[0].message.split(". ")[0]))
    return Statement(titles[view.verdict.status], " ".join(parts))


def dependence(view: View) -> Statement:
    """Whether events triggered or delayed treatment, and what was done about it."""
    edt = view.edt
    if not edt.testable:
        title = "Could not be tested"
        found = "The time just before treatment could not be compared, so this bias is not ruled out."
    elif not edt.detected:
        title = "Not found"
        found = "There was no clear sign that events triggered or delayed the start of treatment."
    else:
        more = (edt.gaps[-1].z or 0) > 0
        within = [gap.z or 0 for gap in edt.gaps if -gap.end < (edt.delta or 0)]
        one_way = all((z > 0) == more for z in within)
        when = f"in the {view.duration(edt.delta)}" if edt.delta and one_way and not edt.delta_given else "just"
        title = "Found, and corrected" if view.corrected else "Found, but not corrected"
        found = (
            f"Events were unusually {'common' if more else 'rare'} {when} before treatment, which suggests "
            f"that they {'triggered' if more else 'delayed'} it."
        )
    if view.corrected and not edt.detected:
        title += "; corrected as asked"
    return Statement(title, f"{found} {_what_changed(view)}")


def _what_changed(view: View) -> str:
    edt = view.edt
    if not view.corrected:
        if edt.delta == 0:
            return "The design turns the correction off."
        if edt.delta:
            return "The strength of the dependence could not be estimated, so the result is uncorrected."
        return "No correction was made."
    before, after = view.estimators["ag"].perr, view.estimators["corrected"].perr
    action = "Correcting for this"
    if edt.delta and edt.delta_given:
        action = f"Correcting over the {view.duration(edt.delta)} given in the design"
    if before.hr is None:
        return f"{action} gave {'no' if after.hr is None else 'the'} estimate; there is no uncorrected one."
    if after.hr is None:
        return f"{action} left no estimate. Uncorrected, the hazard ratio is {with_interval(before)}."
    if ratio(before.hr) == ratio(after.hr):
        return f"{action} left the hazard ratio at {ratio(after.hr)}."
    directions = {_direction(before), _direction(after)}
    turned = ", which changes the conclusion" if len(directions) == 2 and None not in directions else ""
    return f"{action} moved the hazard ratio from {ratio(before.hr)} to {ratio(after.hr)}{turned}."
