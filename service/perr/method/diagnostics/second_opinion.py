"""Checks on the correction for event-dependent treatment, and two second opinions on the paper's estimate."""

import math

from perr.method.diagnostics.check import NOT_WITH_A_COMPARATOR, SKIPPED, Check, CheckInputs, Irrelevant
from perr.method.diagnostics.thresholds import Bound, Condition, Measurement, fold

_FEWEST_DRAWS = 10
_UNCORRECTED = Condition(
    "uncorrected", "when event-dependent treatment is found or cannot be ruled out, and is not corrected"
)
_OPPOSITE = Condition("opposite", "if both are significant in opposite directions")


def _edt_search(inputs: CheckInputs) -> Measurement:
    edt = inputs.strategy.edt
    # A user who gives δ = 0 vouches for it, unless the gaps say otherwise.
    in_doubt = edt.detected or bool(edt.delta) or not (edt.testable or edt.delta_given)
    left_uncorrected = in_doubt and inputs.strategy.corrected is None
    detail = f"Follow the warnings about the gaps{'' if inputs.design.has_comparator else ' and the correction'}."
    if inputs.design.has_comparator and edt.detected:
        detail = "It differs between the two treatments, and a real start cannot be moved to allow for that."
    return Measurement(len(inputs.edt_warnings), holds=_UNCORRECTED.when(left_uncorrected), detail=detail)


EDT_SEARCH = Check(
    code="edt_search",
    title="Search for event-dependent treatment",
    measure="Warnings about the search or the correction",
    kind="tally",
    take=_edt_search,
    warn=(Bound(high=0),),
    fail=(_UNCORRECTED,),
    if_passed="The gaps could be tested, and gave a clear answer.",
    advice="The published method may not allow fully for the pattern of $events just before the start.",
    fields=("edt.gaps", "edt.gap_width"),
)


def _agreement(inputs: CheckInputs) -> Measurement | str:
    if inputs.within_patient is None:
        return SKIPPED
    headline, second = inputs.strategy.headline, inputs.within_patient.perr
    if headline.log_hr is None or headline.se is None or second.log_hr is None or second.se is None:
        return "One of the two estimates has no interval."
    # The two share their patients, so their difference varies less than either; the larger error is a safe bound.
    difference = headline.log_hr - second.log_hr
    z_values = (headline.log_hr / headline.se, second.log_hr / second.se)
    return Measurement(
        math.exp(difference),
        errors=abs(difference) / max(headline.se, second.se),
        holds=_OPPOSITE.when(min(z_values) < -1.96 and max(z_values) > 1.96),
    )


AGREEMENT = Check(
    code="estimator_disagreement",
    title="Agreement with the within-patient estimate",
    measure="The published method's HR over the within-patient HR",
    kind="ratio",
    take=_agreement,
    warn=(fold(1.1, errors=1.645),),
    fail=(_OPPOSITE,),
    if_passed="A second method, which needs neither δ nor a random matching, does not clearly disagree.",
    advice=(
        "The two estimates disagree. The published method is the more easily misled, as it compares groups and not "
        "patients with themselves, and takes no account of signals."
    ),
)


def _placebo_bias(inputs: CheckInputs) -> Measurement | str:
    placebo, se = inputs.placebo, inputs.strategy.headline.se
    if placebo is None or placebo.hr is None:
        return _why_no_placebo(inputs)
    if se is None:
        return "The published method's estimate has no interval."
    return Measurement(placebo.hr, errors=abs(math.log(placebo.hr)) / se)


def _placebo_coverage(inputs: CheckInputs) -> Measurement | str:
    placebo = inputs.placebo
    if placebo is None or placebo.coverage is None:
        return _why_no_placebo(inputs)
    if placebo.draws < _FEWEST_DRAWS:
        return f"It needs at least {_FEWEST_DRAWS} made-up treatments that give an interval."
    # Rescaled, so that one threshold serves every confidence level.
    return Measurement(min(placebo.coverage * 0.95 / min(inputs.design.confidence_level, 0.95), 1.0))


def _why_no_placebo(inputs: CheckInputs) -> str:
    if inputs.design.has_comparator:
        return NOT_WITH_A_COMPARATOR
    if not inputs.is_main:
        return Irrelevant("The placebo test is run for the main outcome alone.")
    return str(inputs.placebo.reason) if inputs.placebo else "The design skips the placebo test."


PLACEBO_BIAS = Check(
    code="placebo_bias",
    title="Bias in the placebo test",
    measure="The published method's mean HR for made-up treatments that do nothing, against the real estimate's error",
    kind="ratio",
    take=_placebo_bias,
    warn=(fold(1.05, errors=1),),
    fail=(fold(1.2, errors=2),),
    if_passed="Made-up treatments in these records give about 1, as they should.",
    advice=(
        "In these records the published method finds an effect of made-up treatments that do nothing, so its "
        "estimate of the real one is likely to be off by as much."
    ),
)
PLACEBO_COVERAGE = Check(
    code="placebo_coverage",
    title="Coverage in the placebo test",
    measure="Share of the made-up treatments whose interval holds the true HR of 1",
    kind="share_of_draws",
    take=_placebo_coverage,
    warn=(Bound(low=0.8),),
    fail=(Bound(low=0.5),),
    if_passed="The intervals of made-up treatments mostly hold the truth.",
    advice="In these records the published method often misses the truth for made-up treatments, so it is too sure.",
)
CHECKS = (EDT_SEARCH, PLACEBO_BIAS, PLACEBO_COVERAGE, AGREEMENT)
