"""Checks on the correction for event-dependent treatment, and on whether another method agrees."""

import math

from perr.method.diagnostics.check import Check, Evidence
from perr.method.diagnostics.thresholds import Bound, Condition, Measurement, fold

_UNCORRECTED = Condition(
    "uncorrected", "when event-dependent treatment is found or cannot be ruled out, and is not corrected"
)
_OPPOSITE = Condition("opposite", "if both are significant in opposite directions")


def _edt_search(evidence: Evidence) -> Measurement:
    edt = evidence.strategy.edt
    # A user who gives δ = 0 vouches for it, unless the gaps say otherwise.
    in_doubt = edt.detected or bool(edt.delta) or not (edt.testable or edt.delta_given)
    left_uncorrected = in_doubt and evidence.strategy.corrected is None
    return Measurement(len(evidence.edt_warnings), holds=_UNCORRECTED.when(left_uncorrected))


EDT_SEARCH = Check(
    code="edt_search",
    title="Search for event-dependent treatment",
    measure="Warnings about the search or the correction",
    kind="tally",
    take=_edt_search,
    warn=(Bound(high=0),),
    fail=(_UNCORRECTED,),
    if_passed="The gaps could be tested, and gave a clear answer.",
    advice=(
        "Event-dependent treatment may not be fully corrected. Follow the warnings about the gaps and the correction."
    ),
)


def _agreement(evidence: Evidence) -> Measurement | str:
    if evidence.estimates.risk_set is None:
        return "The design skips the risk-set estimator."
    headline, second = evidence.strategy.headline, evidence.estimates.risk_set.perr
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
    title="Agreement with the risk-set estimate",
    measure="Headline HR over the risk-set HR",
    kind="ratio",
    take=_agreement,
    warn=(fold(1.1, errors=1.96),),
    fail=(_OPPOSITE,),
    if_passed="A second method, which needs neither δ nor a random matching, does not clearly disagree.",
    advice=(
        'The answer depends on the method. Report both. To see why, try `"sensitivity": {}`, `matching.repeats` '
        "and the other `time_scale`."
    ),
)


CHECKS = (EDT_SEARCH, AGREEMENT)
