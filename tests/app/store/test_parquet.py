from dataclasses import fields

import numpy as np
import pytest

from perr.analysis import analyse
from perr.app.store import parquet
from perr.design import Design
from tests.inputs.loading import from_json
from tests.support.reference import case, payload_of


@pytest.mark.parametrize(
    "patients",
    [
        [{"id": "é", "exit": 0.1 + 0.2}],
        [
            {"id": 1, "entry": "1950-01-01", "exit": "2020-01-01", "covariates": {"id": "x", "a.b": 1.5}},
            {"id": 2, "entry": "2020-01-01", "exit": "2020-01-01", "events": ["2020-01-01"], "match_set": "007"},
        ],
    ],
)
def test_a_stored_cohort_comes_back_unchanged(patients):
    cohort = from_json(patients)
    assert parquet.cohort_from_parquet(parquet.cohort_to_parquet(cohort)).sha256 == cohort.sha256


def test_a_stored_cohort_gives_the_same_result_and_its_matches_come_back():
    cohort = from_json(payload_of(case("events-delay-treatment"))["patients"])
    design = Design(bootstrap=0)
    analysis = analyse(cohort, design)
    assert analyse(parquet.cohort_from_parquet(parquet.cohort_to_parquet(cohort)), design).result == analysis.result
    matches = parquet.matches_from_parquet(parquet.matches_to_parquet(analysis.matches))
    for field in fields(matches):
        np.testing.assert_array_equal(getattr(matches, field.name), getattr(analysis.matches, field.name), strict=True)


def test_a_later_format_is_not_misread(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(parquet, "STORAGE_FORMAT", parquet.STORAGE_FORMAT + 1)
        stored = parquet.cohort_to_parquet(from_json([{"id": 1, "exit": 1}]))
    with pytest.raises(ValueError, match="newer version"):
        parquet.cohort_from_parquet(stored)
