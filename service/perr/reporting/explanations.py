"""What else could explain an estimate: each rival reading, with the hazard ratio that it would give."""

from dataclasses import dataclass

from perr.method.summaries.headline import what_would_settle_it
from perr.reporting.answer import answer, change_before_start, first_sentences
from perr.reporting.estimates import TRUST, ReportedEstimate
from perr.reporting.masking.within_patient import WithinPatient
from perr.reporting.view import View
from perr.result import Estimate, conclusion_of
from perr.result.wording import capital

_JUDGEMENTS = {"pass": "No concern", "warn": "Raises a doubt", "fail": "Raises a doubt", "not_evaluated": "Not tested"}


@dataclass(frozen=True)
class Explanation:
    code: str
    title: str
    detail: str
    estimate: Estimate | None
    status: str
    judgement: str


def explanations(view: View) -> list[Explanation]:
    """The readings are those of the within-patient estimate, so that one comes before them unless it is the answer."""
    ours = view.within_patient
    rows = [_method(view, each) for each in view.answers if not each.is_recommended and each.estimate.hr is not None]
    if ours and ours.perr.hr is not None:
        readings = (_lasting_change, _earlier_change, _hidden_indication)
        rows += filter(None, (reading(view, ours) for reading in readings))
    if "negative_controls" in view.checks:
        rows.append(_negative_controls(view))
    detail = "such as other care, closer recording or a sudden worsening, it is counted as the treatment’s effect."
    detail += "".join(f" {first_sentences(each.message)}" for each in view.warnings if each.code == "signal_unused")
    return [
        *rows,
        Explanation(
            "other", "If something else began at the start,", detail, None, "not_evaluated", "Cannot be tested"
        ),
    ]


def _method(view: View, other: ReportedEstimate) -> Explanation:
    status, judgement = other.status, TRUST[other.status]
    if view.recommended is None:
        return Explanation(other.approach, f"By {other.name}.", "", other.estimate, status, judgement)
    agreement = view.checks.get("estimator_disagreement")
    agrees = {"pass": "which does not clearly disagree.", "warn": "which disagrees.", "fail": "which disagrees."}
    detail = agrees.get(agreement.status if agreement else "", "with which it cannot be compared.")
    return Explanation(other.approach, f"By {other.name},", detail, other.estimate, status, judgement)


def _checked(view: View, code: str, title: str, detail: str, estimate: Estimate | None) -> Explanation:
    status = view.checks[code].status
    rests_on = view.answers[0].status if code == "negative_controls" else view.within_patient_status
    if status == "pass" and rests_on == "fail":  # Green would seem to vouch for the number beside it.
        return Explanation(code, title, detail, estimate, "not_evaluated", "Adds no doubt")
    return Explanation(code, title, detail, estimate, status, _JUDGEMENTS[status])


def _lasting_change(view: View, ours: WithinPatient) -> Explanation | None:
    if (check := view.checks.get("lasting_change")) is None:
        return None
    moved, words = change_before_start(view), view.words
    if check.status == "not_evaluated":
        detail = "Too little is recorded just before the start to tell."
    elif not ours.readings_differ:
        detail = f"{capital(words.events)} did not clearly rise or fall just before the start."
    else:
        more = f" than before {words.comparator}" if words.comparator else " than expected"
        detail = (
            f"{capital(words.events)} were {'commoner' if moved == 'rise' else 'rarer'} just before the start{more}. "
        )
        if check.status == "pass":
            detail += "Had that lasted, the effect is larger still. "
        elif moved == "rise" and ours.death_ratio and conclusion_of(ours.death_ratio) == "higher":
            detail += "The treated also died sooner, which makes this the likelier reading. "
        if (remedy := what_would_settle_it(view.design)) not in answer(view).why:
            detail += remedy
    title = f"If the treated had {'worsened' if moved == 'rise' else 'improved'} for good."
    return _checked(
        view,
        check.code,
        title if ours.readings_differ else "If the treated had changed for good.",
        detail.strip(),
        ours.if_change_lasts,
    )


def _earlier_change(view: View, ours: WithinPatient) -> Explanation | None:
    codes = [code for code in ("earlier_change", "run_up") if code in view.checks]
    if not codes:
        return None
    code = max(codes, key=lambda each: {"fail": 3, "warn": 2, "pass": 1}.get(view.checks[each].status, 0))
    detail = "This is set against their earliest records."
    found = Estimate(hr=ours.hr_from_earliest) if ours.hr_from_earliest else None
    return _checked(view, code, "If the treated were already changing earlier.", detail if found else "", found)


def _hidden_indication(view: View, ours: WithinPatient) -> Explanation | None:
    if "hidden_indication" not in view.checks:
        return None
    found = Estimate(hr=ours.hr_if_hidden) if ours.hr_if_hidden else None
    title = "If only some patients could ever be treated,"
    return _checked(view, "hidden_indication", title, "and the records do not say which.", found)


def _negative_controls(view: View) -> Explanation:
    title = "If it shares the bias of the negative controls,"
    detail = "outcomes that the treatment should not affect."
    if view.calibration is None:
        return _checked(view, "negative_controls", title, f"{detail} Too few have enough events to calibrate by.", None)
    detail = f"{len(view.calibration.controls)} {detail}"
    return _checked(view, "negative_controls", title, detail, view.calibration.calibrated)
