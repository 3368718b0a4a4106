"""Four patients, worked out in full in docs/method.md."""

import math

import pytest

from tests.method.cohorts import patient, result_of

PATIENTS = [
    patient(0, 10, 5, [1, 2, 3, 6], match_set=1),
    patient(0, 10, 5, [4], match_set=2),
    patient(0, 10, None, [2, 7, 8], match_set=1),
    patient(0, 10, None, [5, 9], match_set=2),
]


@pytest.fixture(scope="module")
def result():
    return result_of(PATIENTS, matching={"use_given_sets": True}, edt={"delta": 0})


def test_incidence(result):
    cells = [getattr(getattr(result.incidence, g), p) for g in ("treated", "control") for p in ("prior", "post")]
    assert [(cell.events, cell.person_time, cell.rate) for cell in cells] == [
        (4, 10, 0.4),
        (1, 10, 0.1),
        (2, 10, 0.2),
        (3, 10, 0.3),
    ]


@pytest.mark.parametrize(
    ("term", "hr", "variance"), [("prior", 2, 1 / 8), ("post", 1 / 3, 5 / 9), ("perr", 1 / 6, 13 / 72)]
)
def test_andersen_gill(result, term, hr, variance):
    estimate = getattr(result.estimates.ag, term)
    margin = 1.959963984540054 * math.sqrt(variance)
    assert estimate.hr == pytest.approx(hr, rel=1e-10)
    assert estimate.se**2 == pytest.approx(variance, rel=1e-9)
    assert (estimate.ci_low, estimate.ci_high) == pytest.approx((hr / math.exp(margin), hr * math.exp(margin)))
    assert estimate.p == pytest.approx(math.erfc(abs(math.log(hr)) / math.sqrt(2 * variance)))


def test_so_few_patients_fail_the_verdict(result):
    assert result.verdict.status == "fail"
    assert {"events_per_cell", "matched_treated"} <= set(result.verdict.concerns)
