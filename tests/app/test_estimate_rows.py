import json
from datetime import UTC, date, datetime
from importlib import import_module

import pytest

from perr.analysis import analyse
from perr.app.estimate_rows import EstimateRow, ResultSummary, flat_rows, masked
from perr.app.stored_results import open_result
from perr.reporting.masking.counts import Mask
from perr.result import Notice
from tests.method.cohorts import cohort_of, design_with, patient, random_patients, result_of

NOW = datetime(2026, 1, 1, tzinfo=UTC)


def rows_of(result):
    job = {"analysis_id": "a", "label": None, "cohort_id": "c", "created_at": NOW, "finished_at": NOW}
    return {row["estimator"]: EstimateRow(**job, **row) for row in flat_rows(result)}


@pytest.mark.parametrize("headline", ["paper", "within_patient"])
def test_each_row_has_the_verdict_and_the_treated_of_its_own_estimate(headline):
    result = result_of(random_patients(1, 300), headline=headline)
    ours, paper = result.estimates.within_patient, result.paper_verdict
    assert ours.verdict.concerns != paper.concerns
    assert ours.treated != result.matching.treated

    rows = rows_of(result)
    assert [key for key, row in rows.items() if row.headline] == [result.headline.estimator]
    found = {key: (row.verdict, row.concerns.split(), row.treated) for key, row in rows.items()}
    assert found.pop("within_patient") == (ours.verdict.status, ours.verdict.concerns, ours.treated)
    assert list(found.values()) == [(paper.status, paper.concerns, result.matching.treated)] * len(found)
    assert {"ag", "risk_set"} <= set(found)


def test_a_masked_row_withholds_the_treated_that_the_report_withholds():
    result = result_of(random_patients(1, 600))
    row = rows_of(result)["within_patient"]
    assert masked(row, result, Mask(5)).treated == row.treated
    result.warnings.append(Notice(code="missing_adjustment_value", message="Left out.", count=2))
    assert masked(row, result, Mask(5)).treated is None


def test_a_summary_of_the_first_release_opens():
    summary = {"estimates": {"ag": {"hr": 0.8}, "risk_set": {"hr": 0.9}}, "headline": "ag", "confidence_level": 0.95}
    summary |= {"verdict": "warn", "concerns": ["balance"], "edt_detected": False, "delta": None}
    opened = ResultSummary.model_validate_json(json.dumps(summary | {"treated": 40, "controls": 41}))
    judged = opened.verdict_of("risk_set")
    assert (opened.estimates["risk_set"].hr, judged.verdict, judged.concerns) == (0.9, "warn", ["balance"])


@pytest.mark.parametrize(
    ("use", "status", "estimators"),
    [
        ("paper", "pass", ["ag"]),
        ("within_patient", "fail", ["within_patient"]),
        ("neither", "warn", []),
        (None, "warn", ["ag"]),  # The first release gave no recommendation.
        (None, "fail", []),
    ],
)
def test_the_migration_marks_the_row_that_a_new_result_would(use, status, estimators):
    stored = result_of(random_patients(1, 300), edt={"delta": 0}).model_dump(mode="json", exclude={"paper_verdict"})
    stored["verdict"]["status"] = status
    stored["recommendation"] = use and {"use": use, "summary": "As stored."}
    rows = rows_of(open_result(json.dumps(stored)))
    marked = import_module("perr_migrations.versions.0005_recommended_estimates")._recommended(stored)
    assert [key for key, row in rows.items() if row.recommended] == [key for key in rows if key == marked] == estimators


def test_the_data_last_until_anyone_was_last_observed():
    patients = [
        patient("2020-02-01", "2020-11-30", "2020-06-01", ["2020-03-01"]),
        patient("2020-01-05", "2022-12-31") | {"death_time": "2021-03-04"},
        patient("2019-01-01", "2023-01-01") | {"death_time": "2018-01-01"},
    ]
    result = analyse(cohort_of(patients), design_with()).result
    assert (result.cohort.first_day, result.cohort.last_day) == (date(2020, 1, 5), date(2021, 3, 4))
    assert rows_of(result)["ag"].data_until == date(2021, 3, 4)
    assert result_of(random_patients(1, 40)).cohort.last_day is None
