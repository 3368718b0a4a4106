import numpy as np
import pytest
from scipy import optimize, stats

from perr.design import Design
from perr.errors import NotAnalysableError
from perr.method.calibration import calibrate, design_differences, fit_systematic_error
from perr.method.fit.wald import wald_estimate
from perr.result import Estimate

TARGET = wald_estimate(-0.5, 0.1, 0.95)


def controls(log_hrs, se=0.1):
    return {f"control {number}": wald_estimate(log_hr, se, 0.95) for number, log_hr in enumerate(log_hrs)}


def test_equal_errors_have_a_closed_form():
    found = calibrate(TARGET, controls([0.0, 0.1, 0.3, 0.5, 0.6]), 0.95)
    sd = np.sqrt(0.052 - 0.01)
    error = found.systematic_error
    assert (error.mean, error.sd) == pytest.approx((0.3, sd), abs=1e-7)
    assert error.expected_absolute == pytest.approx(stats.foldnorm.mean(0.3 / sd, scale=sd), abs=1e-7)
    assert error.status == "fail"
    calibrated = stats.norm(-0.8, np.sqrt(0.052))
    assert np.log([found.calibrated.ci_low, found.calibrated.ci_high]) == pytest.approx(calibrated.interval(0.95))
    assert found.calibrated.p == pytest.approx(2 * calibrated.sf(0), rel=1e-5)


def test_controls_that_scatter_less_than_chance_leave_the_estimate_alone():
    found = calibrate(TARGET, controls([-0.02, -0.01, 0, 0.01, 0.02]), 0.95)
    assert (found.systematic_error.sd, found.systematic_error.status) == (0, "pass")
    assert (found.calibrated.hr, found.calibrated.se) == pytest.approx((TARGET.hr, TARGET.se))


@pytest.mark.parametrize("seed", range(10))
def test_no_optimiser_finds_a_higher_likelihood(seed):
    random = np.random.default_rng(seed)
    errors = random.uniform(0.02, 0.6, 8)
    log_hrs = random.normal(0.1, np.hypot(0.2, errors))

    def deviance(point):
        return -stats.norm.logpdf(log_hrs, point[0], np.hypot(point[1], errors)).sum()

    best = min(optimize.minimize(deviance, [0, start]).fun for start in (0.01, 0.3, 1))
    assert deviance(fit_systematic_error(log_hrs, errors)) <= best + 1e-9


def test_controls_without_an_estimate_are_listed_and_left_out():
    usable, empty = controls([0.0, 0.1, 0.3, 0.5, 0.6]), {"empty": Estimate(reason="No events.")}
    found = calibrate(TARGET, usable | empty, 0.95)
    assert [(each.id, each.reason) for each in found.left_out] == [("empty", "No events.")]
    assert found.calibrated == calibrate(TARGET, usable, 0.95).calibrated
    with pytest.raises(NotAnalysableError, match=r"has 4\. empty: No events"):
        calibrate(TARGET, controls([0, 0, 0, 0]) | empty, 0.95)
    with pytest.raises(NotAnalysableError, match="no estimate to calibrate"):
        calibrate(empty["empty"], usable, 0.95)


def test_only_fields_that_bear_on_the_estimate_make_another_design():
    ours = Design(matching={"exact": ["sex", "site"]})
    same = Design(matching={"exact": ["site", "sex"], "repeats": 3}, seed=4, bootstrap=0, risk_set=None)
    other = Design(matching={"exact": ["sex", "site"], "bands": {"age": 5}}, post_window=90)
    assert design_differences(ours, same, "ag", is_headline=True) == []
    assert design_differences(ours, same, "risk_set", is_headline=False) == ["risk_set"]
    assert design_differences(ours, other, "ag", is_headline=True) == ["matching.bands", "post_window"]


def test_what_changes_the_estimand_counts_as_a_difference_and_names_do_not():
    def differences(**fields):
        return design_differences(Design(), Design(**fields), "within_patient", is_headline=False)

    assert differences(compare_with="comparator", on_treatment={}) == ["compare_with", "on_treatment"]
    assert differences(within_patient={"signals": ["discharges"], "untreated_share": 0.1}) == [
        "within_patient.signals",
        "within_patient.untreated_share",
    ]
    assert differences(**{name: "x" for name in Design.model_fields if name.endswith("_name")}, amount="days") == []
