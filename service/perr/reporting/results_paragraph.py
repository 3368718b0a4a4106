"""A manuscript's results, with the main number first."""

from perr.reporting.answer import changing_effect, events_avoided, harm_caveat
from perr.reporting.estimates import ReportedEstimate
from perr.reporting.masking.outcomes import OutcomeLine
from perr.reporting.view import View
from perr.result import conclusion_of
from perr.result.wording import both_readings, capital, interval, ratio, saved, with_interval


def results_paragraph(view: View) -> str:
    first, *others = view.answers
    outcomes = [line for line in view.outcomes if line.role != "negative_control"]
    said = [_patients(view)]
    if view.recommended is None:
        said.append("No estimate could be used as it stood.")
    said += [_estimate(view, first), events_avoided(view, view.outcomes[0]), changing_effect(view)]
    said += [*(_estimate(view, each) for each in others), _rates(view), *_readings(view)]
    said += [sentence for line in outcomes for sentence in _outcome(line)]
    shown = [each.estimate for each in view.answers] + [line.estimate for line in outcomes]
    if any(conclusion_of(each) == "higher" for each in shown):
        said.append(harm_caveat(view))
    return " ".join(filter(None, said))


def _patients(view: View) -> str:
    words, ours, sizes = view.words, view.within_patient, view.flow.sizes
    parts = []
    for each in view.answers:
        treated, others = (
            (ours.treated, ours.on_comparator)
            if ours and each.approach == "within_patient"
            else (sizes["treated"], sizes["control"])
        )
        if treated.prose and each.estimate.hr is not None:
            kind = f"on {words.comparator}" if words.comparator else "controls"
            beside = f" and {others.prose} {kind}" if others and others.prose else ""
            parts.append(f"{each.name} used {treated.prose} treated patients{beside}")
    whole = f"Of {view.flow.patients.prose} patients, " if view.flow.patients.prose else ""
    return capital(f"{whole}{', and '.join(parts)}.") if parts else ""


def _estimate(view: View, answer: ReportedEstimate) -> str:
    found = answer.estimate
    if found.hr is None:
        return f"{capital(answer.name)} gave no estimate."
    ends = f"{view.confidence} CI {interval(found)}" if interval(found) else "no interval"
    figure = f"{ratio(found.hr)} ({ends})"
    concerns = [view.checks[code].title for code in answer.verdict.concerns]
    named = "; ".join(title[0].lower() + title[1:] for title in concerns)
    checks = {"pass": "passed its checks", "warn": f"had warnings ({named})", "fail": f"failed its checks ({named})"}
    if answer.is_recommended:
        words = view.words
        return (
            f"By {answer.name}, which {checks[answer.verdict.status]}, the hazard ratio of {words.events} was {figure} "
            f"with {words.treatment}{words.against}."
        )
    return f"{capital(answer.name)} gave {figure}, and {checks[answer.verdict.status]}."


def _rates(view: View) -> str:
    rates = {group: [view.events[period].cells[group].rate for period in view.events] for group in view.group_names}
    if not view.anyone_matched or {"masked", "none"} & {rate for pair in rates.values() for rate in pair}:
        return ""
    others = f"those on {view.words.comparator}" if view.words.comparator else "their controls"
    return (
        f"In the published method’s groups, the crude rate {view.words.rate_unit} went from "
        f"{' to '.join(rates['treated'])} among the treated, and from {' to '.join(rates['control'])} among {others}."
    )


def _readings(view: View) -> list[str]:
    ours, said = view.within_patient, []
    if ours and ours.readings_differ and ours.change_before_start and ours.if_change_lasts:
        said.append(
            f"Just before the start, the treated’s rate was {with_interval(ours.change_before_start)} times that "
            f"expected. {both_readings(ours.perr, ours.if_change_lasts)}"
        )
    if found := view.calibration:
        said.append(
            f"Calibration by {len(found.controls)} negative controls turned {with_interval(found.uncalibrated)} into "
            f"{with_interval(found.calibrated)}."
        )
    if ours and ours.death_ratio and ours.death_ratio.hr is not None:
        said.append(f"The treated’s death rate was {with_interval(ours.death_ratio)} times that of those compared.")
    return said


def _outcome(line: OutcomeLine) -> list[str]:
    said = []
    doubt = {"pass": "", "warn": ", with a warning", "fail": ", which could not be relied on"}
    if line.role != "main":
        found = f"was {with_interval(line.estimate)}{doubt[line.status] * (line.estimate.hr is not None)}"
        said.append(f"The hazard ratio of {line.name} {found}.")
    for amount in (each for each in line.amounts if each.ratio.hr is not None):
        said.append(f"The ratio of {amount.name} was {with_interval(amount.ratio)}{doubt[amount.status]}.")
        said += [f"That is {saved(amount.saving)}."] if amount.saving else []
    return said
