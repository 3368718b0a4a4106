"""A name or a value that fits nothing brings the nearest ones."""

import re

import pytest

from perr.inputs.extracts.spec import Extract
from tests.inputs.extracts.hospital import TABLES, changed
from tests.inputs.loading import assert_problems, problems, warnings
from tests.support.reference import ROOT


def test_unknown_tables_are_reported_together(extracted):
    found = problems(extracted, changed(events={"table": "encounter"}, treatment={"table": "rx"}))
    expected = {
        "extract.events.table": "the nearest is `encounters`",
        "extract.treatment.table": "the tables are `encounters`, `medications`, `patients`, `payer_transitions`",
    }
    assert_problems(found, expected)


@pytest.mark.parametrize(
    ("parts", "place", "offered"),
    [
        ({"events": {"time": "STRAT"}}, "extract.events.time", "`START`"),
        ({"events": {"where": {"CLASS_OF_ENCOUNTER": {"in": [1]}}}}, "extract.events.where", "`ENCOUNTERCLASS`"),
        ({"treatment": {"id": "patient_id", "time": "STARTED", "where": None}}, "extract.treatment.id", "`PATIENT`"),
        ({"patients": {"covariates": ["sex"]}}, "extract.patients.covariates", "the columns are `Id`, `BIRTHDATE`"),
    ],
)
def test_an_unknown_column(extracted, parts, place, offered):
    assert offered in problems(extracted, changed(**parts))[place]


def test_names_are_blind_to_case_and_spacing(extracted):
    loose = changed(events={"table": "ENCOUNTERS", "time": "start", "where": {"Encounter Class": {"in": "emergency"}}})
    assert extracted(loose).sha256 == extracted().sha256


@pytest.mark.parametrize(
    ("part", "where", "place", "cause"),
    [
        ("events", {"ENCOUNTERCLASS": {"in": ["emergncy"]}}, ".ENCOUNTERCLASS", "nearest value is `emergency`"),
        ("treatment", {"DESCRIPTION": {"contains": "lisinoprl"}}, ".DESCRIPTION", "`lisinopril 10 MG Oral Tablet`"),
        ("patients", {"STATE": {"in": ["New Jersey"]}}, ".STATE", "commonest values of `STATE` are `NJ`"),
        ("events", {"ENCOUNTERCLASS": {"in": ["wellness"]}, "Id": {"max": 2}}, "", "no one row passes all"),
    ],
)
def test_a_where_that_matches_nothing(extracted, part, where, place, cause):
    others = [f"p{k}" for k in range(5)]
    shared = {
        "encounters": TABLES["encounters"] + "".join(f"8,{id},2020-01-01,,emergency\n" for id in others),
        "medications": TABLES["medications"]
        + "".join(f"{id},2020-01-01,lisinopril 10 MG Oral Tablet\n" for id in others),
    }
    found = problems(extracted, changed(**{part: {"where": where}}), **shared)
    assert_problems(found, {f"extract.{part}.where{place}": cause})


def test_a_misspelt_value_among_good_ones_brings_a_warning(extracted):
    for test in ({"in": ["emergency", "inpatinet"]}, {"not_in": ["wellness", "inpatinet"]}):
        cohort = extracted(changed(events={"where": {"ENCOUNTERCLASS": test}}))
        assert "`, `inpatinet` " in warnings(cohort)["extract_value_unmatched"].message


def test_the_manual_lists_every_code_and_its_extracts_are_valid():
    manual = "".join(
        (ROOT / "docs" / page).read_text(encoding="utf-8")
        for page in ("extracts.md", "databases.md", "cohorts.md", "warnings.md")
    )
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "service/perr/inputs/extracts").rglob("*.py"))
    codes = re.findall(r'(?:warn\(\s*|roster\.keep\([^,]+, |\(?"(?=omop_|spells_))"?([a-z_]+)"', source)
    assert len(codes) > 20
    assert [code for code in codes if f"`{code}`" not in manual] == []
    examples = re.findall(r'```json\n(\{"(?:patients": \{|omop).*?)```', manual, re.DOTALL)
    assert len([Extract.model_validate_json(example) for example in examples]) == 4
