"""Each check of a study's design speaks when its fault is there and not otherwise, and its remedy finds the truth."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa
import pytest

from perr.analysis import analyse
from tests.method.cohorts import codes, design_with
from tests.method.daily_cohorts import DESIGN, lived

NAMES = {"treatment_name": "torsemide", "comparator_name": "furosemide", "outcome_name": "admissions"}
COMPARATOR = {"compare_with": "comparator"}
WORSENING = {"worsening": 0.0006, "start": 0.0002}
STOPS_AFTER_EVENTS = {"start": 0.001, "stop": 1 / 120, "after_event": 8}
SWITCHES_AFTER_EVENTS = {"start": 0.001, "other": 0.001, "switch": 1 / 240, "after_event": 8}

pytestmark = pytest.mark.slow
cohort_with = cache(lived)


def result_for(cohort, **design):
    return analyse(cohort, design_with(**DESIGN | NAMES | design)).result


def checks_of(result):
    return codes([*result.diagnostics, *result.estimates.within_patient.diagnostics])


def errors_from(truth, estimate):
    return abs(estimate.log_hr - math.log(truth)) / estimate.se


def is_right(result, truth=1):
    return errors_from(truth, result.estimates.within_patient.perr) < 3


def test_a_lasting_worsening_warns_with_both_readings_and_a_signal_settles_it():
    result = result_for(cohort_with(**WORSENING))
    ours, check = result.estimates.within_patient, checks_of(result)["lasting_change"]
    assert (check.status, result.recommendation.use, is_right(result)) == ("warn", "neither", False)
    assert errors_from(1, ours.if_change_lasts) < 3
    for text in (check.message, result.recommendation.summary, result.headline.summary):
        assert f"{ours.perr.hr:.2f}" in text
        assert f"{ours.if_change_lasts.hr:.2f}" in text
    assert "Anything else that began when torsemide did" in result.headline.summary
    assert "`diagnoses`" in codes(result.warnings)["signal_unused"].message
    assert "`visits`" not in codes(result.warnings)["signal_unused"].message

    mended = result_for(cohort_with(**WORSENING), within_patient={"signals": ["diagnoses"]})
    assert (checks_of(mended)["lasting_change"].status, is_right(mended)) == ("pass", True)
    assert "signal_unused" not in codes(mended.warnings)


def test_an_unused_comparator_is_named_and_using_it_cancels_the_worsening():
    cohort = cohort_with(**WORSENING, other=0.0002)
    result, mended = result_for(cohort), result_for(cohort, **COMPARATOR)
    assert "furosemide count as untreated" in codes(result.warnings)["comparator_unused"].message
    assert (is_right(result), is_right(mended), errors_from(1, mended.headline) < 3) == (False, True, True)
    assert checks_of(mended)["lasting_change"].status == "pass"
    assert not {"comparator_unused", "signal_unused"} & codes(mended.warnings).keys()
    assert "comparator_unused" not in codes(result_for(cohort_with()).warnings)


@pytest.mark.parametrize("field", ["treatment_start", "comparator_start"])
def test_with_a_comparator_a_stream_that_comes_before_only_one_treatment_is_named(field):
    cohort = cohort_with(other=0.0006)
    start = cohort.optional_times.get(field, cohort.treatment_start)
    visits = cohort.streams["visits"]
    is_first = np.diff(visits.owners, prepend=-1) != 0
    moved = replace(visits, times=np.fmax(start - 2, cohort.entry + 1)[visits.owners]).where(is_first)
    result = result_for(replace(cohort, streams=cohort.streams | {"referrals": moved}), **COMPARATOR)
    assert "Records of `referrals` rise far more" in codes(result.warnings)["signal_unused"].message


@pytest.mark.parametrize(
    ("course", "status"),
    [
        ({}, "pass"),
        ({"theta": 4, "hr": 0.6}, "pass"),
        ({"theta": 4}, "warn"),
        ({"theta": 4, "hr": 1.5}, "warn"),
        ({"theta": 0.1, "hr": 1.5}, "pass"),
        ({"theta": 0.1, "hr": 0.6}, "warn"),
    ],
)
def test_a_change_before_the_start_passes_only_where_it_would_strengthen_the_conclusion(course, status):
    result = result_for(cohort_with(**course))
    assert (checks_of(result)["lasting_change"].status, is_right(result, course.get("hr", 1))) == (status, True)
    assert ("if it lasted" in result.recommendation.summary) == ("theta" in course)


def test_a_bad_spell_that_passes_warns_and_a_longer_washout_removes_most_of_its_bias():
    cohort = cohort_with(spell=2)
    result, mended = result_for(cohort), result_for(cohort, edt={"gap_width": 30})
    assert result.estimates.within_patient.perr.ci_high < 1
    assert checks_of(result)["earlier_change"].status == "warn"
    assert abs(mended.estimates.within_patient.perr.log_hr) < abs(result.estimates.within_patient.perr.log_hr) / 2
    assert checks_of(result_for(cohort_with(hr=0.4)))["earlier_change"].status == "pass"


def test_unheeded_stops_warn_and_the_time_on_treatment_gives_the_effect():
    cohort = cohort_with(hr=0.4, start=0.001, stop=1 / 60)
    result, mended = result_for(cohort), result_for(cohort, on_treatment={})
    check = checks_of(result)["treatment_stops"]
    assert (check.status, check.fields, is_right(result, 0.4)) == ("warn", ["on_treatment"], False)
    assert (is_right(mended, 0.4), errors_from(0.4, mended.headline) < 3) == (True, True)
    assert [checks_of(mended)[code].status for code in ("treatment_stops", "unequal_follow_up")] == ["pass", "pass"]
    assert checks_of(result_for(cohort_with(stop=1 / 1000)))["treatment_stops"].status == "pass"
    assert not checks_of(result_for(cohort_with()))["treatment_stops"].relevant


def on_treatment(grace=0, pause=0):
    return {"on_treatment": {"grace": grace}, "not_at_risk": {"after_events": pause}}


@pytest.mark.parametrize(
    ("course", "design", "status"),
    [
        (STOPS_AFTER_EVENTS, on_treatment(), "pass"),
        (STOPS_AFTER_EVENTS | {"settling": 4}, on_treatment(), "pass"),
        (STOPS_AFTER_EVENTS | {"burst": 3, "after_event": 1}, on_treatment(), "pass"),
        (STOPS_AFTER_EVENTS | {"burst": 3, "after_event": 1, "supply": 30}, on_treatment(), "pass"),
        (STOPS_AFTER_EVENTS | {"burst": 3}, on_treatment(), "warn"),
        (STOPS_AFTER_EVENTS | {"burst": 3, "supply": 30}, on_treatment(), "warn"),
        (STOPS_AFTER_EVENTS | {"burst": 3}, on_treatment(grace=14), "warn"),
        (STOPS_AFTER_EVENTS | {"burst": 3}, on_treatment(pause=14), "warn"),
        (STOPS_AFTER_EVENTS | {"burst": 3}, on_treatment(grace=30), "pass"),
        (STOPS_AFTER_EVENTS | {"burst": 3}, on_treatment(pause=30), "pass"),
        (SWITCHES_AFTER_EVENTS, COMPARATOR, "pass"),
        (SWITCHES_AFTER_EVENTS | {"burst": 3}, COMPARATOR, "warn"),
        (SWITCHES_AFTER_EVENTS | {"burst": 3}, COMPARATOR | {"not_at_risk": {"after_events": 30}}, "pass"),
    ],
)
def test_ends_that_follow_events_warn_while_bursts_outlast_the_grace_and_the_pause(course, design, status):
    result = result_for(cohort_with(**course), **design)
    assert checks_of(result)["treatment_stops"].status == status
    assert status == "warn" or is_right(result)


def test_a_cohort_that_was_matched_beforehand_warns_and_its_share_undoes_most_of_the_bias():
    whole = cohort_with(count=12000, start=0.0001, theta=6)
    analysis = analyse(whole, design_with(**DESIGN))
    order = np.argsort(analysis.matches.patient)
    sent = whole.of_patients(analysis.matches.patient[order])
    sent = replace(sent, match_set=pa.array(analysis.matches.match_set[order].astype(str)))
    share = np.isnan(sent.treatment_start).sum() / np.isnan(whole.treatment_start).sum()
    result, mended = result_for(sent), result_for(sent, within_patient={"untreated_share": share})
    statuses = [checks_of(each)["sampled_untreated"].status for each in (analysis.result, result, mended)]
    assert statuses == ["pass", "warn", "pass"]
    assert "sampled_untreated" not in result.paper_verdict.concerns
    assert result.estimates.within_patient.perr.hr < mended.estimates.within_patient.perr.hr
    assert is_right(mended)


def with_counts(cohort):
    owner, times = cohort.events.owners, cohort.events.times
    index = np.fmin(cohort.treatment_start, cohort.optional_times.get("comparator_start", np.nan))

    def count(kept):
        return np.bincount(owner, kept, cohort.patient_count)

    first_year = count(times <= cohort.entry[owner] + 365)
    counts = {
        "first_year": first_year,
        "any_in_first_year": first_year.clip(0, 1),
        "first_250_days": count(times <= cohort.entry[owner] + 250),
        "calendar_year": count((times > 600) & (times <= 965)),
        "last_year": count(times > cohort.exit[owner] - 365),
        "year_before_start": count((times < index[owner]) & (times >= index[owner] - 365)),
        "before_start": count(~(times > index[owner])),
        "total": count(times > 0),
        "rate": count(times > 0) / (cohort.exit - cohort.entry),
        "use": np.array(["none", "some", "some", "high"])[first_year.clip(0, 3).astype(int)],
    }
    return replace(cohort, covariates=cohort.covariates | {name: pa.array(each) for name, each in counts.items()})


@pytest.mark.parametrize(
    ("course", "design", "missed"),
    [
        ({}, {}, set()),
        ({"burst": 3, "theta": 4, "settling": 2}, {}, set()),
        ({"start": 0.001, "other": 0.001}, COMPARATOR, {"calendar_year", "first_250_days"}),  # Few wait long to start.
    ],
)
def test_counts_of_the_events_are_flagged_and_traits_are_not(course, design, missed):
    traits = cohort_with(**course).covariates.keys()
    cohort = with_counts(cohort_with(**course))
    result = result_for(cohort, within_patient={"adjust": list(cohort.covariates)}, **design)
    message = checks_of(result)["covariate_from_events"].message
    assert {
        name for name in cohort.covariates if f"`{name}`" in message
    } - missed == cohort.covariates.keys() - traits - missed
    assert result.recommendation.use == "neither"


def test_no_message_advises_a_flagged_covariate_and_a_count_before_entry_is_safe():
    cohort = cohort_with(theta=6)
    cohort = replace(cohort, covariates={"z": cohort.covariates["z"]})
    counted = with_counts(cohort)
    result = result_for(counted)
    assert max(abs(row.smd) for row in result.matching.balance.after) > 0.5
    messages = " ".join(each.message for each in [*checks_of(result).values(), *result.warnings])
    assert not [name for name in counted.covariates.keys() - {"z"} if f"`{name}`" in messages]

    mended = result_for(cohort_with(theta=6), within_patient={"adjust": ["year_before_entry", "frailty", "age"]})
    assert (checks_of(mended)["covariate_from_events"].status, is_right(mended)) == ("pass", True)


def test_subgroups_by_a_count_of_the_events_bring_a_warning():
    cohort = with_counts(cohort_with())
    message = codes(result_for(cohort, subgroups=["z", "use"]).warnings)["subgroup_from_events"].message
    assert "count admissions" in message
    assert "Leave out `use`," in message
    assert "subgroup_from_events" not in codes(result_for(cohort, subgroups=["z"]).warnings)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_no_check_objects_to_a_sound_comparator_study_time_after_time(share):
    course = {"start": 0.0016 * share, "other": 0.0016 * (1 - share), "theta": 3, "other_theta": 3}
    results = [result_for(lived(seed, **course), **COMPARATOR) for seed in range(8)]
    concerns = [code for each in results for code, check in checks_of(each).items() if check.status in ("warn", "fail")]
    assert max(map(concerns.count, concerns), default=0) <= 2
    assert not any(each.warnings for each in results)
    sound = [each for each in results if each.verdict.status == each.estimates.within_patient.verdict.status == "pass"]
    assert {each.recommendation.use for each in sound} == {"within_patient"}


def test_subgroups_and_the_grid_equal_comparator_studies_of_their_own():
    cohort, design = cohort_with(other=0.0006, stop=0.01), COMPARATOR | {"on_treatment": {"grace": 7}}
    result = result_for(cohort, subgroups=["z"], sensitivity={"windows": [100], "washouts": [25]}, **design)
    alone = result_for(cohort.of_patients(np.flatnonzero(cohort.covariates["z"].to_numpy() == 1)), **design)
    level = result.subgroups[0].levels[1]
    assert [level.paper.hr, level.within_patient.hr] == pytest.approx(
        [alone.headline.hr, alone.estimates.within_patient.perr.hr]
    )
    (row,) = (each for each in result.sensitivity.corrected if (each.value, each.index_day) == (10, "post"))
    shorter = result_for(cohort, prior_window=100, post_window=100, index_day="post", **design)
    assert row.perr.hr == pytest.approx(shorter.headline.hr)
    narrower = result_for(cohort, edt={"gap_width": 5}, **design)
    assert result.sensitivity.within_patient[0].perr.hr == pytest.approx(narrower.estimates.within_patient.perr.hr)
    assert {each.varied for each in result.sensitivity.corrected} == {"gap_width"}


def test_a_level_with_a_handful_on_the_comparator_has_no_estimate():
    cohort = cohort_with(rate=0.02, other=0.0006)
    others = np.flatnonzero(~np.isnan(cohort.optional_times["comparator_start"]))
    rare = np.arange(cohort.patient_count) % 2 + 0.0
    rare[others] = np.arange(len(others)) < 6
    cohort = replace(cohort, covariates=cohort.covariates | {"rare": pa.array(rare)})
    common, few = result_for(cohort, subgroups=["rare"], **COMPARATOR).subgroups[0].levels
    assert [each.hr is None for each in (common.paper, common.within_patient, few.paper, few.within_patient)] == [
        *(False, False),
        *(True, True),
    ]


def test_a_comparator_study_is_given_no_advice_that_it_cannot_follow():
    cohort = cohort_with(count=600, theta=0, other=0.002, worsening=0.0006, stop=0.1)
    result = result_for(cohort, **COMPARATOR, on_treatment={})
    assert "edt_no_treated_events" in codes(result.warnings)
    failing = [each for each in checks_of(result).values() if each.status in ("warn", "fail")]
    said = " ".join([result.recommendation.summary, *(each.message for each in [*failing, *result.warnings])])
    for advice in ("`edt.delta`", "the correction", "untreated", "a comparator treatment", "matching.ratio", "$"):
        assert advice not in said
