"""Checks of the within-patient estimate's own fit."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from perr.arrays import Floats
from perr.method.diagnostics.check import (
    ADD_OTHERS,
    ADD_PATIENTS,
    BOTH,
    EARLIER_RECORDS,
    LONGER_WINDOWS,
    WITHIN_PATIENT,
    Check,
    CheckInputs,
    Remedy,
)
from perr.method.diagnostics.matched_groups import (
    BEYOND_CHANCE,
    DETECTABLE_HR,
    NO_INTERVAL,
    SEPARATED,
    detectable_hr,
    largest_imbalance,
)
from perr.method.diagnostics.thresholds import Bound, Condition, Measurement, fold
from perr.method.summaries.balance import Group, compare_groups
from perr.method.within_patient.start_model import FittedStarts
from perr.method.within_patient.support import Support
from perr.result.wording import effect_over_time

_NO_OVERLAP = Condition("no_overlap", "if the treated themselves hold over three quarters of the weight")
_STEP_OVER_GAP = Condition("step_over_gap", "if a step is longer than a gap")
_MANY_SOON_TREATED = 0.25
FEWEST_IN_A_GROUP = 20
_FEW_ON_COMPARATOR = Condition("few_on_comparator", f"with under {FEWEST_IN_A_GROUP} on a comparator treatment")


def _needing_a_model(
    take: Callable[[CheckInputs, FittedStarts, Support], Measurement | str],
) -> Callable[[CheckInputs], Measurement | str]:
    def guarded(inputs: CheckInputs) -> Measurement | str:
        fit = inputs.within_patient
        if fit is None or fit.model is None or fit.support is None:
            return "There is no within-patient estimate."
        return take(inputs, fit.model, fit.support)

    return guarded


def _starters_events(inputs: CheckInputs) -> Measurement | str:
    if (fit := inputs.within_patient) is None:
        return "There is no within-patient estimate."
    fewest = min(fit.support.prior_events, fit.support.post_events) if fit.support else None
    return Measurement(fewest, holds=NO_INTERVAL.when(fit.perr.se is None)).saying(fit.perr.reason or "")


STARTERS_EVENTS = Check(
    code="starters_events",
    title="Events among the treated",
    measure="The treated's events on their prior days or their post days, whichever are fewer",
    kind="starters_events",
    applies_to=WITHIN_PATIENT,
    take=_starters_events,
    warn=(),
    fail=(Bound(low=10), NO_INTERVAL),
    if_passed="The treated have enough $events before and after the start.",
    advice="There is too little to compare for the interval to hold.",
    remedies=(
        Remedy(
            "give counts for shorter periods (one at the start falls in the washout)",
            lambda inputs: inputs.timeline.is_counted,
        ),
        ADD_PATIENTS,
        LONGER_WINDOWS,
    ),
)


def _starters(inputs: CheckInputs, model: FittedStarts, _: Support) -> Measurement:
    are_few = inputs.design.has_comparator and model.on_comparator < FEWEST_IN_A_GROUP
    return Measurement(int(model.sets.is_case.sum()), holds=_FEW_ON_COMPARATOR.when(are_few))


STARTERS = Check(
    code="starters",
    title="Number of treated patients compared",
    measure="Treated patients in the within-patient estimate",
    kind="starters",
    applies_to=WITHIN_PATIENT,
    take=_needing_a_model(_starters),
    warn=(Bound(low=FEWEST_IN_A_GROUP), _FEW_ON_COMPARATOR),
    fail=(Bound(low=10),),
    if_passed="There are enough treated patients for the interval to hold.",
    advice="With so few patients in a group the interval may be too narrow.",
    remedies=(ADD_PATIENTS, EARLIER_RECORDS),
)


def _precision(inputs: CheckInputs) -> Measurement | str:
    fit = inputs.within_patient
    return detectable_hr(fit.perr) if fit and fit.perr.se else "There is no within-patient interval."


PRECISION = replace(
    DETECTABLE_HR,
    code="within_patient_detectable_hr",
    applies_to=WITHIN_PATIENT,
    take=_precision,
    fail=tuple(each for each in DETECTABLE_HR.fail if each != NO_INTERVAL),
)


def _left_out(inputs: CheckInputs, model: FittedStarts, _: Support) -> Measurement:
    return Measurement(1 - int(model.sets.is_case.sum()) / int(inputs.timeline.treated.sum()))


def _lost_at(step: int) -> Callable[[CheckInputs], bool]:
    """Whether many of the treated go at this step: for a missing value, the washout, or the lack of a comparator."""

    def applies(inputs: CheckInputs) -> bool:
        if not (inputs.within_patient and (model := inputs.within_patient.model)):
            return False
        left = (inputs.timeline.treated, model.days.timeline.treated, model.sets.is_starter, model.sets.is_case)
        counts = [int(each.sum()) for each in left]
        return 4 * (counts[step] - counts[step + 1]) >= counts[0] - counts[-1]

    return applies


TREATED_LEFT_OUT = Check(
    code="treated_left_out",
    title="Treated patients left out",
    measure="Share of the eligible treated who start within a washout of entry, lack a value or have no comparator",
    kind="share_left_out",
    applies_to=WITHIN_PATIENT,
    take=_needing_a_model(_left_out),
    warn=(Bound(high=0.4),),
    if_passed="The estimate rests on most of the treated.",
    advice="Many of the treated were left out, and the answer may not hold for them.",
    remedies=(
        Remedy("fill in the missing values", _lost_at(0)),
        Remedy("extract earlier records for those who start $treatment within a washout of entry", _lost_at(1)),
        Remedy("shorten the washout with `edt.gap_width`", _lost_at(1)),
        Remedy(
            "match exactly on fewer variables",
            lambda inputs: inputs.design.matching.exact and _lost_at(2)(inputs),
            ("matching.exact",),
        ),
        Remedy("add $others", _lost_at(2)),
    ),
)


def _effective_number(weight: Floats) -> float:
    return float(weight.sum() ** 2 / max(weight @ weight, 1e-300))


def _weights(inputs: CheckInputs, model: FittedStarts, support: Support) -> Measurement:
    cases, weight = float(model.sets.is_case.sum()), support.comparator_weight
    if inputs.design.has_comparator:  # What the other treatment's patients would weigh if the two groups were alike
        cases *= model.on_comparator / (cases + model.on_comparator)
    return Measurement(_effective_number(weight) / cases, holds=_NO_OVERLAP.when(weight.sum() < cases / 4))


EXTREME_WEIGHTS = Check(
    code="extreme_weights",
    title="Comparators' weights",
    measure="The effective number of comparators for each treated patient",
    kind="ratio",
    applies_to=WITHIN_PATIENT,
    take=_needing_a_model(_weights),
    warn=(Bound(low=0.25), _NO_OVERLAP),
    fail=(Bound(low=0.05),),
    if_passed="Enough $others resemble the treated, and no few of them carry the comparison.",
    advice="Few $others resemble the treated, so the comparison rests on a handful.",
    remedies=(
        ADD_OTHERS,
        Remedy(
            "adjust for fewer covariates",
            lambda inputs: getattr(inputs.design.within_patient, "adjust", None),
            ("within_patient.adjust",),
        ),
        Remedy("leave out those who are all but sure to be given $treatment"),
    ),
)


def _weighted_balance(inputs: CheckInputs, model: FittedStarts, support: Support) -> Measurement | str:
    position, weight = model.days.timeline.cohort_position, support.comparator_weight
    cases, others = Group(position[model.sets.is_case]), np.flatnonzero(weight)
    # All rows together are weighted to equal the cases. Against the others alone, a case counts less its own weight.
    own = Group(cases.patients, (1 - support.own_weight).clip(1e-9)) if inputs.design.has_comparator else cases
    groups = [cases, Group(position[others]), own, Group(position[others], weight[others])]
    rows = compare_groups(inputs.cohort, inputs.design, groups).after
    return largest_imbalance(inputs, rows, controls=_effective_number(weight))


WEIGHTED_BALANCE = Check(
    code="weighted_balance",
    title="Balance after weighting",
    measure="Largest absolute standardised difference between the treated and their weighted comparators",
    kind="weighted_imbalance",
    applies_to=WITHIN_PATIENT,
    take=_needing_a_model(_weighted_balance),
    warn=(BEYOND_CHANCE, SEPARATED),
    if_passed="The treated and their weighted comparators are alike on the covariates that could be compared.",
    advice=(
        "The treated differ from their comparators on a covariate, which matters if their rates take different courses."
    ),
    remedies=(
        Remedy(
            "if it was known at entry, list it in `within_patient.adjust`; if it is there already, or some of its "
            "values are never treated, match on it exactly",
            fields=("matching.exact",),
        ),
    ),
)


def _step(inputs: CheckInputs) -> Measurement:
    timeline, step = inputs.timeline, inputs.design.within_patient_step
    steps = float(np.median(timeline.exit - timeline.entry)) / step
    return Measurement(steps, holds=_STEP_OVER_GAP.when(step > inputs.design.edt.gap_width * (1 + 1e-9)))


STEP = Check(
    code="unsuited_step",
    title="Length of a step",
    measure="The median follow-up, in steps",
    kind="steps",
    applies_to=WITHIN_PATIENT,
    take=_step,
    warn=(Bound(20, 40_000), _STEP_OVER_GAP),  # The upper is over a century of days.
    if_passed="The estimator's grid suits the times.",
    advice=(
        "The estimator's grid does not suit the times, so it blurs the order of events or looks at the wrong span. "
        "Set `time_unit`, or set `within_patient.step` to about one day."
    ),
)


def _changing_effect(inputs: CheckInputs, _: FittedStarts, support: Support) -> Measurement | str:
    change = support.change_over_time
    if change.hr is None or change.se is None or inputs.within_patient is None:
        return str(change.reason)
    detail = effect_over_time(inputs.within_patient.by_horizon, inputs.words)
    if support.soon_treated >= _MANY_SOON_TREATED:
        detail += " Many comparators are soon treated too, so the figure for the whole period is also biased."
    return Measurement(change.hr, errors=abs(math.log(change.hr)) / change.se, detail=detail)


CHANGING_EFFECT = Check(
    code="changing_effect",
    title="A changing effect",
    measure="The HR over all the post days, over that soon after the start",
    kind="ratio",
    applies_to=BOTH,  # The published method's one HR averages over the same time.
    take=_needing_a_model(_changing_effect),
    warn=(fold(1.1, errors=2.326),),
    if_passed="There is no clear sign that the effect of $treatment changes with time.",
    advice="The effect of $treatment changes with time since the start, so one hazard ratio describes it poorly.",
    remedies=(Remedy("report `by_horizon`"), Remedy("shorten `post_window`")),
)
CHECKS = (
    STARTERS_EVENTS,
    STARTERS,
    PRECISION,
    TREATED_LEFT_OUT,
    EXTREME_WEIGHTS,
    WEIGHTED_BALANCE,
    STEP,
    CHANGING_EFFECT,
)
