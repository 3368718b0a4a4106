import numpy as np
import pytest

from tests.method.cohorts import codes, patient, result_of


def cohort_with_gap_rates(multipliers):
    """Everyone's index is day 100. Per ten days, the controls have 200 events and the treated `multiplier` times that.

    The events are dealt out evenly, so each gap's HR is its multiplier exactly.
    """
    random = np.random.default_rng(0)
    patients = []
    for treated in (True, False):
        factors = [1] * 5 + (list(multipliers) if treated else [1] * 5) + [1] * 5
        events = [[] for _ in range(400)]
        for block, factor in enumerate(factors):
            for owner in random.integers(400, size=round(200 * factor)):
                events[owner].append(10 * block + random.uniform(0, 10))
        patients += [patient(0, 150, 100 if treated else None, times) for times in events]
    return patients


def edt_codes(result):
    return {code for code in codes(result.warnings) if code.startswith(("edt_", "correction_"))}


def test_delta_is_the_unbroken_run_that_ends_at_the_index():
    result = result_of(cohort_with_gap_rates([1, 3, 1, 2, 4]))
    assert [gap.hr for gap in result.edt.gaps] == pytest.approx([1, 3, 1, 2, 4])
    assert [(gap["from"], gap["to"]) for gap in result.model_dump()["edt"]["gaps"]][::4] == [(-50, -40), (-10, 0)]
    assert (result.edt.detected, result.edt.delta, result.headline.estimator) == (True, 20, "corrected")
    assert result.edt.theta.hr == pytest.approx(3 / (10 / 8))
    assert not edt_codes(result)


def test_only_the_gap_next_to_the_index_can_declare_edt():
    result = result_of(cohort_with_gap_rates([1, 1, 3, 3, 1]))
    assert (result.edt.detected, result.edt.delta, result.edt.theta) == (False, None, None)
    assert (result.estimates.corrected, result.headline.estimator) == (None, "ag")


def test_alpha_sets_the_threshold():
    patients = cohort_with_gap_rates([1, 1, 1, 1, 1.4])
    assert result_of(patients).edt.detected
    assert not result_of(patients, edt={"alpha": 1e-6}).edt.detected


@pytest.mark.parametrize(
    ("multipliers", "expected"),
    [
        ([3, 3, 3, 3, 3], {"edt_run_reaches_all_gaps"}),
        ([1, 1, 1, 0.3, 3], {"edt_mixed_signs"}),
        ([1, 1, 1, 0, 0.3], {"edt_gap_not_estimable"}),
        ([1, 1, 1, 1, 0], {"edt_gap_not_estimable", "edt_no_treated_events"}),
    ],
)
def test_doubts_are_warnings(multipliers, expected):
    result = result_of(cohort_with_gap_rates(multipliers))
    assert edt_codes(result) == expected
    assert "edt_search" in result.verdict.concerns


def test_no_treated_events_before_the_index_is_never_a_quiet_no():
    result = result_of(cohort_with_gap_rates([1, 1, 1, 1, 0]))
    assert not result.edt.testable
    assert "could not be ruled out" in result.headline.summary
    assert result.verdict.status == "fail"


def test_gaps_that_fill_the_prior_window_have_no_reference():
    result = result_of(cohort_with_gap_rates([1, 1, 1, 3, 3]), prior_window=50)
    assert all(gap.hr is None for gap in result.edt.gaps)
    assert "no follow-up in the prior period before the gaps" in codes(result.warnings)["edt_gap_not_estimable"].message
    assert codes(result.diagnostics)["edt_search"].status == "fail"
