"""Each threshold, from just below and just above. The numbers are written out, so that moving one fails here."""

import pytest

from perr.method.diagnostics import CHECKS
from perr.method.diagnostics.thresholds import Bound, Measurement

SURE = {"p": 1e-9, "errors": 99}
HAIR = 1e-6
# The check, a threshold on its value, and the statuses just below and just above that.
VALUES = [
    ("events_per_cell", 20, "warn", "pass"),
    ("events_per_cell", 5, "fail", "warn"),
    ("matched_treated", 30, "warn", "pass"),
    ("matched_treated", 10, "fail", "warn"),
    ("minimum_detectable_hr", 2, "pass", "warn"),
    ("minimum_detectable_hr", 10, "warn", "fail"),
    ("unmatched_treated", 0.2, "pass", "warn"),
    ("unmatched_treated", 0.5, "warn", "fail"),
    ("correction_dropped", 0.1, "pass", "warn"),
    ("correction_dropped", 0.3, "warn", "fail"),
    ("balance", 0.1, "pass", "warn"),
    ("treatment_records_start_late", 2, "pass", "warn"),
    ("first_events_only", 0.1, "fail", "pass"),
    ("coarse_times", 0.05, "pass", "warn"),
    ("time_not_at_risk", 0, "pass", "warn"),
    ("run_up", 1.1, "pass", "warn"),
    ("run_up", 1 / 1.1, "warn", "pass"),
    ("run_up", 1.25, "warn", "fail"),
    ("run_up", 1 / 1.25, "fail", "warn"),
    ("hidden_indication", 1.05, "pass", "warn"),
    ("hidden_indication", 1 / 1.05, "warn", "pass"),
    ("placebo_bias", 1.05, "pass", "warn"),
    ("placebo_bias", 1 / 1.05, "warn", "pass"),
    ("placebo_bias", 1.2, "warn", "fail"),
    ("placebo_bias", 1 / 1.2, "fail", "warn"),
    ("placebo_coverage", 0.8, "warn", "pass"),
    ("placebo_coverage", 0.5, "fail", "warn"),
    ("starters_events", 10, "fail", "pass"),
    ("starters", 20, "warn", "pass"),
    ("starters", 10, "fail", "warn"),
    ("within_patient_detectable_hr", 2, "pass", "warn"),
    ("within_patient_detectable_hr", 10, "warn", "fail"),
    ("pile_up_after_start", 1.5, "pass", "warn"),
    ("pile_up_after_start", 5, "warn", "fail"),
    ("lasting_change", 1.1, "pass", "warn"),
    ("lasting_change", 1 / 1.1, "warn", "pass"),
    ("negative_controls", 1.05, "pass", "warn"),
    ("negative_controls", 1 / 1.05, "warn", "pass"),
    ("treatment_stops", 0.25, "pass", "warn"),
    ("sampled_untreated", 0.9, "pass", "warn"),
    ("covariate_from_events", 0, "pass", "warn"),
    ("treated_left_out", 0.4, "pass", "warn"),
    ("extreme_weights", 0.25, "warn", "pass"),
    ("extreme_weights", 0.05, "fail", "warn"),
    ("weighted_balance", 0.1, "pass", "warn"),
    ("unsuited_step", 20, "warn", "pass"),
    ("unsuited_step", 40_000, "pass", "warn"),
    ("changing_effect", 1.1, "pass", "warn"),
    ("changing_effect", 1 / 1.1, "warn", "pass"),
    ("parallel_prior_trends", 1.1, "pass", "warn"),
    ("parallel_prior_trends", 1 / 1.1, "warn", "pass"),
    ("parallel_prior_trends", 1.25, "warn", "fail"),
    ("parallel_prior_trends", 1 / 1.25, "fail", "warn"),
    ("index_day_pile_up", 1.5, "pass", "warn"),
    ("index_day_pile_up", 5, "warn", "fail"),
    ("unequal_follow_up", 0.95, "warn", "pass"),
    ("unequal_follow_up", 1.25, "pass", "warn"),
    ("unequal_follow_up", 0.5, "fail", "warn"),
    ("unequal_follow_up", 2, "warn", "fail"),
    ("edt_search", 0, "pass", "warn"),
    ("estimator_disagreement", 1.1, "pass", "warn"),
    ("estimator_disagreement", 1 / 1.1, "warn", "pass"),
]
# The check, a value past the threshold, how sure it must be, and the statuses just below and just above that.
SURENESS = [
    ("parallel_prior_trends", 1.2, "p", 0.02, "warn", "pass"),
    ("parallel_prior_trends", 2, "p", 0.001, "fail", "warn"),
    ("index_day_pile_up", 2, "p", 0.05, "warn", "pass"),
    ("index_day_pile_up", 9, "p", 0.001, "fail", "warn"),
    ("unequal_follow_up", 0.8, "p", 0.05, "warn", "pass"),
    ("unequal_follow_up", 0.1, "p", 0.05, "fail", "pass"),
    ("estimator_disagreement", 1.2, "errors", 1.645, "pass", "warn"),
    ("treatment_records_start_late", 3, "p", 0.001, "warn", "pass"),
    ("first_events_only", 0, "p", 0.01, "warn", "pass"),
    ("first_events_only", 0, "p", 0.0001, "fail", "warn"),
    ("pile_up_after_start", 2, "p", 0.01, "warn", "pass"),
    ("pile_up_after_start", 9, "p", 0.001, "fail", "warn"),
    ("run_up", 1.2, "errors", 2.326, "pass", "warn"),
    ("run_up", 2, "errors", 3.291, "warn", "fail"),
    ("hidden_indication", 0.9, "p", 0.05, "warn", "pass"),
    ("hidden_indication", 0.9, "errors", 0.5, "pass", "warn"),
    ("placebo_bias", 1.1, "errors", 1, "pass", "warn"),
    ("placebo_bias", 1.5, "errors", 2, "warn", "fail"),
    ("balance", 0.2, "errors", 2.576, "pass", "warn"),
    ("weighted_balance", 0.2, "errors", 2.576, "pass", "warn"),
    ("lasting_change", 1.2, "errors", 2.326, "pass", "warn"),
    ("negative_controls", 1.2, "errors", 2.326, "pass", "warn"),
    ("changing_effect", 1.2, "errors", 2.326, "pass", "warn"),
]
# The same as VALUES, for a threshold that shows only when the value is unsure.
UNSURE_VALUES = [("balance", 0.25, "pass", "warn")]
CONDITIONS = [
    ("negative_controls", "scattered", "warn"),
    ("earlier_change", "conclusion_lost", "warn"),
    ("treatment_stops", "ends_follow_bursts", "warn"),
    ("matched_treated", "few_on_comparator", "warn"),
    ("starters", "few_on_comparator", "warn"),
    ("minimum_detectable_hr", "no_interval", "fail"),
    ("balance", "separated", "warn"),
    ("edt_search", "uncorrected", "fail"),
    ("estimator_disagreement", "opposite", "fail"),
    ("unequal_follow_up", "unlike_comparators", "warn"),
    ("unequal_follow_up", "more_deaths", "warn"),
    ("starters_events", "no_interval", "fail"),
    ("extreme_weights", "no_overlap", "warn"),
    ("weighted_balance", "separated", "warn"),
    ("unsuited_step", "step_over_gap", "warn"),
]


@pytest.mark.parametrize(("code", "threshold", "below", "above"), VALUES)
def test_a_value_beside_its_threshold(code, threshold, below, above):
    assert [CHECKS[code].status(Measurement(threshold + step, **SURE)) for step in (-HAIR, HAIR)] == [below, above]


@pytest.mark.parametrize(("code", "threshold", "below", "above"), UNSURE_VALUES)
def test_an_unsure_value_beside_its_threshold(code, threshold, below, above):
    assert [CHECKS[code].status(Measurement(threshold + step)) for step in (-HAIR, HAIR)] == [below, above]


@pytest.mark.parametrize(("code", "value", "field", "threshold", "below", "above"), SURENESS)
def test_sureness_beside_its_threshold(code, value, field, threshold, below, above):
    found = [Measurement(value, **SURE | {field: threshold + step}) for step in (-HAIR, HAIR)]
    assert list(map(CHECKS[code].status, found)) == [below, above]


@pytest.mark.parametrize(("code", "condition", "status"), CONDITIONS)
def test_a_condition(code, condition, status):
    assert CHECKS[code].status(Measurement(None)) == "pass"
    assert CHECKS[code].status(Measurement(None, holds=frozenset([condition]))) == status


@pytest.mark.parametrize(
    ("code", "value", "status"),
    [("events_per_cell", 20, "pass"), ("events_per_cell", 5, "warn"), ("minimum_detectable_hr", 2, "warn")],
)
def test_a_value_on_its_threshold(code, value, status):
    assert CHECKS[code].status(Measurement(value)) == status


def test_no_threshold_is_left_untested():
    tested = {row[:2] for row in VALUES + UNSURE_VALUES + CONDITIONS} | {(row[0], row[3]) for row in SURENESS}
    in_force = {
        (code, number)
        for code, check in CHECKS.items()
        for each in check.warn + check.fail
        for number in ((each.low, each.high, each.p, each.errors) if isinstance(each, Bound) else [each.name])
        if number is not None
    }
    assert in_force == tested


def test_a_rule_is_worded_from_its_thresholds():
    assert CHECKS["unmatched_treated"].rule == "Warns over 20%; fails over 50%"
    assert CHECKS["minimum_detectable_hr"].rule == "Warns from 2; fails from 10, or with no interval"
