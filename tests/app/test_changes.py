from datetime import datetime, timedelta
from functools import cache
from types import SimpleNamespace

import pytest

from perr.app.changes import Run, changes
from perr.design import Design
from perr.result import Estimate, Recommendation, Verdict
from tests.method.cohorts import random_patients, result_of

NOON = datetime(2027, 1, 1, 12).astimezone()


@cache
def some_result():
    return result_of(random_patients(1, 100))


def run(day=0, use="paper", hr=0.7, conclusion="lower", verdict="pass", design=None, extract=None, fingerprint=None):
    result, judged = some_result().model_copy(deep=True), Verdict(status=verdict, summary=use, concerns=[])
    answer = {} if use == "neither" else {"estimate": Estimate(hr=hr), "verdict": judged, "conclusion": conclusion}
    result.recommendation = Recommendation(use=use, summary=use, **answer)
    result.provenance.design, result.provenance.extract = Design(**design or {}), extract
    return Run(SimpleNamespace(created_at=NOON + timedelta(days=day), extract_fingerprint=fingerprint), result)


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ({"use": "within_patient", "hr": 0.6}, []),
        ({"conclusion": "unclear"}, ["conclusion"]),
        ({"verdict": "warn"}, ["verdict"]),
        ({"use": "neither"}, ["conclusion", "verdict"]),
        ({"design": {"treatment_name": "a", "comparator_name": "b", "outcome_name": "c", "amount_name": "d"}}, []),
        ({"design": {"compare_with": "comparator"}}, ["design"]),
        ({"design": {"on_treatment": {"grace": 30}}}, ["design"]),
        ({"design": {"within_patient": {"signals": ["discharges"]}}}, ["design"]),
        ({"design": {"within_patient": {"untreated_share": 0.1}}}, ["design"]),
        ({"extract": {"period": {"to": "2020-01-01"}}}, ["extract"]),
    ],
)
def test_what_counts_as_a_change(later, expected):
    assert changes(run(), run(1, **later)) == expected


def test_an_extract_that_says_today_does_not_change_from_day_to_day():
    def until(day):
        return {"period": {"to": f"2027-01-{day:02}"}}

    assert changes(run(0, extract=until(1)), run(1, extract=until(2))) == []
    assert changes(run(0, extract=until(1)), run(1, extract=until(1))) == []
    assert changes(run(0, extract=until(1)), run(1, extract=until(9))) == ["extract"]
    assert changes(run(0, extract=until(1), fingerprint="a"), run(1, extract=until(9), fingerprint="a")) == []
    assert changes(run(0, fingerprint="a"), run(1, fingerprint="b")) == ["extract"]  # Withheld values may look alike.
