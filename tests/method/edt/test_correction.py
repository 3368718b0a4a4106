import math

import numpy as np
import pytest

from perr.analysis import analyse
from tests.method.cohorts import codes, cohort_of, design_with, patient, random_patients, result_of

GIVEN = {"use_given_sets": True}


def moved_index(events, theta, delta=10, **design):
    pair = [patient(0, 200, 100, [95], match_set=1), patient(0, 200, None, events, match_set=1)]
    matches = analyse(
        cohort_of(pair), design_with(matching=GIVEN, edt={"delta": delta, "theta": theta}, **design)
    ).matches
    assert matches.corrected_index_time[matches.treated] == 100
    return matches.corrected_index_time[~matches.treated].item()


@pytest.mark.parametrize(
    ("events", "theta", "expected"),
    [
        pytest.param([50, 60], 2, 90, id="the paper's section 2.1.3"),
        pytest.param([50, 102], 0.5, 108, id="the paper's supplement 2"),
        pytest.param([50, 90], 2, 95, id="a recent event pulls the index only part of the way"),
        pytest.param([50, 100], 2, 100, id="an event at the index is the last one"),
        pytest.param([50, 100], 0.5, 110, id="an event at the old index is overtaken"),
        pytest.param([101], 0.5, 100, id="a later event does nothing"),
        pytest.param([], 4, 100, id="no events"),
        pytest.param([50], 1, 100, id="theta of one"),
    ],
)
def test_equation_4(events, theta, expected):
    assert moved_index(events, theta) == pytest.approx(expected, abs=1e-12)


def test_events_before_the_prior_window_move_the_index_too():
    assert moved_index([10], 2, prior_window=20) == 90


@pytest.mark.parametrize(("overshoot", "treated_kept"), [("drop_pair", 1), ("drop_control", 2)])
def test_a_control_whose_index_reaches_its_exit_is_dropped(overshoot, treated_kept):
    patients = [
        patient(0, 200, 100, match_set="lost"),
        patient(0, 105, None, [50], match_set="lost"),
        patient(0, 200, 100, match_set="half"),
        patient(0, 104, None, [50], match_set="half"),
        patient(0, 106, None, [50], match_set="half"),
    ]
    design = design_with(matching=GIVEN, edt={"delta": 10, "theta": 0.5, "overshoot": overshoot})
    analysis = analyse(cohort_of(patients), design)
    kept = ~np.isnan(analysis.matches.corrected_index_time)
    assert (kept & analysis.matches.treated).sum() == treated_kept
    assert analysis.matches.patient[kept & ~analysis.matches.treated].tolist() == [4]
    assert analysis.result.attrition[-1].remaining == treated_kept + 1
    assert codes(analysis.result.diagnostics)["correction_dropped"].value == 0.5


def test_giving_the_delta_and_theta_that_were_found_changes_nothing():
    patients = random_patients(1, 800)
    found = result_of(patients)
    assert found.edt.detected
    with_delta = result_of(patients, edt={"delta": found.edt.delta})
    with_both = result_of(patients, edt={"delta": found.edt.delta, "theta": found.edt.theta.hr})
    assert with_delta.edt.theta == found.edt.theta
    assert with_delta.estimates.corrected == with_both.estimates.corrected == found.estimates.corrected
    assert with_both.edt.theta.log_hr == math.log(found.edt.theta.hr)
    assert (with_delta.edt.delta_given, with_delta.edt.theta_given) == (True, False)


def test_delta_of_zero_turns_the_correction_off_and_says_so():
    result = result_of(random_patients(1, 800), edt={"delta": 0})
    assert (result.estimates.corrected, result.headline.estimator) == (None, "ag")
    assert "correction_turned_off" in codes(result.warnings)
    assert "is not corrected for" in result.headline.summary


def test_a_delta_as_long_as_the_prior_period_gives_no_theta():
    result = result_of(random_patients(1, 300), prior_window=60, edt={"delta": 60})
    assert result.estimates.corrected is None
    assert "no follow-up" in codes(result.warnings)["correction_not_applied"].message
    assert result.verdict.status == "fail"
