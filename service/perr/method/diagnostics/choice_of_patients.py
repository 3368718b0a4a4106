"""Checks that the way in which patients were sampled or matched does not itself bias the comparison."""

from perr.cohort.names import covariate_name
from perr.method.diagnostics.check import (
    BOTH,
    MATCHING,
    NOT_WITH_A_COMPARATOR,
    WITHIN_PATIENT,
    Check,
    CheckInputs,
    Irrelevant,
)
from perr.method.diagnostics.thresholds import Bound, Measurement
from perr.result.wording import listed, plain


def _sampled_untreated(inputs: CheckInputs) -> Measurement | str:
    options, timeline = inputs.design.within_patient, inputs.timeline
    if inputs.design.has_comparator:
        return NOT_WITH_A_COMPARATOR
    if timeline.treated.all():
        return Irrelevant("Every patient is treated.")
    has_set = inputs.cohort.match_set.is_valid().to_numpy(zero_copy_only=False)
    share = float(has_set[timeline.cohort_position[~timeline.treated]].mean())
    return Measurement(share, excused=bool(options and options.untreated_share))


SAMPLED_UNTREATED = Check(
    code="sampled_untreated",
    title="A sample of the untreated",
    measure="Share of the untreated who have a `match_set`",
    kind="share_of_untreated",
    applies_to=WITHIN_PATIENT,
    take=_sampled_untreated,
    warn=(Bound(high=0.9),),
    unless="`within_patient.untreated_share` is given",
    if_passed="There is no sign that the cohort holds only some of the untreated, though a random sample leaves none.",
    if_excused="The design says what share of the untreated the cohort holds.",
    advice=(
        "The cohort seems to have been matched before it was sent, so too many of the comparators go on to start "
        "$treatment, which biases the within-patient estimate. Send all the untreated, or give the share of them "
        "that it holds as `within_patient.untreated_share`."
    ),
)


def _covariate_from_events(inputs: CheckInputs) -> Measurement | str:
    design = inputs.design
    used = [*design.matching.variables, *(design.within_patient.adjust if design.within_patient else [])]
    if not used:
        return Irrelevant("The design neither matches on nor adjusts for a covariate.")
    flagged = [f"`{plain(name)}`" for name in dict.fromkeys(map(covariate_name, used)) if inputs.made_from_events(name)]
    return Measurement(len(flagged)).saying(f"Leave out {listed(flagged)}, or count only what came before entry.")


COVARIATE_FROM_EVENTS = Check(
    code="covariate_from_events",
    title="A covariate made from the events",
    measure="Covariates in `matching` or `within_patient.adjust` that seem to count events during follow-up",
    kind="tally",
    applies_to=BOTH,
    take=_covariate_from_events,
    warn=(Bound(high=0),),
    if_passed="There is no sign that a covariate of the design counts $events during follow-up.",
    advice=(
        "A covariate of the design seems to count $events during follow-up. That picks comparators who had a bad "
        "spell by chance and then improve, so believe neither estimate."
    ),
    fields=(*MATCHING, "within_patient.adjust"),
)
CHECKS = (SAMPLED_UNTREATED, COVARIATE_FROM_EVENTS)
