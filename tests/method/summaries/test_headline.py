import pytest

from perr.method.summaries.headline import finding
from perr.result import Estimate
from tests.method.cohorts import codes, design_with, random_patients, result_of

NAMES = {"treatment_name": "home care", "outcome_name": "ED visits"}


@pytest.mark.parametrize(
    ("low", "high", "names", "opening"),
    [
        (0.92, 1.111, {}, "The interval rules out a change beyond 12% in the event rate with treatment ("),
        (0.76, 1.01, NAMES, "The interval rules out a change beyond 24% in the rate of ED visits with home care ("),
        (0.9, 1.26, {}, "The data do not show whether treatment raised or lowered the event rate ("),
        (0.4, 0.625, {}, "Treatment was associated with an event rate 50% lower ("),
        (0.4, 0.625, NAMES, "Home care was associated with a rate of ED visits 50% lower ("),
    ],
)
def test_a_finding_in_words(low, high, names, opening):
    estimate = Estimate(hr=(low * high) ** 0.5, ci_low=low, ci_high=high)
    assert finding(estimate, design_with(**names), estimate).startswith(opening)


@pytest.mark.parametrize(
    ("second", "opening"),
    [
        (Estimate(hr=0.9, ci_low=0.805, ci_high=1.0), "The interval rules out a change beyond 20%"),
        (Estimate(hr=0.7, ci_low=0.6, ci_high=0.8), "The data do not show"),
        (Estimate(reason="Too few events."), "The data do not show"),
    ],
)
def test_what_is_ruled_out_is_so_on_both_readings(second, opening):
    estimate = Estimate(hr=1, ci_low=0.95, ci_high=1.05)
    assert finding(estimate, design_with(), second).startswith(opening)


def test_a_design_without_matching_variables_says_so():
    assert "nothing_matched_on" in codes(result_of(random_patients(1)).warnings)
    assert "nothing_matched_on" not in codes(result_of(random_patients(1), matching={"exact": ["group"]}).warnings)
