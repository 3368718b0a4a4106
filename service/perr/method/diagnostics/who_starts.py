"""Checks on how patients come to be treated. Both estimates depend on them."""

import math
from itertools import pairwise

from perr.method.diagnostics.check import BOTH, SKIPPED, Check, CheckInputs
from perr.method.diagnostics.thresholds import Measurement, fold
from perr.method.within_patient.washouts import has_settled
from perr.result import Estimate, WashoutTrial
from perr.result.wording import with_interval


def _distance_from_1(estimate: Estimate) -> Measurement | str:
    if estimate.log_hr is None or estimate.se is None:
        return f"{estimate.reason} Earlier records would allow the check."
    return Measurement(estimate.hr, errors=abs(estimate.log_hr) / estimate.se)


def run_up_status(run_up: Estimate) -> str:
    return RUN_UP.grade(_distance_from_1(run_up)).status


def _run_up(inputs: CheckInputs) -> Measurement | str:
    if (fit := inputs.within_patient) is None:
        return SKIPPED
    found = _distance_from_1(fit.run_up)
    unit = inputs.design.time_unit or ("days" if inputs.cohort.time_kind == "date" else None)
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
        "The treated's event rate was already changing before the washout, as when patients are chosen for a bad "
        "spell, which then passes by itself. Treatment gets the credit or the blame, so believe neither estimate."
    ),
)


def _hidden_indication(inputs: CheckInputs) -> Measurement | str:
    if (fit := inputs.within_patient) is None:
        return SKIPPED
    if fit.hidden is None or fit.perr.hr is None or fit.perr.se is None:
        return "It needs a within-patient estimate, earlier events, and starts on at least 20 different days."
    moved = fit.hidden.hr / fit.perr.hr
    falling = math.erfc(-fit.hidden.start_slope / fit.hidden.start_slope_se / math.sqrt(2)) / 2
    found = Measurement(moved, p=falling, errors=abs(math.log(moved)) / fit.perr.se)
    return found.saying(f"If the indication is hidden, the HR is about {fit.hidden.hr:.2f}.")


HIDDEN_INDICATION = Check(
    code="hidden_indication",
    title="Hidden indication",
    measure="The within-patient HR if the indication is hidden, over that as it stands; p is for a fall in starting",
    kind="ratio",
    applies_to=BOTH,
    take=_hidden_indication,
    warn=(fold(1.05, p=0.05, errors=0.5),),
    if_passed="There is no clear sign that the answer hangs on an unrecorded indication.",
    advice=(
        "Starts grow rarer with time since entry, which may mean that only some patients could ever be treated and "
        "the records do not say which. It also has harmless causes, so believe only what holds on both readings. To "
        "settle it, keep only patients with the indication, or match on it."
    ),
)
CHECKS = (RUN_UP, HIDDEN_INDICATION)
