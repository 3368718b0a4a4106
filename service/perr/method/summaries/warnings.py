"""Warnings: every rule that touched the data, and every reason to doubt the search for EDT."""

from collections.abc import Iterator

import numpy as np

from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS, covariate_name
from perr.design import Design
from perr.method.diagnostics.check import worded
from perr.method.edt.detection import significant_run
from perr.method.matching.sets import MatchedSets
from perr.method.matching.strata import MISSING
from perr.method.periods import Periods, prior_with_gaps
from perr.method.strategy import PaperFit
from perr.method.timeline import Timeline
from perr.method.within_patient.fit import WithinPatientFit
from perr.result import Notice, Placebo
from perr.result.wording import Words, listed

_ENOUGH_TIMES_TO_JUDGE = 30
_NEVER_TREATED = (
    "Patients who started treatment at or before entry have no prior period and were excluded. A start such as 0 may "
    "mean never: then leave it empty, or list it in the format option `missing` if it is never a true value."
)
_COUNTED = {
    "never_observed": "Patients whose exit or death is at or before their entry have no time under observation, and "
    "were excluded. Check those times.",
    "prevalent_users": "Patients who started $treatment at or before entry have no prior period and were "
    "excluded. Extract earlier records to include them.",
    "started_after_exit": "Patients who started $treatment at or after exit count as controls. Check their "
    "exit if they were followed for longer.",
    "stopped_at_once": "Patients who end $treatment as they start it have no time on it, so they count as untreated "
    "and are followed no further. Give `on_treatment` a `grace` to include them.",
    "started_both": "Patients who started both treatments on one day were excluded.",
    "events_outside_observation": "$Events outside a patient's observation were left out. Check entry and exit "
    "if you expected none.",
    "repeated_events": "Several $events of one patient at one time count as one; the extra ones were left out. "
    "If they are separate events, give their number in a column `count` or in `event_counts`, or give finer times.",
    "events_in_pauses": "$Events that fall within an earlier one's pause were not counted, and lengthen that pause, "
    "as `not_at_risk` asks.",
    "missing_matching_value": "Patients who lack a matching value were dropped. Fill it in, or match on other "
    "variables.",
    "set_without_treated": "Controls were dropped because their match_set has no eligible treated patient. "
    "Check those sets.",
    "control_not_observed": "Controls were dropped because they were not under observation at their set's "
    "index. Check those sets.",
    "fewer_controls_than_ratio": "Some matched treated patients have fewer controls than `matching.ratio` asks "
    "for. They stay in the analysis, and their controls weigh more; a lower ratio gives even sets.",
}
_WITH_A_COMPARATOR = {
    "prevalent_users": "Patients who started either treatment at or before entry have no prior period and were "
    "excluded. Extract earlier records to include them.",
    "stopped_at_once": "Patients who end their treatment as they start it have no time on it, and were excluded. Give "
    "`on_treatment` a `grace` to include them.",
}


def data_warnings(cohort: Cohort, timeline: Timeline, sets: MatchedSets, design: Design) -> list[Notice]:
    short_sets = 0
    if not (design.matching.use_given_sets or design.has_comparator):
        controls = np.bincount(sets.match_set[~sets.treated])
        short_sets = int(((controls > 0) & (controls < design.matching.ratio)).sum())
    counts = sets.dropped | {
        "never_observed": timeline.counts.never_observed,
        "events_in_pauses": timeline.counts.events_in_pauses,
        "prevalent_users": timeline.counts.prevalent_users,
        "started_after_exit": timeline.counts.started_after_exit,
        "stopped_at_once": timeline.counts.stopped_at_once,
        "started_both": timeline.counts.started_both,
        "events_outside_observation": timeline.counts.events_outside,
        "repeated_events": timeline.counts.events_repeated,
        "fewer_controls_than_ratio": short_sets,
    }
    texts, words = _COUNTED | (_WITH_A_COMPARATOR if design.has_comparator else {}), Words.of_design(design, "number")
    if any(each.code == "starts_like_never" for each in cohort.warnings):
        texts["prevalent_users"] = _NEVER_TREATED
    return [
        Notice(code=code, message=worded(text, words), count=counts[code])
        for code, text in texts.items()
        if counts.get(code)
    ]


def design_warnings(cohort: Cohort, timeline: Timeline, design: Design) -> Iterator[Notice]:
    yield from (_comparator_warnings if design.has_comparator else _matching_warnings)(cohort, timeline, design)
    yield from _option_warnings(timeline, design)


def _comparator_warnings(cohort: Cohort, _: Timeline, design: Design) -> Iterator[Notice]:
    options, ours = design.matching, design.within_patient
    unused = {
        "matching.use_given_sets": options.use_given_sets,
        "matching.ratio": options.ratio != 1,
        "matching.repeats": options.repeats != 1,
        "edt.delta": design.edt.delta,
        "within_patient.comparators": ours and ours.comparators,
        "within_patient.untreated_share": ours and ours.untreated_share,
    }
    if given := [f"`{name}`" for name, is_given in unused.items() if is_given]:
        yield Notice(
            code="matching_options_unused",
            message="With a comparator treatment, all who start either are compared, each at their own start. So "
            f"{listed(given)} had no effect.",
        )
    if not options.variables:
        yield Notice(
            code="nothing_matched_on",
            message="Nothing was matched on: the treated were compared with all who started the comparator treatment. "
            "Name covariates in `matching.exact` or `matching.bands` to compare like with like.",
        )


def _matching_warnings(cohort: Cohort, timeline: Timeline, design: Design) -> Iterator[Notice]:
    options = design.matching
    if "comparator_start" in cohort.optional_times:
        words = Words.of_design(design.model_copy(update={"compare_with": "comparator"}), cohort.time_kind)
        yield Notice(
            code="comparator_unused",
            message=f"Patients who start {words.comparator} count as untreated. Whatever leads to either treatment is "
            f'then taken for an effect of {words.treatment}. To compare the two, set `compare_with: "comparator"`.',
        )
    if options.use_given_sets and (options.variables or options.ratio != 1):
        yield Notice(
            code="matching_options_unused",
            message="The given sets were used as they are: `exact` and `bands` serve only the other "
            "estimators and the placebo test, and `ratio` has no effect. Leave out `use_given_sets` to match on them.",
        )
    if not options.use_given_sets and not options.variables and not timeline.treated.all():
        yield Notice(
            code="nothing_matched_on",
            message="Nothing was matched on: each control was drawn from all the untreated who were under observation. "
            "Name covariates in `matching.exact` or `matching.bands` to compare like with like.",
        )
    if not options.use_given_sets and cohort.match_set.null_count < cohort.patient_count:
        yield Notice(
            code="given_sets_unused",
            message="The cohort has a match_set, but new sets were drawn. Set `matching.use_given_sets` to "
            "use your own.",
        )


def _option_warnings(timeline: Timeline, design: Design) -> Iterator[Notice]:
    listed_too = [*design.signals, *(each.name for each in (*design.other_outcomes, *design.negative_controls))]
    if covariate_name(design.outcome or EVENTS) in map(covariate_name, listed_too):
        yield Notice(
            code="outcome_listed_twice",
            message="The main outcome is also listed as a signal, another outcome or a negative control. That entry "
            "had no effect.",
        )
    if design.bootstrap and (design.bootstrap + 1) * (1 - design.confidence_level) < 2 - 1e-9:
        yield Notice(
            code="bootstrap_too_small",
            message="The bootstrap has too few replicates for this confidence level, so the original PERR's interval "
            "is too narrow. Raise `bootstrap`.",
        )
    if design.index_day == "post" and design.time_unit is None and not timeline.clock.has_whole_times:
        yield Notice(
            code="index_day_shift",
            message='`index_day: "post"` moved every treatment start back by one whole time unit, but the times '
            "are not whole numbers. Set `time_unit` if one unit is not a day.",
        )


def companion_warnings(timeline: Timeline, fit: WithinPatientFit | None, placebo: Placebo | None) -> Iterator[Notice]:
    """Whom the within-patient estimator and the placebo test left out."""
    if fit and fit.model and (lacking := int((timeline.stratum != MISSING).sum()) - len(fit.model.days)):
        yield Notice(
            code="missing_adjustment_value",
            message="Patients who lack a value in `within_patient.adjust` were left out of the within-patient "
            "estimate and the placebo test. Fill it in, or adjust for other covariates.",
            count=lacking,
        )
    if fit and fit.amount and fit.amount.concentrated:
        yield Notice(
            code="amounts_concentrated",
            message="A few of the treated's events hold most of their total amount, so the ratio of amounts is "
            "unsteady and its interval may be too narrow. Check those amounts, and compare with the result when they "
            "are capped.",
        )
    if fit and fit.sampled:
        yield Notice(
            code="comparators_sampled",
            message="The within-patient estimate rests on all the treated and a sample of their comparators, so it "
            "changes with `seed`. A larger `within_patient.comparators` steadies it, and may narrow its interval.",
        )
    if placebo and placebo.sampled:
        yield Notice(
            code="placebo_sampled",
            message="The placebo test ran on a random sample of the patients. Its intervals are wider than the real "
            "one, so judge by its HR more than by its coverage.",
        )


def follow_up_warnings(periods: Periods) -> Iterator[Notice]:
    times = periods.timeline.clock.times
    if len(times) < _ENOUGH_TIMES_TO_JUDGE or not len(periods.sets):
        return
    span = times[-1] - times[0]
    if periods.edges.max() > times[-1] + span or periods.edges.min() < times[0] - span:
        yield Notice(
            code="follow_up_beyond_records",
            message="Some follow-up reaches far beyond the first or last event of the whole cohort, as it does when "
            "a placeholder such as 9999 marks an open end. Rates are then too low. Give the real entry and exit.",
        )


def edt_warnings(strategy: PaperFit, design: Design) -> Iterator[Notice]:
    edt = strategy.edt
    run = significant_run(edt.gaps, edt.z_threshold)
    if not edt.testable and _only_controls_have_events_in_last_gap(strategy, design):
        text = (
            "The treated have no $events just before $treatment, while their controls do. $Events may all but "
            "prevent it (θ near 0), which inflates the uncorrected HR. Widen `edt.gap_width`"
        ) + ("." if design.has_comparator else ", or give `edt.delta` and `edt.theta`.")
        yield Notice(code="edt_no_treated_events", message=worded(text, Words.of_design(design, "number")))
    if unknown := [gap for gap in edt.gaps if gap.z is None]:
        consequence = "δ may be longer than it seems" if run else "event-dependent treatment is not ruled out"
        if edt.testable and edt.gaps[-1 - len(run)].z is not None:
            consequence = "this did not affect the choice of δ"
        yield Notice(
            code="edt_gap_not_estimable",
            message=f"Not every gap could be estimated; {consequence}. {unknown[-1].reason} Choose "
            "`edt.gap_width` and `edt.gaps` so that each gap holds events, and the prior period goes back further "
            "than all of them.",
        )
    if len(run) == len(edt.gaps):
        yield Notice(
            code="edt_run_reaches_all_gaps",
            message="Every gap is significant, so δ may be longer than the gaps reach. Raise `edt.gaps` or "
            "`edt.gap_width`.",
        )
    if len({gap.z > 0 for gap in run if gap.z is not None}) > 1:
        yield Notice(
            code="edt_mixed_signs",
            message="The significant gaps point both ways, so one θ describes them poorly. Look at the gaps.",
        )
    if not design.has_comparator and edt.delta and edt.theta and edt.theta.hr is None:
        yield Notice(
            code="correction_not_applied",
            message=f"θ could not be estimated, so the published method made no correction. {edt.theta.reason} "
            "Choose another `edt.delta`, or give `edt.theta` too.",
        )
    if edt.detected and not edt.delta and not design.has_comparator:
        yield Notice(
            code="correction_turned_off",
            message="The gaps show signs of event-dependent treatment, but `edt.delta` is 0, so the published "
            "method made no correction. Leave `edt.delta` out to correct for it.",
        )


def _only_controls_have_events_in_last_gap(strategy: PaperFit, design: Design) -> bool:
    sets = strategy.periods.sets
    events = prior_with_gaps(strategy.periods.timeline, sets, design, 1, design.edt.gap_width).event_counts[:, 1]
    return bool(events[~sets.treated].any() and not events[sets.treated].any())
