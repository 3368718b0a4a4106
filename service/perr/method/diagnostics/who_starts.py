"""Checks on how patients come to be treated. Both estimates depend on them."""

import math
from dataclasses import replace
from itertools import pairwise

from perr.method.diagnostics.check import (
    BOTH,
    EARLIER_RECORDS,
    NOT_WITH_A_COMPARATOR,
    SKIPPED,
    Check,
    CheckInputs,
    Remedy,
)
from perr.method.diagnostics.thresholds import Condition, Measurement, fold
from perr.method.within_patient.washouts import has_settled
from perr.result import Conclusion, Estimate, WashoutTrial, conclusion_of
from perr.result.wording import both_readings, with_interval

_NO_INTERVAL = "There is no within-patient interval."
_CONCLUSION_LOST = Condition(
    "conclusion_lost",
    "if the within-patient interval lies on one side of 1, the run-up on the other, and this figure's does not",
)


_ADD_CONTROLS = Remedy("add `negative_controls`", lambda inputs: inputs.is_main and not inputs.negative_controls)


def _distance_from_1(estimate: Estimate) -> Measurement | str:
    if estimate.log_hr is None or estimate.se is None:
        return f"{estimate.reason} Earlier records would allow the check."
    return Measurement(estimate.hr, errors=abs(estimate.log_hr) / estimate.se)


def run_up_status(run_up: Estimate) -> str:
    found = _distance_from_1(run_up)
    return "not_evaluated" if isinstance(found, str) else RUN_UP.status(found)


def _run_up(inputs: CheckInputs) -> Measurement | str:
    if (fit := inputs.within_patient) is None:
        return SKIPPED
    found = _distance_from_1(fit.run_up)
    if not (inputs.is_main or isinstance(found, str)):
        return found.saying("Run it as `outcome` to have longer washouts tried.")
    unit = inputs.words.unit if inputs.words.year else None
    return found if isinstance(found, str) else found.saying(_remedy(fit.longer_washouts, f" {unit}" if unit else ""))


def _remedy(trials: list[WashoutTrial], unit: str) -> str:
    passing = [trial for trial in trials if run_up_status(trial.run_up) == "pass"]
    if not passing:
        return (
            "No longer washout that was tried passes. Extract earlier records and raise `edt.gap_width`, or match on "
            "what drives the change."
        )

    def setting(trial: WashoutTrial) -> str:
        return f"set `edt.gap_width` to {trial.gap_width:g}, for a within-patient HR of {with_interval(trial.perr)}"

    shortest = passing[0]
    settled = next(
        (trial for trial, longer in pairwise(trials) if trial in passing and has_settled(trial, longer)), None
    )
    opening = f"The shortest washout tried that passes is {shortest.washout:g}{unit}"
    if settled is shortest:
        return f"{opening}: {setting(shortest)}."
    opening += f" (`edt.gap_width` {shortest.gap_width:g})"
    if settled:
        return f"{opening}, but the estimate stops moving only at {settled.washout:g}{unit}: {setting(settled)}."
    return f"{opening}, but the estimate was not seen to stop moving with longer ones. Compare them."


RUN_UP = Check(
    code="run_up",
    title="Run-up to treatment",
    measure="The treated's change in event rate shortly before the washout, over their comparators'",
    kind="ratio",
    applies_to=BOTH,
    take=_run_up,
    warn=(fold(1.1, errors=2.326),),
    fail=(fold(1.25, errors=3.291),),
    if_passed="There is no clear sign that the treated were already changing before the washout.",
    advice=(
        "The treated's $rate was already changing before the washout, as when patients are chosen for a bad "
        "spell, which then passes by itself. $Treatment gets the credit or the blame, so believe neither estimate."
    ),
)


def _lasting_change(inputs: CheckInputs) -> Measurement | str:
    if (fit := inputs.within_patient) is None:
        return SKIPPED
    change, lasting = fit.change_before_start, fit.if_change_lasts
    if change is None or lasting is None or fit.perr.se is None:
        return _NO_INTERVAL
    if isinstance(found := _distance_from_1(change), str):
        return found
    detail = both_readings(fit.perr, lasting)
    if fit.death_ratio and conclusion_of(fit.death_ratio) == "higher" and _side(change) == "higher":
        detail += " The treated also died sooner, which makes a lasting worsening the likelier reading."
    return replace(found, detail=detail, excused=_is_clear_and_opposite(fit.perr, change))


def _side(estimate: Estimate) -> Conclusion:
    return "higher" if (estimate.hr or 1) > 1 else "lower"


def _is_clear_and_opposite(main: Estimate, other: Estimate) -> bool:
    return conclusion_of(main) not in ("unclear", _side(other))


LASTING_CHANGE = Check(
    code="lasting_change",
    title="A change just before the start",
    measure="The treated's event rate in the last two gaps before the start, over that expected from their comparators",
    kind="ratio",
    applies_to=BOTH,
    take=_lasting_change,
    warn=(fold(1.1, errors=2.326),),
    unless="the within-patient interval lies wholly on the other side of 1",
    if_passed="There is no clear sign that the $rate changed just before $treatment began.",
    if_excused=(
        "The $rate changed just before $treatment began. If that change lasted, the effect is larger than estimated, "
        "so the conclusion holds on both readings."
    ),
    advice=(
        "The $rate changed just before $treatment began. Either $events affected when it began, or the patients "
        "changed for good, and the records of $events cannot tell which."
    ),
    remedies=(
        Remedy("name the records that show a worsening or bring on $treatment in `within_patient.signals`"),
        Remedy(
            "compare with a comparator treatment", lambda inputs: not inputs.design.has_comparator, ("compare_with",)
        ),
        _ADD_CONTROLS,
    ),
)


def _earlier_change(inputs: CheckInputs) -> Measurement | str:
    if (fit := inputs.within_patient) is None:
        return SKIPPED
    if fit.perr.se is None:
        return _NO_INTERVAL
    if (further := fit.from_before_run_up) is None or further.se is None:
        return f"{fit.run_up.reason} Earlier records would allow the check."
    is_lost = _is_clear_and_opposite(fit.perr, fit.run_up) and conclusion_of(further) != conclusion_of(fit.perr)
    detail = f"Against the earliest records the hazard ratio is {with_interval(further)}."
    return Measurement(further.hr, holds=_CONCLUSION_LOST.when(is_lost), detail=detail)


EARLIER_CHANGE = Check(
    code="earlier_change",
    title="A change before the washout",
    measure="The within-patient HR times the run-up, which sets the post days against the earliest records",
    kind="ratio",
    applies_to=BOTH,
    take=_earlier_change,
    warn=(_CONCLUSION_LOST,),
    if_passed="The conclusion does not hang on a change that came before the washout.",
    advice=(
        "The conclusion may owe more to an unusual spell of $events that began before the washout, and then passed, "
        "than to $treatment."
    ),
    remedies=(EARLIER_RECORDS, Remedy("raise `edt.gap_width`"), _ADD_CONTROLS),
)


def _hidden_indication(inputs: CheckInputs) -> Measurement | str:
    if inputs.design.has_comparator:
        return NOT_WITH_A_COMPARATOR
    if (fit := inputs.within_patient) is None:
        return SKIPPED
    if fit.hidden is None or fit.perr.hr is None or fit.perr.se is None:
        return "It needs a within-patient estimate, earlier events, and starts on at least 20 different days."
    moved = fit.hidden.hr / fit.perr.hr
    falling = math.erfc(-fit.hidden.start_slope / fit.hidden.start_slope_se / math.sqrt(2)) / 2
    ends = [end * factor for end in (fit.perr.ci_low or 1, fit.perr.ci_high or 1) for factor in (1, moved)]
    stands = max(ends) < 1 or min(ends) > 1
    found = Measurement(moved, p=falling, errors=abs(math.log(moved)) / fit.perr.se, excused=stands)
    return found.saying(f"If the indication is hidden, the HR is about {fit.hidden.hr:.2f}.")


HIDDEN_INDICATION = Check(
    code="hidden_indication",
    title="Hidden indication",
    measure="The within-patient HR if the indication is hidden, over that as it stands; p is for a fall in starting",
    kind="ratio",
    applies_to=BOTH,
    take=_hidden_indication,
    warn=(fold(1.05, p=0.05, errors=0.5),),
    unless="the within-patient interval lies on one side of 1 on both readings",
    if_passed="There is no clear sign that the answer hangs on an unrecorded indication.",
    if_excused="An unrecorded indication would move the hazard ratio, but not so far as to change the conclusion.",
    advice=(
        "Starts grow rarer with time since entry, which may mean that only some patients could ever be given "
        "$treatment and the records do not say which. It also has harmless causes, so believe only what holds on "
        "both readings. To settle it, keep only patients with the indication, or match on it."
    ),
    fields=("matching.exact",),
)
CHECKS = (RUN_UP, LASTING_CHANGE, EARLIER_CHANGE, HIDDEN_INDICATION)
