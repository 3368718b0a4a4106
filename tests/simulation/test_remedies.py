"""Worsening, other streams, a second drug, stopping and amounts come at the rates asked for, and can be studied."""

import numpy as np
import pytest

from perr.errors import InvalidInputError
from perr.limits import Limits
from perr.simulation.replicate import Replicate, draw_replicate
from perr.simulation.request import StudyRequest, check_study
from perr.simulation.scenarios import scenarios, tables
from perr.simulation.summary import summarise
from tests.method.hospital import hospital
from tests.simulation.test_generator import assert_poisson
from tests.simulation.test_hospital import ALIKE
from tests.simulation.test_study import run

EVENT_RATE = 0.004 / 1.7


def alike(name, **changes):
    return hospital(name, **ALIKE | {"patients": 8000}, hospital=changes)[0]


def first(cohort, name):
    stream, days = cohort.streams[name], np.full(cohort.patient_count, np.inf)
    np.minimum.at(days, stream.owners, stream.times)
    return days


def within(cohort, after, until, name="events"):
    """The records, and the days observed, in each patient's (after, until]."""
    stream = cohort.streams[name]
    records = ((stream.times > after[stream.owners]) & (stream.times <= until[stream.owners])).sum()
    return records, np.nansum((np.minimum(until, cohort.exit) - np.maximum(after, cohort.entry)).clip(0))


def assert_event_rate(cohort, after, until, factor):
    events, days = within(cohort, after, until)
    assert events > 100
    assert_poisson(events, factor * EVENT_RATE * days)


@pytest.mark.parametrize(
    ("name", "digest", "seed"),
    [
        ("decline", "2783b38c8358aa9e", 368162062143740),
        ("palliative", "3e8d11ae52d857b1", 1426629721280306),
        ("stays", "b26719e522918d40", 1160985373786718),
    ],
)
def test_a_seed_gives_the_cohort_that_release_3d859b1_gave(name, digest, seed):
    cohort, design = hospital(name)
    assert (cohort.sha256[:16], design.seed) == (digest, seed)


def test_a_worsening_raises_events_starts_visits_and_each_control_by_its_factor():
    cohort = alike("coded-decline")
    well_until = np.minimum(first(cohort, "diagnoses") - 1, cohort.exit)
    assert_poisson(len(cohort.streams["diagnoses"]), 0.0006 * (well_until - cohort.entry).sum())
    assert_event_rate(cohort, cohort.entry, well_until, 1)
    assert_event_rate(cohort, well_until, cohort.exit, 3)
    untreated_and_worse = (np.fmin(cohort.treatment_start, cohort.exit) - well_until).clip(0).sum()
    assert_poisson((cohort.treatment_start > well_until).sum(), 0.01 * untreated_and_worse)
    for name, factor in {"visits": 4, "control_1": 1, "control_5": 3 ** (4 / 7), "control_8": 3}.items():
        well, worse = (
            np.divide(*within(cohort, *span, name)) for span in ((cohort.entry, well_until), (well_until, cohort.exit))
        )
        # Records on one day count once, which costs frequent visits a tenth.
        assert worse / well == pytest.approx(factor, rel=0.15 if name == "visits" else 0.08)


def test_a_worsening_builds_up_and_kills():
    cohort = alike("gradual-decline", decline_recorded=1)
    before = first(cohort, "diagnoses") - 1
    assert_event_rate(cohort, before, before + 30, np.mean(4 ** (np.arange(1, 31) / 90)))
    assert_event_rate(cohort, before + 90, cohort.exit, 4)
    assert_poisson((cohort.death_time > before + 90).sum(), 0.004 * within(cohort, before + 90, cohort.exit)[1])
    assert not (cohort.death_time <= before).any()


def test_a_terminal_decline_is_the_last_120_days():
    cohort = hospital("terminal-decline", **ALIKE | {"patients": 8000, "hr": 1})[0]
    death = cohort.death_time
    assert_poisson((death == cohort.exit).sum(), (cohort.exit - cohort.entry).sum() / 500)
    assert_event_rate(cohort, death - 120, death, 3)
    assert_event_rate(cohort, cohort.entry, death - 120, 1)


def test_a_discharge_brings_on_starts_and_its_effect_passes():
    cohort = alike("after-discharge")
    discharges, discharged = cohort.streams["diagnoses"], first(cohort, "diagnoses")
    assert_poisson(len(discharges), 0.003 * (cohort.exit - cohort.entry).sum())
    waited = cohort.treatment_start - discharged
    assert_poisson(((waited >= 0) & (waited < 3)).sum(), (1 - 0.92**3) * np.isfinite(discharged).sum())
    once = np.where(np.diff(discharges.offsets) == 1, discharged, np.nan)
    assert_event_rate(cohort, once - 1, once + 59, 1 + np.mean((59 / 60) ** np.arange(60)))
    assert_event_rate(cohort, once + 240, cohort.exit, 1)


def test_a_visit_brings_on_starts_for_a_week():
    cohort = alike("steady", visit_theta=3)
    visits, start = cohort.streams["visits"], np.fmin(cohort.treatment_start, cohort.exit)
    following = np.where(np.diff(visits.owners, append=-1) == 0, np.roll(visits.times, -1), np.inf)
    last_day = np.minimum(np.minimum(visits.times + 7, following - 1), start[visits.owners])
    starts = ((cohort.treatment_start[visits.owners] == last_day) & (last_day >= visits.times)).sum()
    assert_poisson(starts, 0.0015 * (last_day - visits.times + 1).clip(0).sum())


def test_the_second_drug_is_started_as_often_and_does_nothing():
    cohort = hospital("two-drugs", **ALIKE | {"patients": 8000, "hr": 0.5}, hospital={"decline_on_events": 1})[0]
    second = cohort.optional_times["comparator_start"]
    assert not (np.isfinite(second) & np.isfinite(cohort.treatment_start)).any()
    assert np.isfinite(second).sum() == pytest.approx(cohort.treated_count, rel=0.1)
    assert_event_rate(cohort, second, cohort.exit, 1)
    assert_event_rate(cohort, cohort.treatment_start, cohort.exit, 0.5)


def test_the_effect_ends_with_the_treatments_last_day():
    cohort = alike("stopping")
    start, end = cohort.treatment_start, cohort.optional_times["treatment_end"]
    assert_poisson((end > start).sum(), within(cohort, start, np.fmin(end, cohort.exit))[1] / 60)
    assert_event_rate(cohort, start, np.fmin(end, cohort.exit), 0.6)
    assert_event_rate(cohort, end, cohort.exit, 1)


@pytest.mark.parametrize(("tail", "median"), [({"amount_log_sd": 1}, np.exp(-0.5)), ({"amount_pareto": 4}, 0.892)])
def test_amounts_have_their_mean_and_their_tail(tail, median):
    cohort = alike("costs", **tail)
    amounts, on_treatment = cohort.events.amounts, cohort.events.times > cohort.treatment_start[cohort.events.owners]
    found = amounts[~on_treatment].mean(), np.median(amounts[~on_treatment]), amounts[on_treatment].mean()
    assert found == pytest.approx((1000, 1000 * median, 800), rel=0.1)


def test_a_sample_keeps_all_the_treated_and_a_count_is_of_the_first_year():
    sample, whole = alike("sampled-untreated"), alike("sampled-untreated", untreated_kept=1, events_counted=365)
    assert sample.treated_count == whole.treated_count
    assert_poisson(sample.patient_count - sample.treated_count, (whole.patient_count - whole.treated_count) / 10)
    assert whole.covariates["event_count"].to_numpy().sum() == within(whole, whole.entry, whole.entry + 365)[0]


def test_further_records_and_a_remedy_change_no_patient():
    plain = hospital("coded-decline")[0]
    assert draw_replicate(scenarios()["hospital/coded-decline/signals"], 0, 0)[0].sha256 == plain.sha256
    other = hospital("coded-decline", hospital={"negative_controls": 0, "amount_mean": 5, "decline_recorded": 0.5})[0]
    assert np.array_equal(other.events.times, plain.events.times)
    assert np.array_equal(other.streams["visits"].times, plain.streams["visits"].times)


def test_a_wrong_pass_is_an_untrue_conclusion_or_an_unclear_one_that_no_reading_covers():
    def is_wrong(interval, lasting=(None, None), status="pass"):
        replicate = Replicate(
            estimates={"within_patient": (1, *interval)},
            if_change_lasts=(1, *lasting),
            verdicts={"within_patient": status},
        )
        found = summarise(scenarios()["hospital/sudden-decline-benefit"], [replicate])  # The truth is 0.6.
        return found.estimators["within_patient"].verdict.wrong_passes.value

    assert [is_wrong((0.7, 0.9)), is_wrong((0.5, 1.1)), is_wrong((0.9, 1.2), (0.5, 0.8))] == [0, 0, 0]
    assert [is_wrong((1.1, 1.4), (0.5, 0.8)), is_wrong((0.9, 1.2), (0.7, 0.8)), is_wrong((0.9, 1.2))] == [1, 1, 1]
    assert is_wrong((1.1, 1.4), status="warn") == 0


@pytest.mark.slow
def test_every_scenario_and_remedy_can_be_studied():
    fields = {"table": "remedies", "parameters": {"patients": 600}, "design": {"placebo_draws": 0}, "replicates": 1}
    check_study(StudyRequest.model_validate(fields), Limits())
    studied = run(**fields).scenarios
    assert len(studied) == len(tables()["remedies"]) == 30
    for scenario in studied:
        compared = scenario.design.has_comparator
        with_verdict = [key for key, each in scenario.estimators.items() if each.verdict]
        assert with_verdict == ["ag" if compared else "corrected", "within_patient"]
        assert ("risk_set" in scenario.estimators, "corrected" in scenario.estimators) == (not compared,) * 2
        assert (scenario.failed, scenario.if_change_lasts.failed) == (0, 0)
        assert bool(scenario.amount and scenario.amount.mean) == ("costs" in scenario.name)
        assert bool(scenario.calibrated and scenario.calibrated.mean) == ("negative-controls" in scenario.name)


@pytest.mark.parametrize(
    ("changes", "where"),
    [
        ({"design": {"compare_with": "comparator"}}, "design.compare_with"),
        ({"design": {"on_treatment": {}}}, "design.on_treatment"),
        ({"design": {"outcome": "visits"}}, "design.outcome"),
        ({"design": {"amount": "given"}}, "design.amount"),
        ({"design": {"within_patient": {"signals": ["diagnoses"]}}}, "design.within_patient.signals[0]"),
        ({"parameters": {"hospital": {"stop_after_event": 8}}}, "parameters.hospital.stop_after_event"),
    ],
)
def test_what_the_cohorts_cannot_serve_is_refused(changes, where):
    with pytest.raises(InvalidInputError) as caught:
        check_study(StudyRequest.model_validate({"scenario": "steady"} | changes), Limits())
    assert [problem.where for problem in caught.value.problems] == [where]


def test_a_cohort_with_nobody_left_is_a_counted_failure():
    nobody = {"patients": 20, "hospital": {"start_rate": 0, "untreated_kept": 0}}
    (found,) = run(scenario="steady", parameters=nobody, replicates=1).scenarios
    assert found.failed == 1
