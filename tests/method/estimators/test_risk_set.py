import math

import pytest

from tests.method.cohorts import codes, patient, random_patients, result_of, retimed
from tests.method.plain import plain_risk_set


@pytest.mark.parametrize(
    ("seed", "whole", "washout", "windows"),
    [
        (1, True, 20, {}),
        (2, False, 0, {}),
        (3, True, 7, {"prior_window": 30, "post_window": 45}),
        (4, False, 2.5, {"prior_window": 30.7, "post_window": 45.5}),
    ],
)
def test_sweep_equals_the_formulas(seed, whole, washout, windows):
    patients = random_patients(seed, 90, whole, strata=3)
    patients[0]["covariates"]["group"] = patients[1]["covariates"]["group"] = None
    strata = [[each for each in patients if each["covariates"]["group"] == f"g{number}"] for number in range(3)]
    log_hr, se, used = plain_risk_set(strata, washout, **windows)

    found = result_of(
        patients, matching={"exact": ["group"]}, risk_set={"washout": washout}, **windows
    ).estimates.risk_set
    assert (found.perr.log_hr, found.perr.se) == pytest.approx((log_hr, se), abs=1e-9)
    assert (found.treated, found.washout) == (used, washout)


def test_it_owes_nothing_to_the_matching():
    patients = random_patients(5)
    first, second = (result_of(patients, seed=seed, matching={"ratio": seed}).estimates.risk_set for seed in (1, 2))
    assert first == second
    assert first.washout == 50


def test_null_skips_it():
    result = result_of(random_patients(5), risk_set=None)
    assert result.estimates.risk_set is None


def test_with_pauses_it_says_why_there_is_none():
    estimate = result_of(random_patients(5), not_at_risk={"after_events": 3}).estimates.risk_set.perr
    assert (estimate.hr, "`not_at_risk`" in estimate.reason) == (None, True)


@pytest.mark.parametrize(
    ("unit", "code", "has_estimate"),
    [
        (1 / 30, "risk_set_step_too_coarse", True),
        (1 / 365, "risk_set_step_too_coarse", False),
        (86400, "risk_set_step_too_fine", False),
    ],
)
def test_a_step_that_does_not_suit_the_unit_is_named(unit, code, has_estimate):
    result = result_of(retimed(random_patients(6, 300), lambda time: time * unit), edt={"gap_width": 5 * unit})
    assert "`risk_set.step`" in codes(result.warnings)[code].message
    perr = result.estimates.risk_set.perr
    assert perr.hr if has_estimate else "`risk_set.step`" in perr.reason


def test_whole_months_suit_a_step_of_one():
    result = result_of(
        retimed(random_patients(6, 300), lambda time: math.ceil(time / 30)), edt={"gap_width": 1, "gaps": 1}
    )
    assert not [code for code in codes(result.warnings) if code.startswith("risk_set")]


def test_no_prior_events_gives_a_reason():
    perr = result_of([patient(0, 200, 100, [90, 150]), patient(0, 200, None, [10, 150])]).estimates.risk_set.perr
    assert (perr.hr, perr.reason) == (None, "The treated have no events on their prior days.")


@pytest.mark.parametrize(("strata", "warns"), [(1, False), (40, True)])
def test_small_strata_warn(strata, warns):
    result = result_of(random_patients(7, 400, strata=strata), matching={"exact": ["group"]})
    assert result.estimates.risk_set.small_risk_sets == ("risk_set_small_strata" in codes(result.warnings)) == warns
