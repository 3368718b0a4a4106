"""Cohorts whose right answers were computed by R's survival package (tests/reference/reference.R).

The within-patient answers come from a separate implementation of that estimator.
"""

import csv
import json
import os
from pathlib import Path

import pytest

from perr.cohort.names import OPTIONAL_TIMES

ROOT = Path(__file__).parents[2]
TOLERANCE = 1e-6

# The real cohort may not be redistributed, so it is read from outside the repository.
NAFLD = Path(os.environ.get("PERR_TEST_NAFLD", ROOT.parent / "shared" / "reference" / "nafld-diabetes"))
SYNTHETIC = sorted(path.parent for path in (ROOT / "tests" / "reference").glob("*/expected.json"))
EXTENSIONS = sorted((ROOT / "tests" / "reference" / "extensions").iterdir())
CASES = [
    *(pytest.param(folder, id=folder.name) for folder in SYNTHETIC),
    pytest.param(
        NAFLD,
        id="nafld-diabetes",
        marks=pytest.mark.skipif(
            not NAFLD.is_dir(),
            reason="the NAFLD cohort is not distributed; set PERR_TEST_NAFLD to its folder",
        ),
    ),
]


def case(name):
    return ROOT / "tests" / "reference" / name


def design_of(folder):
    return json.loads((folder / "design.json").read_text())


def payload_of(folder):
    """The case as a JSON cohort."""

    def value(text):
        try:
            return float(text) if text else None
        except ValueError:
            return text

    def rows(name):
        return csv.DictReader((folder / name).read_text().splitlines())

    patients = {}
    for row in rows("patients.csv"):
        patient = {"id": row.pop("id"), "match_set": row.pop("match_set", None) or None, "events": []}
        times = [name for name in ("entry", "exit", "treatment_start", *OPTIONAL_TIMES) if name in row]
        patient |= {name: value(row.pop(name)) for name in times}
        patients[patient["id"]] = patient | {"covariates": {name: value(text) for name, text in row.items()}}
    for row in rows("events.csv"):
        patients[row["id"]]["events"].append(value(row["time"]))
        for column in row.keys() & {"end", "amount"}:
            patients[row["id"]].setdefault(f"event_{column}s", []).append(value(row[column]))
    for row in rows("streams.csv") if (folder / "streams.csv").exists() else ():
        patients[row["id"]].setdefault("streams", {}).setdefault(row["stream"], []).append(value(row["time"]))
    return {"patients": list(patients.values())}


def assert_contains(actual, expected, path="result"):
    """Everything in `expected` is in `actual`: counts exactly, other numbers to TOLERANCE."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_contains(actual[key], value, f"{path}.{key}")
    elif isinstance(expected, list):
        for position, (got, value) in enumerate(zip(actual, expected, strict=True)):
            assert_contains(got, value, f"{path}[{position}]")
    elif isinstance(expected, float):
        assert actual == pytest.approx(expected, rel=0, abs=TOLERANCE), path
    else:
        assert actual == expected, path


def assert_matches_reference(result, folder):
    """`result` is the result as JSON data."""
    expected = json.loads((folder / "expected.json").read_text())
    assert_contains(result, expected)
    assert_contains(result, json.loads((folder / "expected_within_patient.json").read_text()))
    if (older := folder / "expected_risk_set.json").exists():
        assert_contains(result, json.loads(older.read_text()))
    assert (result["estimates"]["corrected"] is not None) == ("corrected" in expected["estimates"])
