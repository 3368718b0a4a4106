from math import hypot, log

import pytest
from scipy.stats import norm

from perr.errors import InvalidInputError, NotAnalysableError
from tests.method.cohorts import patient, random_patients, result_of

PATIENTS = random_patients(1, 700)
RARE = [patient(0, 200, start, [20, 120], group="rare", age=50) for start in (100, 110, None, None)]


def test_each_level_equals_the_analysis_of_its_patients_alone():
    design = {"matching": {"bands": {"age": 10}}, "post_window": 60, "not_at_risk": {"after_events": 2}}
    by_group, by_age = result_of(PATIENTS, subgroups=["Group", "age"], **design).subgroups
    assert [level.level for level in by_age.levels] == ["40 to <50", "50 to <60"]
    members = [lambda each, name=name: each["group"] == name for name in ("g0", "g1")]
    members += [lambda each: each["age"] < 50, lambda each: each["age"] >= 50]
    for level, belongs in zip(by_group.levels + by_age.levels, members, strict=True):
        alone = result_of([each for each in PATIENTS if belongs(each["covariates"])], **design)
        assert (level.paper, level.within_patient) == (alone.paper_estimate, alone.estimates.within_patient.perr)
        assert level.treated == alone.matching.eligible_treated


def test_with_two_levels_the_test_is_that_of_their_difference():
    (found,) = result_of(PATIENTS, subgroups=["group"]).subgroups
    for name in ("paper", "within_patient"):
        first, second = (getattr(level, name) for level in found.levels)
        errors = [log(each.ci_high / each.hr) / norm.ppf(0.975) for each in (first, second)]
        z = (first.log_hr - second.log_hr) / hypot(*errors)
        test = getattr(found, f"{name}_difference")
        assert (test.statistic, test.df, test.p) == pytest.approx((z**2, 1, 2 * norm.sf(abs(z))))


def test_a_small_level_and_missing_values_cost_the_others_nothing():
    (without,) = result_of(PATIENTS, subgroups=["group"]).subgroups
    (found,) = result_of([*PATIENTS, *RARE, patient(0, 200)], subgroups=["group"]).subgroups
    *others, rare = found.levels
    assert (rare.level, rare.paper.hr, rare.within_patient.hr) == ("rare", None, None)
    assert "too small" in rare.paper.reason
    assert (others, found.paper_difference, found.missing) == (without.levels, without.paper_difference, 1)


def test_one_level_has_no_test_and_a_skipped_estimator_no_column():
    (found,) = result_of(random_patients(1, 300, strata=1), subgroups=["group"], within_patient=None).subgroups
    assert (found.paper_difference.p, found.within_patient_difference, found.levels[0].within_patient) == (None,) * 3
    assert "Fewer than two" in found.paper_difference.reason


def test_unusable_covariates_are_refused():
    with pytest.raises(InvalidInputError, match=r"design.subgroups\[0\].*It has: age, group"):
        result_of(PATIENTS, subgroups=["sex"])
    with pytest.raises(NotAnalysableError, match="`group` has more than the 50 levels"):
        result_of(random_patients(1, 300, strata=200), subgroups=["group"])
