"""Bad input gets a 4xx that names the place, and stores nothing, on both databases."""

import json

import pytest

from tests.support.deployment import finished, submit
from tests.support.requests import cohort, places, refused, store

JSON = {"Content-Type": "application/json"}
GOOD = {"id": "a", "exit": 10, "covariates": {"sex": "F"}}


def with_patient(**fields):
    return {"cohort": {"patients": [GOOD, {"id": "b", "exit": 10} | fields]}}


def with_fields(**fields):
    return {"cohort": {"patients": [GOOD]}} | fields


BODIES = {
    "repeated id": (with_patient(id="a"), "cohort.patients[1].id"),
    "exit before entry": (with_patient(entry=11), "cohort.patients[1].exit"),
    "a date among numbers": (with_patient(exit="2020-01-01"), "cohort.patients[1].exit"),
    "NaN": (with_patient(events=[1, float("nan")]), "cohort.patients[1].events[1]"),
    "huge time": (with_patient(exit=10**400), "cohort.patients[1].exit"),
    "NUL in an id": (with_patient(id="b\x00"), "cohort.patients[1].id"),
    "surrogate in an id": (with_patient(id="\ud800"), "cohort.patients[1].id"),
    "no patients": ({"cohort": {"patients": []}}, "cohort.patients"),
    "no cohort": ({}, "body"),
    "two cohorts": (with_fields(cohort_id="x"), "body"),
    "not an object": ([1], "body"),
    "unknown variable": (with_fields(design={"matching": {"exact": ["age"]}}), "design.matching.exact[0]"),
    "bands on text": (with_fields(design={"matching": {"bands": {"sex": 5}}}), "design.matching.bands.sex"),
    "surrogate in a variable": (with_fields(design={"matching": {"exact": ["\udc00"]}}), "design.matching.exact[0]"),
    "unknown design field": (with_fields(design={"edt": {"gap": 3}}), "design.edt.gap"),
    "infinite window": (with_fields(design={"prior_window": float("inf")}), "design.prior_window"),
    "huge window": (with_fields(design={"prior_window": 10**400}), "design.prior_window"),
    "huge seed": (with_fields(design={"seed": 10**30}), "design.seed"),
    "huge bootstrap": (with_fields(design={"bootstrap": 10**400}), "design.bootstrap"),
    "NUL in a label": (with_fields(label="a\x00"), "label"),
    "surrogate in a label": (with_fields(label="\ud83d"), "label"),
    "long label": (with_fields(label="x" * 201), "label"),
    "surrogate in a cohort id": ({"cohort_id": "\ud800"}, "cohort_id"),
}


@pytest.mark.parametrize(("body", "where"), BODIES.values(), ids=BODIES)
def test_a_bad_body_is_refused_at_its_place(client, body, where):
    assert where in places(client.post("/v1/analyses", content=json.dumps(body), headers=JSON))
    assert client.get("/v1/cohorts").json()["items"] == client.get("/v1/analyses").json()["items"] == []


def test_faults_of_design_and_cohort_come_together_and_are_counted(client):
    patients = [{"id": number, "exit": -1} for number in range(3000)]
    response = client.post("/v1/analyses", json={"cohort": {"patients": patients}, "design": {"tie": "efron"}})
    assert places(response)[:2] == ["design.tie", "cohort.patients[0].exit"]
    assert (len(response.json()["errors"]), response.json()["error_count"]) == (100, 3001)


def test_a_design_is_checked_against_a_stored_cohort(client):
    body = {"cohort_id": store(client, {"patients": [GOOD]}), "design": {"matching": {"exact": ["sex", "age"]}}}
    assert places(client.post("/v1/analyses", json=body)) == ["design.matching.exact[1]"]


@pytest.mark.parametrize("route", ["cohorts", "analyses", "simulations", "calibrations"])
def test_what_is_not_json_is_refused_with_the_reason(client, route):
    for content, reason in [
        (b"", "is not JSON"),
        (b'{\n"a": 1,}', "line 2"),
        (b'{"a": "caf\xe9"}', "not UTF-8"),
        (b"[" * 5000, "too deeply nested"),
        (b'{"a": ' + b"9" * 5000 + b"}", "too many digits"),
        (b'{"a": [0, {"exit": 1, "exit": 2}]}', "a[1]: has the same field twice"),
        (b'{"\\ud800": 1, "\\u0000": 2}', ""),
    ]:
        assert reason in refused(client.post(f"/v1/{route}", content=content, headers=JSON), 422)["detail"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_as_powershell_saves_it_is_read(client, encoding):
    response = client.post("/v1/cohorts", content=json.dumps(cohort(20)).encode(encoding), headers=JSON)
    assert response.json()["sha256"] == client.post("/v1/cohorts", json=cohort(20)).json()["sha256"]


@pytest.mark.parametrize("headers", [{"Content-Type": "application/x-www-form-urlencoded"}, {}])
def test_json_sent_as_curl_d_does_is_told_the_header_it_needs(client, headers):
    for route in ("/v1/analyses", "/v1/cohorts"):
        problem = refused(client.post(route, content=b"{}", headers=headers), 415)
        assert "Content-Type: application/json" in problem["detail"]


def test_a_compressed_body_is_pointed_to_gzipped_files(client):
    response = client.post("/v1/cohorts", content=b"\x1f\x8b", headers=JSON | {"Content-Encoding": "gzip"})
    assert "gzipped files" in refused(response, 415)["detail"]


def test_bad_queries_and_headers_are_refused_at_their_place(client):
    some_id = "00000000-0000-4000-8000-000000000000"
    for url, where in [
        ("/v1/analyses?label=a%00", "query.label"),
        ("/v1/estimates.csv?label=%00", "query.label"),
        ("/v1/latest?label=%00", "query.label"),
        ("/v1/latest", "query.label"),
        ("/v1/estimates?label=", "query.label"),
        ("/v1/analyses?status=done", "query.status"),
        ("/v1/analyses?limit=0", "query.limit"),
        ("/v1/analyses?limit=NaN", "query.limit"),
        (f"/v1/cohorts?limit={10**400}", "query.limit"),
        ("/v1/cohorts?cursor=%00", "query.cursor"),
        (f"/v1/simulations?cursor={10**30}_{some_id}", "query.cursor"),
    ]:
        assert places(client.get(url)) == [where], url
    assert client.get(f"/v1/analyses?label=%ED%A0%80&cursor={'9' * 17}_{some_id}").json()["items"] == []
    response = client.post("/v1/analyses", json=with_fields(), headers={"Idempotency-Key": "k" * 256})
    assert places(response) == ["header.Idempotency-Key"]
    refused(client.get("/v1/analyses", headers={"Authorization": b"Bearer \xff\xfe"}), 401)


def test_what_cannot_be_an_id_is_not_found(client):
    for text in ("%00", "%ED%A0%80", "9" * 500, "' OR 1=1 --"):
        for route in ("cohorts", "analyses", "simulations"):
            refused(client.get(f"/v1/{route}/{text}"), 404)
            refused(client.delete(f"/v1/{route}/{text}"), 404)
    refused(client.post("/v1/analyses", json={"cohort_id": "\x00"}), 404)
    refused(client.get("/v2/analyses"), 404)
    refused(client.put("/v1/analyses"), 405)


def test_odd_but_harmless_text_is_kept_as_it_is(client):
    label = "'; DROP TABLE jobs; -- %_ \\ 🙂\r\nX-Injected: 1"
    location = submit(client, {"cohort": cohort(50), "label": label}, **{"Idempotency-Key": b"caf\xe9"})
    assert finished(client, location)["label"] == label
    assert len(client.get("/v1/analyses", params={"label": label}).json()["items"]) == 1
    assert client.get("/v1/analyses", params={"label": "%"}).json()["items"] == []
