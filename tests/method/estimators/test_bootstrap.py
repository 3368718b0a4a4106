import numpy as np
import pytest

from perr.method.estimators.original import _FirstEventModel, _percentile_estimate, original_perr
from perr.method.matching.draw import match
from perr.method.periods import POST, prior_and_post
from perr.method.timeline import build_timeline
from tests.method.cohorts import codes, cohort_of, design_with, random_patients, result_of


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_weights_equal_copies_of_patients(ties):
    cohort, design = cohort_of(random_patients(1, 300)), design_with(ties=ties)
    timeline = build_timeline(cohort, design)
    sets = match(cohort, timeline, design, 0)
    drawn = np.random.default_rng(0).integers(len(sets), size=len(sets))

    copies, _ = original_perr(prior_and_post(timeline, sets.where(drawn), design), design)
    model = _FirstEventModel(prior_and_post(timeline, sets, design), POST, ties == "efron")
    (log_hr,) = model.log_hrs(np.bincount(drawn, minlength=len(sets))[None])
    assert log_hr == pytest.approx(copies.post.log_hr, abs=1e-10)


def test_bootstrap_error_is_near_the_robust_one():
    estimates = result_of(random_patients(2, 1500), bootstrap=400).estimates
    # 400 replicates know the error to 3.5%; the two models differ only in sharing a baseline.
    assert estimates.original.perr.se == pytest.approx(estimates.cox.perr.se, rel=0.12)
    assert estimates.original.perr.ci_low < estimates.original.perr.hr < estimates.original.perr.ci_high


def test_interval_is_the_percentile_one():
    draws = np.random.default_rng(0).normal(size=200)
    estimate = _percentile_estimate(0.0, draws, 0.95)
    assert np.log([estimate.ci_low, estimate.ci_high]) == pytest.approx(np.quantile(draws, [0.025, 0.975]))


def test_failed_replicates_widen_the_interval_and_then_void_it():
    draws = np.linspace(-1, 1, 201)
    draws[100:102] = np.nan
    assert np.log(_percentile_estimate(0.0, draws, 0.95).ci_low) == pytest.approx(-0.97)
    draws[100:110] = np.nan
    assert _percentile_estimate(0.0, draws, 0.95).ci_low is None


def test_failed_replicates_are_reported():
    result = result_of(random_patients(3, 14, rate=0.01), bootstrap=200)
    assert codes(result.warnings)["bootstrap_replicates_failed"].count > 0


def test_no_bootstrap_keeps_the_estimate():
    perr = result_of(random_patients(4)).estimates.original.perr
    assert perr.hr > 0
    assert (perr.ci_low, perr.se, perr.p) == (None, None, None)
    assert "no bootstrap" in perr.reason


@pytest.mark.parametrize(("replicates", "level", "warns"), [(38, 0.95, True), (39, 0.95, False), (200, 0.999, True)])
def test_too_few_replicates_for_the_level_warn(replicates, level, warns):
    result = result_of(random_patients(4), bootstrap=replicates, confidence_level=level)
    assert ("bootstrap_too_small" in codes(result.warnings)) == warns
