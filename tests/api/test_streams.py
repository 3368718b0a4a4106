"""A cohort with other streams, over HTTP."""

from tests.support.reference import case, payload_of
from tests.support.requests import places, upload

CASE = case("extensions/signals")


def test_json_and_three_files_store_the_same_cohort_and_an_unknown_signal_is_refused_at_once(client):
    payload = payload_of(CASE)
    files = upload(client, CASE).raise_for_status().json()
    stored = client.post("/v1/cohorts", json=payload).raise_for_status().json()
    lines = (CASE / "streams.csv").read_text()
    assert files["sha256"] == stored["sha256"]
    assert files["streams"] == stored["streams"] == {name: lines.count(name) for name in ("diagnoses", "visits")}
    assert [each["table"] for each in files["reading"]["files"]] == ["patients", "events", "streams"]

    design = {"within_patient": {"signals": ["Visits", "falls"]}}
    for cohort in ({"cohort": payload}, {"cohort_id": files["id"]}):
        response = client.post("/v1/analyses", json=cohort | {"design": design})
        assert places(response) == ["design.within_patient.signals[1]"]
