"""The committed OpenAPI document is a promise."""

import copy
import json

import pytest

from perr_api.app import openapi_document
from tests.support.openapi_changes import breaking_changes
from tests.support.snapshots import OPENAPI

COMMITTED = json.loads(OPENAPI.read_text())


def test_no_change_breaks_a_client_of_the_committed_document():
    assert breaking_changes(COMMITTED, openapi_document()) == []


def test_the_committed_document_lacks_nothing():
    missing = breaking_changes(openapi_document(), COMMITTED)
    assert missing == [], "run: python -m tests.support.snapshots openapi"


CHANGES = {
    "GET /v1/latest: removed": lambda paths, _: paths.pop("/v1/latest"),
    "query.cursor: removed": lambda paths, _: paths["/v1/cohorts"]["get"]["parameters"].pop(),
    "multipart/form-data removed": lambda paths, _: paths["/v1/cohorts"]["post"]["requestBody"]["content"].pop(
        "multipart/form-data"
    ),
    "headline.summary: removed": lambda _, schemas: schemas["Headline"]["properties"].pop("summary"),
    "headline.summary: no longer required": lambda _, schemas: schemas["Headline"]["required"].remove("summary"),
    "gaps[].z: type changed": lambda _, schemas: schemas["Gap"]["properties"].update(z={"type": "string"}),
    "label: now required": lambda _, schemas: schemas["AnalysisRequest"].update(required=["label"]),
    "edt.gaps: default changed": lambda _, schemas: schemas["EdtDesign"]["properties"]["gaps"].update({"x-default": 6}),
    "edt.gaps: accepts less": lambda _, schemas: schemas["EdtDesign"]["properties"]["gaps"].update(maximum=9),
    "overshoot: choices removed": lambda _, schemas: schemas["EdtDesign"]["properties"]["overshoot"]["enum"].pop(),
}


@pytest.mark.parametrize(("complaint", "change"), CHANGES.items(), ids=CHANGES)
def test_the_comparison_notices(complaint, change):
    changed = copy.deepcopy(COMMITTED)
    change(changed["paths"], changed["components"]["schemas"])
    assert any(found.endswith(complaint) for found in breaking_changes(COMMITTED, changed))


def test_the_document_has_no_default_to_trip_a_generator_and_no_untyped_answer():
    document = openapi_document()
    for name, schema in document["components"]["schemas"].items():
        assert not any("default" in field for field in schema.get("properties", {}).values()), name
    for path, methods in document["paths"].items():
        answers = [answer for operation in methods.values() for answer in operation["responses"].values()]
        assert all(each.get("schema") for answer in answers for each in answer.get("content", {}).values()), path


def test_additions_are_not_breaking():
    changed = copy.deepcopy(COMMITTED)
    for model in ("Headline", "EdtDesign"):
        changed["components"]["schemas"][model]["properties"]["new"] = {"type": "string"}
    assert breaking_changes(COMMITTED, changed) == []
