"""The hospital-like generator gives the rates that it is asked for."""

import numpy as np
import pytest

from perr.errors import InvalidInputError
from perr.limits import Limits
from perr.simulation.hospital_scenarios import SOUND
from perr.simulation.request import StudyRequest, check_study
from perr.simulation.study import run_chunk, summarise_study
from tests.method.hospital import analysed, hospital

ALIKE = {"patients": 20_000, "frailty_variance": 0, "alpha1": 0, "alpha2": 0, "z_on_events": 0, "z_on_treatment": 0}


def test_rates_of_events_starts_and_deaths():
    cohort, _ = hospital("plain", **ALIKE, hr=0.5, death_rate=0.001, death_hr=3, tau_min=500, tau_max=500)
    untreated_until = np.fmin(cohort.treatment_start, cohort.exit)
    off, on = (untreated_until - cohort.entry).sum(), (cohort.exit - untreated_until).sum()
    on_treatment = cohort.events.times > cohort.treatment_start[cohort.events.owners]
    treated, died = ~np.isnan(cohort.treatment_start), cohort.exit - cohort.entry < 500
    counts = np.array([each.sum() for each in (~on_treatment, on_treatment, treated, died & ~treated, died & treated)])
    expected = np.array([0.004 / 1.7 * off, 0.002 / 1.7 * on, 0.0005 * off, 0.001 * off, 0.003 * on])
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_the_start_model_recovers_the_triggering():
    cohort, design = hospital("bursts-same-day", **ALIKE | {"patients": 6000}, theta=3)
    recency = analysed(cohort, design).estimates.within_patient.start_model.recency
    for term, truth in zip(recency, [1, 1, 3, 3, 3, 45], strict=True):
        assert abs(term.log_hr - np.log(truth)) < 4 * term.se


def test_stays_have_their_lengths_and_hold_no_event():
    cohort, _ = hospital("stays")
    lengths, on_treatment = (
        cohort.events.ends - cohort.events.times,
        cohort.events.times > cohort.treatment_start[cohort.events.owners],
    )
    assert [lengths[~on_treatment].mean(), lengths[on_treatment].mean()] == pytest.approx([21, 7], rel=0.06)
    assert (cohort.events.times[1:] > cohort.events.ends[:-1])[np.diff(cohort.events.owners) == 0].all()


def test_a_launch_day_and_an_indication_limit_who_starts():
    assert np.nanmin(hospital("late-launch")[0].treatment_start) == 601
    cohort, _ = hospital("recorded-indication")
    assert np.isnan(cohort.treatment_start[cohort.covariates["indicated"].to_numpy() == 0]).all()
    assert "indicated" not in hospital("hidden-indication")[0].covariates


def test_every_scenario_can_be_studied():
    request = StudyRequest.model_validate(
        {"table": "hospital", "parameters": {"patients": 300}, "design": {"placebo_draws": 1}, "replicates": 2}
    )
    check_study(request, Limits())
    study = summarise_study(request, [run_chunk(request, chunk) for chunk in range(len(SOUND) + 4)])
    assert len(SOUND) == 18
    for scenario in study.scenarios:
        assert scenario.failed == 0
        assert [key for key, each in scenario.estimators.items() if each.verdict] == ["corrected", "within_patient"]
        shares = scenario.estimators["within_patient"].verdict
        assert shares.silent_misses.value <= shares.passed.value <= 1 - shares.failed.value


def test_a_change_keeps_the_rest_of_the_scenario_and_an_idle_one_is_refused():
    (scenario,) = StudyRequest.model_validate(
        {"scenario": "hospital/stays", "parameters": {"hospital": {"burst": 2}}}
    ).scenarios()
    assert (scenario.parameters.hospital.burst, scenario.parameters.hospital.stay) == (2, 21)
    with pytest.raises(InvalidInputError, match=r"parameters\.beta0"):
        check_study(StudyRequest.model_validate({"scenario": "stays", "parameters": {"beta0": -5}}), Limits())
