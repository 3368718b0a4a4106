"""The top of the report, in a clinician's words."""

from dataclasses import dataclass

from perr.method.summaries.headline import finding
from perr.reporting.estimates import ReportedEstimate
from perr.reporting.view import View
from perr.result import Estimate
from perr.result.wording import avoided, capital, change, ratio, sentence, with_interval

_CONCERNS = {"fail": "Checks that fail", "warn": "Checks that warn", "not_evaluated": "Not evaluated"}


@dataclass(frozen=True)
class Statement:
    title: str
    detail: str


@dataclass(frozen=True)
class Card:
    answer: ReportedEstimate
    meaning: str
    basis: str
    trust: Statement


def _direction(estimate: Estimate) -> str | None:
    """What the interval shows; None without one."""
    if estimate.ci_low is None or estimate.ci_high is None:
        return None
    return "lower" if estimate.ci_high < 1 else "higher" if estimate.ci_low > 1 else "unclear"


def title(view: View) -> str:
    """What the recommended estimate found."""
    answer, words = view.recommended, view.words
    if all(each.estimate.hr is None for each in view.answers):
        return f"The effect of {words.treatment} could not be estimated"
    if answer is None or answer.verdict.status == "fail" or _direction(answer.estimate) is None:
        return f"This analysis cannot say reliably whether {words.treatment} changed the {words.rate}"
    return finding(answer.estimate, view.design, None, with_figures=False)


def cards(view: View) -> list[Card]:
    return [
        Card(answer, _meaning(answer.estimate), _basis(answer, view), _trust(answer, view)) for answer in view.answers
    ]


def _meaning(estimate: Estimate) -> str:
    if estimate.ci_low is None or estimate.ci_high is None:
        return sentence(estimate.reason) if estimate.reason else ""
    return f"The data fit a rate anywhere from {change(estimate.ci_low)} to {change(estimate.ci_high)}."


def _basis(answer: ReportedEstimate, view: View) -> str:
    if answer.estimate.hr is None:
        return ""
    if answer.approach == "within_patient" and view.within_patient:
        treated = view.within_patient.treated.prose or "the"
        return f"It compares {treated} treated patients with their own past, and with those not yet treated."
    treated, controls = view.flow.sizes["treated"].prose or "the", view.flow.sizes["control"].prose or "their"
    compared = (
        f"It compares {treated} treated patients with {controls} {'matched ' * (not view.nothing_matched_on)}controls"
    )
    return f"{compared}, before and after." + " Nothing was matched on." * view.nothing_matched_on


def _trust(answer: ReportedEstimate, view: View) -> Statement:
    titles = {"pass": "No check raised a concern", "warn": "Read with caution", "fail": "Do not rely on it"}
    verdict = answer.verdict
    own = [check for check in view.checks.values() if answer.approach in check.applies_to]
    parts = ["It still rests on assumptions that data cannot check."] if verdict.status == "pass" else []
    for status, heading in _CONCERNS.items():
        # That the correction dropped nobody when there was none is no news.
        named = [
            check.title[0].lower() + check.title[1:]
            for check in own
            if check.status == status and (view.corrected or check.code != "correction_dropped")
        ]
        if named and (status != "not_evaluated" or verdict.status == "pass"):
            parts.append(f"{heading}: {'; '.join(named)}.")
    if verdict.concerns:
        parts.insert(0, sentence(view.checks[verdict.concerns[0]].message.split(". ")[0]))
    return Statement(titles[verdict.status], " ".join(parts))


def in_numbers(view: View) -> Statement | None:
    """The events avoided or added, if the estimate that gives them is recommended and shows an effect."""
    answer, ours = view.recommended, view.within_patient
    if answer is None or answer.approach != "within_patient" or _direction(answer.estimate) not in ("lower", "higher"):
        return None
    return (
        Statement(*avoided(ours.events_avoided, view.words, view.confidence)) if ours and ours.events_avoided else None
    )


def dependence(view: View) -> Statement:
    """Whether events triggered or delayed treatment, and what was done about it."""
    edt, treatment, events = view.edt, view.words.treatment, view.words.events
    if not edt.testable:
        title = "Could not be tested"
        found = f"The time just before {treatment} could not be compared, so this bias is not ruled out."
    elif not edt.detected:
        title = "Not found"
        found = f"The paper’s test found no clear sign that {events} triggered or delayed the start of {treatment}."
    else:
        more = (edt.gaps[-1].z or 0) > 0
        within = [gap.z or 0 for gap in edt.gaps if -gap.end < (edt.delta or 0)]
        one_way = all((z > 0) == more for z in within)
        when = f"in the {view.duration(edt.delta)}" if edt.delta and one_way and not edt.delta_given else "just"
        title = "Found, and corrected" if view.corrected else "Found, but not corrected"
        found = (
            f"{capital(events)} were unusually {'common' if more else 'rare'} {when} before {treatment}, which "
            f"suggests that they {'triggered' if more else 'delayed'} it."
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
            return "The strength of the dependence could not be estimated, so the paper’s estimate is uncorrected."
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
        return f"{action} left the paper’s hazard ratio at {ratio(after.hr)}."
    directions = {_direction(before), _direction(after)}
    turned = ", which changes the conclusion" if len(directions) == 2 and None not in directions else ""
    return f"{action} moved the paper’s hazard ratio from {ratio(before.hr)} to {ratio(after.hr)}{turned}."
