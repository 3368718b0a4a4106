"""Matched sets, drawn at random, given with the cohort or weighted, and who is lost on the way."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from perr.arrays import Flags, Ints
from perr.cohort.model import Cohort
from perr.design import Design
from perr.errors import NotAnalysableError
from perr.method.clock import Clock
from perr.method.matching.control_pool import ControlPool
from perr.method.matching.sets import MatchedSets
from perr.method.matching.strata import MISSING, number_values, renumber
from perr.method.timeline import Timeline
from perr.ragged import stable_order

_UNMATCHED = -1
_MATCHING_STREAM = 0


def match(cohort: Cohort, timeline: Timeline, design: Design, seed: int) -> MatchedSets:
    _require_both_groups(timeline, design)
    if design.has_comparator:
        return _weigh_strata(timeline)
    if design.matching.use_given_sets:
        return _take_given_sets(timeline, number_values(cohort.match_set)[timeline.cohort_position])
    return _draw_sets(timeline, design.matching.ratio, np.random.default_rng([seed, _MATCHING_STREAM]))


def _require_both_groups(timeline: Timeline, design: Design) -> None:
    if not timeline.treated.any():
        causes = [
            "Some patients started at or before entry, which makes them prevalent users with no prior period."
            * bool(timeline.counts.prevalent_users),
            "Some patients started at or after exit, which makes them controls."
            * bool(timeline.counts.started_after_exit),
            "Some treatments end on the day that they start; give `on_treatment` a `grace`."
            * bool(timeline.counts.stopped_at_once),
            "Those who start the comparator treatment first, or on the same day, do not count." * design.has_comparator,
        ]
        advice = "Check that treatment_start is filled in, and falls between entry and exit."
        detail = " ".join(filter(None, ["Nobody starts treatment while under observation.", *causes, advice]))
        raise NotAnalysableError("nobody_treated", detail)
    if timeline.treated.all() and design.has_comparator:
        raise NotAnalysableError(
            "nobody_on_comparator",
            "Nobody starts the comparator treatment while under observation and before the treatment. Check that "
            "comparator_start falls between entry and exit, or change `compare_with`.",
        )
    if timeline.treated.all():
        raise NotAnalysableError(
            "nobody_matched",
            "Every eligible patient is treated, so nobody can be matched to a control. "
            "Add patients who never start treatment, with an empty treatment_start and not one such as 0.",
        )


def _weigh_strata(timeline: Timeline) -> MatchedSets:
    """With a comparator treatment nothing is drawn. Each stratum is a set, in which both groups weigh the same."""
    complete, stratum = timeline.stratum != MISSING, timeline.stratum
    treated, others = (
        np.bincount(stratum[complete & group], minlength=stratum.max() + 2)[stratum]
        for group in (timeline.treated, ~timeline.treated)
    )
    kept = complete & (treated > 0) & (others > 0)
    if not kept.any():
        raise NotAnalysableError(
            "nobody_matched",
            "Nobody could be matched. No patients on the two treatments have the same matching values. Match on "
            "fewer variables in `matching.exact`, or wider `matching.bands`.",
        )
    patient = np.flatnonzero(kept)
    weight = np.where(timeline.treated[patient], 1.0, treated[patient] / others[patient])
    return replace(
        MatchedSets.at_own_starts(timeline, patient, renumber(stratum[patient]) + 1, weight),
        dropped={
            "missing_matching_value": int((~complete).sum()),
            "treated_without_control": int((complete & ~kept & timeline.treated).sum()),
            "controls_without_treated": int((complete & ~kept & ~timeline.treated).sum()),
        },
    )


def _draw_sets(timeline: Timeline, ratio: int, random: np.random.Generator) -> MatchedSets:
    complete = timeline.stratum != MISSING
    treated = np.flatnonzero(complete & timeline.treated)
    controls = np.flatnonzero(complete & ~timeline.treated)

    # A point is a stratum and an index time. Ordered so, each control is eligible over one range of them.
    indexes = Clock.of(timeline.treatment_start[treated], timeline.tolerance)
    stratum_base = timeline.stratum * (len(indexes) + 1)
    own = stratum_base[treated] + indexes.tick(timeline.treatment_start[treated])
    after_entry = stratum_base[controls] + indexes.tick(timeline.entry[controls])
    before_exit = stratum_base[controls] + indexes.last_tick_before(timeline.exit[controls])
    points_up_to = _counter_of_distinct(own, (int(timeline.stratum.max()) + 1) * (len(indexes) + 1))
    point_of = points_up_to(own) - 1
    pool = ControlPool(points_up_to(after_entry), points_up_to(before_exit), int(point_of.max(initial=-1)) + 1)

    partner = np.full(len(timeline), _UNMATCHED)
    for _ in range(ratio):
        turn = random.permutation(len(treated))
        drawn = pool.draw(point_of[turn], random)
        served = treated[turn[drawn >= 0]]
        partner[served] = served
        partner[controls[drawn[drawn >= 0]]] = served

    if partner.max() == _UNMATCHED:
        cause = (
            "No treated patient has a control with the same matching values who is under observation when "
            "the treatment starts. Match on fewer variables in `matching.exact`, or wider `matching.bands`, and "
            "check entry and exit."
            if len(treated) and len(controls)
            else "Every treated patient, or every control, lacks a matching value. Fill those in, or match "
            "on other variables in `matching`."
        )
        raise NotAnalysableError("nobody_matched", f"Nobody could be matched. {cause}")
    return replace(
        MatchedSets.around(timeline, partner),
        dropped={
            "missing_matching_value": int((~complete).sum()),
            "treated_without_control": int((partner[treated] == _UNMATCHED).sum()),
            "controls_not_drawn": int((partner[controls] == _UNMATCHED).sum()),
        },
    )


def _counter_of_distinct(keys: Ints, limit: int) -> Callable[[Ints], Ints]:
    """Gives how many distinct keys are at most each value. All are below `limit`."""
    if limit > 20 * len(keys):
        distinct = np.unique(keys)
        return lambda values: np.searchsorted(distinct, values, "right")
    table = np.cumsum(np.bincount(keys, minlength=limit) > 0, dtype=np.int64)
    return lambda values: table[values]


def _take_given_sets(timeline: Timeline, given: Ints) -> MatchedSets:
    in_set = given != MISSING
    treated = np.flatnonzero(in_set & timeline.treated)
    controls = np.flatnonzero(in_set & ~timeline.treated)
    if len(np.unique(given[treated])) < len(treated):
        raise NotAnalysableError(
            "invalid_match_sets",
            "A match_set holds more than one treated patient, so it has no single index time. Give each set one "
            "patient who starts treatment between entry and exit, and controls who never do; or leave out "
            "`matching.use_given_sets`.",
        )
    treated_of_set = np.full(given.max() + 1, _UNMATCHED)
    treated_of_set[given[treated]] = treated
    own_treated = treated_of_set[given[controls]]
    has_treated = own_treated != _UNMATCHED
    index = timeline.treatment_start[own_treated]
    usable: Flags = (
        has_treated
        & (timeline.entry[controls] + timeline.tolerance < index)
        & (index < timeline.exit[controls] - timeline.tolerance)
    )
    if not usable.any():
        cause = (
            "No match_set holds a treated patient and a control who is under observation when the treatment starts."
            if in_set.any()
            else "The design says use_given_sets, but no eligible patient has a match_set."
        )
        advice = "Mend the sets, or leave out `matching.use_given_sets` to have them drawn."
        raise NotAnalysableError("nobody_matched", f"Nobody could be matched. {cause} {advice}")

    partner = np.full(len(timeline), _UNMATCHED)
    partner[controls[usable]] = partner[own_treated[usable]] = own_treated[usable]
    sets = MatchedSets.around(timeline, partner)
    # Controls with equal histories may belong to different sets; their ids must not decide their order.
    index_tick = Clock.of(sets.index_time, timeline.tolerance).tick(sets.index_time)
    return replace(
        sets.where(stable_order(index_tick)),
        dropped={
            "no_match_set": int((~in_set).sum()),
            "set_without_treated": int((~has_treated).sum()),
            "control_not_observed": int((has_treated & ~usable).sum()),
            "treated_without_control": int((partner[treated] == _UNMATCHED).sum()),
        },
    )
