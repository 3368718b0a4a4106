"""The verdicts on cohorts whose faults are known. benchmarks/hospital_study.py measures how often they are right."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

from perr.method.diagnostics.who_starts import RUN_UP, run_up_status
from perr.method.fit.wald import wald_estimate
from perr.method.summaries.recommendation import recommendation
from perr.method.within_patient.fit import WithinPatientFit
from perr.result import Estimate, Result, Verdict, WashoutTrial
from perr.result.wording import Words
from tests.method.cohorts import codes, design_with, random_patients, result_of
from tests.method.hospital import analysed, hospital, keeping_events, result_in, with_events


def concerns(result):
    return set(result.paper_verdict.concerns), set(result.estimates.within_patient.verdict.concerns)


def test_the_placebo_test_shows_the_papers_bias_where_events_trigger_treatment():
    result = result_in("triggered")
    assert result.placebo.hr > 1.05 + 3 * result.placebo.mcse
    assert {"placebo_bias", "placebo_coverage"} <= concerns(result)[0]
    # With a true null after a rise, the within-patient estimate is in doubt too, and must not be offered instead.
    assert "within-patient" not in codes(result.diagnostics)["placebo_bias"].message
    assert result.verdict == result.paper_verdict
    assert result.matching.stability.repeats == 10
    assert result.matching.stability.headline.min <= result.headline.hr <= result.matching.stability.headline.max
    assert Result.model_validate_json(result.model_dump_json()) == result


def test_the_placebo_test_is_quiet_where_they_do_not():
    assert not {"placebo_bias", "placebo_coverage"} & concerns(result_in("plain"))[0]


def test_choosing_high_users_fails_both_and_the_named_washout_passes():
    cohort, design = hospital("high-users")
    result = analysed(cohort, design)
    ours, message = result.estimates.within_patient, codes(result.diagnostics)["run_up"].message
    assert (result.paper_verdict.status, ours.verdict.status, result.recommendation.use) == ("fail", "fail", "neither")
    shortest = next(trial for trial in ours.longer_washouts if run_up_status(trial.run_up) == "pass")
    assert f"The shortest washout tried that passes is {shortest.washout:g}" in message
    again = analysed(cohort, design, edt={"gap_width": shortest.gap_width})
    assert again.estimates.within_patient.perr == shortest.perr
    assert codes(again.diagnostics)["run_up"].status == "pass"


@pytest.mark.parametrize(
    ("run_ups", "hrs", "remedy"),
    [
        ([1, 1], [0.9, 0.91], "passes is 100 days: set `edt.gap_width` to 20, for a within-patient HR of 0.90"),
        ([2, 1, 1, 1], [0.5, 0.7, 1, 1.02], "150 days (`edt.gap_width` 30), but the estimate stops moving only at 200"),
        ([2, 1, 1], [0.5, 0.7, 1], "150 days (`edt.gap_width` 30), but the estimate was not seen to stop moving"),
        ([2, 2], [0.5, 0.5], "No longer washout that was tried passes"),
    ],
)
def test_the_remedy_names_where_the_estimate_settles(run_ups, hrs, remedy):
    def estimate(hr):
        return wald_estimate(np.log(hr), 0.1, 0.95)

    trials = [
        WashoutTrial(washout=5 * width, gap_width=width, perr=estimate(hr), run_up=estimate(run_up))
        for width, hr, run_up in zip((20, 30, 40, 60), hrs, run_ups, strict=False)
    ]
    fit = WithinPatientFit(estimate(0.5), estimate(2), longer_washouts=trials)
    words = Words.of_design(design_with(time_unit="days"), "number")
    inputs = SimpleNamespace(within_patient=fit, words=words, is_main=True, cohort=SimpleNamespace(covariates={}))
    assert remedy in RUN_UP.grade(inputs).message


def test_a_triggering_event_that_lands_just_after_the_start_fails_both():
    cohort, design = hospital("bursts-same-day")
    assert "pile_up_after_start" not in concerns(analysed(cohort, design))[1]
    timed = with_events(cohort, times=cohort.events.times + 0.5)
    for result in (analysed(cohort, design, index_day="post"), analysed(timed, design)):
        assert all("pile_up_after_start" in each for each in concerns(result))
        assert result.recommendation.use == "neither"


def test_an_adjustment_that_nobody_has_is_named_and_a_vanishing_one_equals_its_rescaling():
    patients = random_patients(1, 300)

    def adjusted_for(value):
        changed = [each | {"covariates": {"x": value(each["covariates"]["age"])}} for each in patients]
        return result_of(changed, within_patient={"adjust": ["x"]}).estimates.within_patient.perr

    assert "a value for all of `x`" in adjusted_for(lambda _: None).reason
    assert adjusted_for(lambda age: age * 1e-311).log_hr == pytest.approx(adjusted_for(float).log_hr, abs=1e-7)


def test_a_hidden_indication_counts_against_both_and_its_figure_is_nearer_the_truth():
    result = analysed(*hospital("hidden-indication"))
    assert all("hidden_indication" in each for each in concerns(result))
    assert result.recommendation.use == "neither"
    ours = result.estimates.within_patient
    assert ours.if_hidden_indication.hr < ours.perr.hr / 1.05


def test_an_effect_that_stands_on_both_readings_is_still_recommended():
    result = analysed(*hospital("hidden-indication", hr=0.5))
    check = codes(result.diagnostics)["hidden_indication"]
    assert (check.status, result.recommendation.use, result.recommendation.conclusion) == (
        "pass",
        "within_patient",
        "lower",
    )
    assert "not so far as to change the conclusion" in check.message
    assert "within-patient estimate passes" in codes(result.diagnostics)["estimator_disagreement"].message


def test_deaths_that_staggered_entry_hides_count_against_the_papers_estimate_alone():
    paper, ours = concerns(analysed(*hospital("death-after-events")))
    assert "unequal_follow_up" in paper - ours


def test_recorded_deaths_are_counted_and_checked():
    cohort, design = hospital("plain")
    dies = np.where(np.arange(cohort.patient_count) % 5 == 0, cohort.treatment_start + 149, np.nan)
    result = analysed(replace(cohort, optional_times={"death_time": dies}), design, within_patient=None)
    assert result.deaths.control == 0
    assert result.deaths.treated == pytest.approx(0.15 * result.matching.treated, rel=0.25)
    check = codes(result.diagnostics)["unequal_follow_up"]
    assert (check.status, check.value > 0.95) == ("warn", True)
    assert result_in("plain").deaths is None


def test_first_events_only_fail_both():
    cohort, design = hospital("plain")
    result = analysed(keeping_events(cohort, np.diff(cohort.events.owners, prepend=-1) > 0), design)
    assert codes(result.diagnostics)["first_events_only"].status == "fail"
    assert result.recommendation.use == "neither"
    rare = analysed(*hospital("plain", hospital={"event_rate": 0.00001}))
    assert codes(rare.diagnostics)["first_events_only"].status == "pass"


@pytest.mark.parametrize("repeats_removed", [False, True])
def test_times_by_month_warn(repeats_removed):
    cohort, design = hospital("plain")
    cohort = with_events(cohort, times=30 * np.ceil(cohort.events.times / 30))
    if repeats_removed:
        cohort = keeping_events(cohort, np.diff(cohort.events.times + 1e6 * cohort.events.owners, prepend=-1) != 0)
    assert all("coarse_times" in each for each in concerns(analysed(cohort, design)))


def test_copied_rows_are_not_coarse_times():
    cohort, design = hospital("plain")
    result = analysed(keeping_events(cohort, np.repeat(np.arange(cohort.event_count), 2)), design)
    assert codes(result.diagnostics)["coarse_times"].status == "pass"


def test_stays_that_count_as_time_at_risk_are_noticed_with_or_without_ends():
    cohort, design = hospital("stays")
    with_ends = analysed(cohort, design, not_at_risk={})
    assert "`not_at_risk.during_events`" in codes(with_ends.warnings)["event_ends_unused"].message
    assert all("time_not_at_risk" in each for each in concerns(with_ends))
    assert "events_never_close" in codes(analysed(with_events(cohort, ends=None), design, not_at_risk={}).warnings)
    assert not {"event_ends_unused", "events_never_close"} & codes(analysed(cohort, design).warnings).keys()
    assert "events_never_close" not in codes(result_in("plain").warnings)


def test_an_imbalance_is_named_and_adjusting_for_it_mends_it():
    cohort, design = hospital("covariate-trend")
    design = design.model_copy(update={"matching": hospital("plain", patients=2)[1].matching})
    check = codes(analysed(cohort, design).estimates.within_patient.diagnostics)["weighted_balance"]
    assert (check.status, "`age`" in check.message) == ("warn", True)
    assert "weighted_balance" not in concerns(analysed(cohort, design, within_patient={"adjust": ["age"]}))[1]


def test_a_covariate_that_all_but_decides_treatment_gives_extreme_weights():
    cohort, design = hospital("plain")
    position = np.arange(cohort.patient_count)
    early = cohort.treatment_start - cohort.entry < 60
    cohort = replace(cohort, treatment_start=np.where(early, np.nan, cohort.treatment_start))
    sure = pa.array(np.where(np.isnan(cohort.treatment_start), 0.0, 1 + position % 2))
    cohort = replace(cohort, exit=np.fmin(cohort.exit, cohort.treatment_start + 99), covariates={"sure": sure})
    design = design.model_copy(update={"matching": design_with().matching})
    plain, adjusted = (
        codes(analysed(cohort, design, within_patient={"adjust": adjust}).estimates.within_patient.diagnostics)
        for adjust in ([], ["sure"])
    )
    assert adjusted["extreme_weights"].value < plain["extreme_weights"].value / 2


def with_a_waning_effect(**changes):
    cohort, design = hospital("plain", **changes)
    since = cohort.events.times - cohort.treatment_start[cohort.events.owners]
    spared = (since > 0) & (since <= 40) & (np.arange(cohort.event_count) % 4 > 0)
    return analysed(keeping_events(cohort, ~spared), design)


def test_an_effect_that_wanes_is_mentioned_and_called_biased_where_many_comparators_are_soon_treated():
    for start_rate, is_biased in ((0.002, True), (0.0005, False)):
        result = with_a_waning_effect(hospital={"start_rate": start_rate})
        check = codes(result.estimates.within_patient.diagnostics)["changing_effect"]
        assert (check.status, "wanes" in check.message, "biased" in check.message) == ("warn", True, is_biased)


def test_an_effect_that_wanes_lets_neither_estimate_pass_and_the_advice_is_caution():
    result = with_a_waning_effect()
    assert all("changing_effect" in each for each in concerns(result))
    assert (result.recommendation.use, result.recommendation.verdict.status) == ("within_patient", "warn")
    assert "wanes" in result.recommendation.summary


def test_a_step_longer_than_a_gap_warns():
    assert "unsuited_step" in concerns(analysed(*hospital("plain"), within_patient={"step": 14}))[1]


def test_the_headline_chooses_the_verdict_and_no_released_check_goes_away():
    paper, ours = (result_of(random_patients(1, 400), headline=name) for name in ("paper", "within_patient"))
    assert (ours.headline.estimator, ours.headline.hr) == ("within_patient", ours.estimates.within_patient.perr.hr)
    assert (ours.verdict, ours.paper_verdict) == (ours.estimates.within_patient.verdict, paper.verdict)
    assert codes(paper.diagnostics).keys() < codes(ours.diagnostics).keys()
    assert "not peer reviewed" in ours.headline.summary


def test_with_no_controls_the_within_patient_headline_still_stands():
    treated = [
        each for each in random_patients(1, 600) if each["entry"] < (each["treatment_start"] or 0) < each["exit"]
    ]
    result = result_of(treated, headline="within_patient", placebo_draws=2, sensitivity={"windows": []})
    assert result.headline.se is not None
    assert (result.paper_estimate.hr, result.paper_verdict.status) == (None, "fail")
    assert "Every eligible patient is treated" in codes(result.warnings)["nobody_matched"].message
    assert result.attrition[-1].remaining == 0


@pytest.mark.parametrize(
    ("paper", "ours", "use"),
    [
        *[(paper, "pass", "within_patient") for paper in ("warn", "fail")],
        *[(paper, "warn", "within_patient") for paper in ("warn", "fail")],
        *[("pass", ours, "paper") for ours in ("pass", "warn", "fail", None)],
        *[("warn", ours, "paper") for ours in ("fail", None)],
        *[("fail", ours, "neither") for ours in ("fail", None)],
    ],
)
def test_which_to_use(paper, ours, use):
    def verdict(status):
        return Verdict(status=status, summary="", concerns=[])

    within_patient = ours and result_in("plain").estimates.within_patient.model_copy(update={"verdict": verdict(ours)})
    found = recommendation(Estimate(), verdict(paper), within_patient, design_with(), None)
    assert found.use == use
    assert ("caution" in found.summary) == ({"paper": paper, "within_patient": ours}.get(use) == "warn")
