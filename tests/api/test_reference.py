"""R's answers, over HTTP, in both modes."""

import json

import pytest

from tests.support.deployment import result_of
from tests.support.reference import (
    CASES,
    EXTENSIONS,
    assert_contains,
    assert_matches_reference,
    case,
    design_of,
    payload_of,
)
from tests.support.requests import store, upload


@pytest.mark.parametrize("folder", CASES)
def test_json_and_files_both_give_the_reference_result(client, folder):
    design = design_of(folder)
    inline = result_of(client, {"cohort": payload_of(folder), "design": design})
    assert_matches_reference(inline, folder)

    uploaded = upload(client, folder).raise_for_status().json()
    assert result_of(client, {"cohort_id": uploaded["id"], "design": design}) == inline


@pytest.mark.parametrize("folder", EXTENSIONS, ids=lambda folder: folder.name)
def test_json_and_files_both_give_the_answers_for_the_other_designs(client, folder):
    design = design_of(folder) | {"bootstrap": 0, "placebo_draws": 0}
    inline = result_of(client, {"cohort": payload_of(folder), "design": design})
    assert_contains(inline, json.loads((folder / "expected_extensions.json").read_text()))

    uploaded = upload(client, folder).raise_for_status().json()
    assert result_of(client, {"cohort_id": uploaded["id"], "design": design}) == inline


def test_the_result_is_the_same_inline_or_stored_and_in_either_mode(embedded_service, deployed_service):
    cohort = payload_of(case("events-delay-treatment"))
    for patient in cohort["patients"]:
        patient["covariates"]["never_measured"] = None
    results = [
        result_of(service.client, body)
        for service in (embedded_service, deployed_service)
        for body in ({"cohort": cohort}, {"cohort_id": store(service.client, cohort)})
    ]
    assert all(result == results[0] for result in results)
    assert any("never_measured" in warning["message"] for warning in results[0]["warnings"])
