"""The answer, in a clinician's words. The report, the command line and a notebook all open with it."""

import re
from dataclasses import dataclass, field

from perr.method.diagnostics.who_starts import LASTING_CHANGE
from perr.method.summaries.headline import finding, what_would_settle_it
from perr.reporting.estimates import TRUST, ReportedEstimate, with_method_named
from perr.reporting.masking.checks import MaskedDiagnostic
from perr.reporting.masking.outcomes import AmountLine, OutcomeLine
from perr.reporting.view import View
from perr.result import Estimate, conclusion_of
from perr.result.wording import avoided, change, effect_over_time, from_to, number, saved, sentence, with_interval


@dataclass(frozen=True)
class Answer:
    title: str
    status: str
    trust: str
    why: str
    main: ReportedEstimate | None = None
    meaning: list[str] = field(default_factory=list)  # What the main number comes to
    rivals: list[tuple[str, Estimate]] = field(default_factory=list)  # With no main number, the readings at stake


def answer(view: View) -> Answer:
    main = view.recommended
    if main is None:
        return _no_answer(view)
    found = main.estimate
    lasting = view.within_patient.if_change_lasts if view.within_patient else None
    meaning = [f"The data fit a rate {_range(found)}."]
    if conclusion_of(found) == "unclear" and lasting and lasting.ci_low is not None:
        meaning.append(f"If a change just before the start lasted, they fit one {_range(lasting)}.")
    if in_numbers := events_avoided(view, view.outcomes[0]):
        meaning.append(in_numbers)
    if over_time := changing_effect(view):
        meaning.append(over_time)
    if conclusion_of(found) == "higher":
        meaning.append(harm_caveat(view))
    if view.calibration:
        meaning.append(
            f"Calibrated by the negative controls, the hazard ratio is {with_interval(view.calibration.calibrated)}."
        )
    why = [with_method_named(first_sentences(view.recommendation.summary))] if view.recommendation else []
    why += _doubts(_concerns(view, main), sentences=1)
    if main.approach == "within_patient":
        why.append("The within-patient method is this software’s own, and is not peer reviewed.")
    title = finding(found, view.design, lasting, with_figures=False)
    return Answer(title, main.verdict.status, TRUST[main.verdict.status], " ".join(why), main, meaning)


def _range(estimate: Estimate) -> str:
    return f"from {from_to(change(estimate.ci_low or 1), change(estimate.ci_high or 1))}"


def changing_effect(view: View) -> str:
    """A sentence, if the effect clearly wanes or grows."""
    check, ours = view.checks.get("changing_effect"), view.within_patient
    if not (ours and check and check.status == "warn") or view.within_patient_status == "fail":
        return ""
    said = effect_over_time(ours.by_horizon, view.words)
    return said if view.answers[0].approach == "within_patient" else f"By the within-patient method, t{said[1:]}"


def _doubts(concerns: list[MaskedDiagnostic], sentences: int) -> list[str]:
    """The first is explained, and the rest are named."""
    named = "; ".join(each.title[0].lower() + each.title[1:] for each in concerns[1:])
    explained = [first_sentences(each.message, sentences) for each in concerns[:1]]
    return explained + [f"Also in doubt: {named}."] * bool(named)


def _no_answer(view: View) -> Answer:
    words, first, ours = view.words, view.answers[0], view.within_patient
    if first.estimate.hr is None:
        reasons = dict.fromkeys(sentence(each.estimate.reason or "") for each in view.answers if each.estimate.reason)
        return Answer(
            f"The effect of {words.treatment} could not be estimated", "fail", "No estimate", " ".join(reasons)
        )
    whether = f"whether {words.treatment} changed the {words.rate}{words.against}"
    concerns, rivals = _concerns(view, first), []
    has_failed = first.verdict.status == "fail"
    if ours and ours.if_change_lasts and not has_failed and "lasting_change" in first.verdict.concerns:
        concerns.sort(key=lambda each: each.code != "lasting_change")
        moved = change_before_start(view)
        rivals = [
            (f"If the {moved} before the start passed", ours.perr),
            ("If it lasted", ours.if_change_lasts),
        ]
    rivals = rivals or [("The estimate that is in doubt", first.estimate)] * (not has_failed)
    if view.calibration:
        name = "Calibrated by the negative controls" + ", but still not to be relied on" * has_failed
        rivals.append((name, view.calibration.calibrated))
    why = _doubts(concerns, sentences=2)
    if concerns and concerns[0].code == "lasting_change":
        why.insert(1, what_would_settle_it(view.design))
    if any(conclusion_of(estimate) == "higher" for _, estimate in rivals):
        why.append(harm_caveat(view))
    return Answer(
        title=f"This analysis cannot say reliably {whether}",
        status="fail" if has_failed else "warn",
        trust="No estimate can be used as it stands",
        why=" ".join(why),
        rivals=rivals,
    )


def _concerns(view: View, estimate: ReportedEstimate) -> list[MaskedDiagnostic]:
    """Failures first, then those that hang over both methods."""
    checks = [view.checks[code] for code in estimate.verdict.concerns]
    return sorted(checks, key=lambda each: (each.status != "fail", len(each.applies_to) == 1))


def first_sentences(text: str, count: int = 1) -> str:
    return " ".join(re.split(r"(?<=\.) (?=[A-Z])", text)[:count])


def change_before_start(view: View) -> str:
    """Whether it was a rise or a fall."""
    found = view.within_patient.change_before_start if view.within_patient else None
    return "fall" if found and (found.hr or 1) < 1 else "rise"


def harm_caveat(view: View) -> str:
    return f"Anything else that began when {view.words.treatment} did, such as a worsening, is counted as its effect."


def events_avoided(view: View, line: OutcomeLine) -> str:
    """A sentence, if the within-patient estimate, which gives them, shows the same clear effect as the one to use."""
    if not (line.events_avoided and _both_show_an_effect(line)):
        return ""
    source = "The estimate" if line.approach == "within_patient" else "The within-patient estimate"
    return f"{source} means {avoided(line.events_avoided, line.name, view.words, view.confidence)}."


def _both_show_an_effect(line: OutcomeLine) -> bool:
    return conclusion_of(line.estimates["within_patient"]) == conclusion_of(line.estimate) != "unclear"


def outcome_in_words(line: OutcomeLine) -> str:
    """A few words for a table's row."""
    if line.estimate.hr is None:
        return sentence(line.estimate.reason or "It has no estimate")
    doubt = f" In doubt: {line.doubts[0]}." if line.doubts else ""
    if line.if_change_lasts and line.if_change_lasts.hr and LASTING_CHANGE.title.lower() in line.doubts[:1]:
        doubt += f" If that lasted, the ratio is {with_interval(line.if_change_lasts)}."
    if line.status == "fail":
        return doubt.strip()
    said = _effect_in_words(line.estimate)
    if line.events_avoided and _both_show_an_effect(line):
        count = line.events_avoided.per_100_treated
        said += f": {number(abs(count), 2)} {'fewer' if count >= 0 else 'more'} for each 100 treated"
    return f"{said}.{doubt}"


def amount_in_words(line: AmountLine) -> str:
    if line.masked:
        return "It rests on too few patients to be shown."
    if line.ratio.hr is None:
        return sentence(line.ratio.reason or "It has no estimate")
    unclear = "No clear change: " * (conclusion_of(line.ratio) == "unclear")
    said = [] if line.saving is None else [f"{unclear}{saved(line.saving)}."]
    return " ".join(said + ["A few events hold most of the total."] * line.concentrated)


def _effect_in_words(estimate: Estimate) -> str:
    return "No clear change" if conclusion_of(estimate) == "unclear" else sentence(change(estimate.hr or 1))[:-1]


def deaths_in_words(view: View) -> str:
    ours, others = view.within_patient, view.words.comparator
    if ours and ours.death_ratio and ours.death_ratio.hr is not None:
        whom = f"those on {others}" if others else "those they were compared with"
        rate = {
            "lower": "at a lower rate than",
            "higher": "at a higher rate than",
            "unclear": "at no clearly different rate from",
        }
        said = f"The treated died {rate[conclusion_of(ours.death_ratio)]} {whom}."
        return f"{said} That describes the groups, and is not the treatment’s effect."
    if view.deaths is None:
        return ""
    if not view.anyone_matched:
        return "They could not be compared."
    treated, control = view.deaths["treated"], view.deaths["control"]
    whom = f"those on {others}" if others else "their controls"
    if treated.text == control.text == "0":
        return f"None of the treated or of {whom} died in the time after the start."
    return f"The number who died after the start was {treated} among the treated, and {control} among {whom}."
