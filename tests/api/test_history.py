"""Labels, their runs, and what a failed job asks to change."""

import pytest

from tests.support.deployment import finished, result_at, submit
from tests.support.requests import cohort, refused, store

QUICK = {"placebo_draws": 0, "bootstrap": 0}


@pytest.fixture
def tenant(named_tenant):
    return named_tenant


def with_covariates(size=200, **more):
    patients = cohort(size)["patients"]
    covariates = ({"ward": "ab"[k % 2], "Sex": "fm"[k // 2 % 2], "age": k % 70} for k in range(size))
    return {"patients": [each | {"covariates": own} | more for each, own in zip(patients, covariates, strict=True)]}


def test_a_busy_label_hides_no_other_and_a_failure_hides_no_estimate(client):
    good, bad = store(client, cohort(200)), store(client, with_covariates(treatment_start=None))
    runs = [(good, "quiet"), (good, None), (good, "busy"), (bad, "busy"), (bad, "busy")]
    jobs = [finished(client, submit(client, {"cohort_id": id, "label": label, "design": QUICK})) for id, label in runs]
    first = client.get("/v1/labels?limit=2").json()
    second = client.get("/v1/labels", params={"cursor": first["next_cursor"]}).json()
    found = [
        (each["label"], each["runs"], each["newest"]["id"], each["newest_success"]["id"])
        for each in first["items"] + second["items"]
    ]
    ids = [job["id"] for job in jobs]
    assert found == [("busy", 3, ids[4], ids[2]), (None, 1, ids[1], ids[1]), ("quiet", 1, ids[0], ids[0])]
    estimates, rows = second["items"][0]["newest"]["estimates"], client.get("/v1/estimates?label=quiet").json()["items"]
    assert [{name: row[name] for name in estimates[0]} for row in rows] == estimates
    assert [job["id"] for job in client.get("/v1/history").json()["items"]] == [ids[1]]


def test_history_names_what_changed_whatever_the_order_of_a_list(client):
    stored = store(client, with_covariates())
    for exact, window in ((["ward", "sex"], None), (["Sex", "ward"], None), (["ward"], 90)):
        design = QUICK | {"matching": {"exact": exact}, "post_window": window}
        result_at(client, submit(client, {"cohort_id": stored, "label": "series", "design": design}))
    changed = ["design.matching.exact", "design.post_window"]
    assert [job["changed_fields"] for job in client.get("/v1/history?label=series").json()["items"]] == [
        changed,
        [],
        [],
    ]
    assert client.get("/v1/history?label=series&limit=1").json()["items"][0]["changed_fields"] == changed


def test_history_names_the_part_of_an_extract_that_changed(client, warehouse):
    for classes in (["emergency", "day case"], ["day case", "emergency"], ["emergency"]):
        events = warehouse["events"] | {"where": {"class": {"in": classes}}}
        body = {"source": "warehouse", "extract": warehouse | {"events": events, "streams": None}, "label": "series"}
        result_at(client, submit(client, body | {"design": QUICK | {"within_patient": None}}))
    runs = client.get("/v1/history?label=series").json()["items"]
    assert [job["changed_fields"] for job in runs] == [["extract.events"], [], []]


def test_a_failed_job_names_the_fields_that_mend_it(client):
    def fields(payload, design):
        return finished(client, submit(client, {"cohort": payload, "design": QUICK | design}))["error"]["fields"]

    assert fields(with_covariates(), {"subgroups": ["age"]}) == ["design.subgroup_bands"]
    assert fields(with_covariates(9, treatment_start=None), {}) == ["cohort"]
    banded = {"subgroups": ["age"], "subgroup_bands": {"Age": 35}, "matching": {"bands": {"age": 10}}}
    result = result_at(client, submit(client, {"cohort": with_covariates(), "design": QUICK | banded}))
    assert [each["level"] for each in result["subgroups"][0]["levels"]] == ["0 to <35", "35 to <70"]

    treated = {"patients": [each for each in cohort()["patients"] if (each["treatment_start"] or 1e9) < each["exit"]]}
    assert fields(treated, {}) == ["design.headline"]
    result = result_at(client, submit(client, {"cohort": treated, "design": QUICK | {"headline": "within_patient"}}))
    assert result["headline"]["hr"] > 0


def test_a_refusal_names_its_remedy_and_a_window_of_0_is_refused_plainly(client):
    def errors(design):
        return refused(client.post("/v1/analyses", json={"cohort": with_covariates(9), "design": design}), 422)[
            "errors"
        ]

    assert errors({"prior_window": 0}) == [{"where": "design.prior_window", "detail": "must be more than 0"}]
    (unused,) = errors({"subgroup_bands": {"age": 5}})
    assert (unused["where"], unused["fields"]) == ("design.subgroup_bands.age", ["design.subgroups"])
    files = {"patients": "id,entry,exit,treatment_start\na,01/02/2020,01/12/2020,\n", "events": "id,date\n"}
    assert refused(client.post("/v1/cohorts", files=files), 422)["errors"][0]["fields"] == ["format.date_order"]


def test_a_source_shows_its_tables_and_columns_but_no_value(client, warehouse):
    answer = client.get("/v1/tables?source=warehouse")
    tables = {each["name"]: each for each in answer.json()["tables"]}
    assert answer.json()["parts"] == {part: warehouse[part]["table"] for part in answer.json()["parts"]}
    assert tables["encounters"]["suggested"] == {"id": "patient_id", "time": "encounter_date", "category": "class"}
    assert "synthetic" not in answer.text
    refused(client.get("/v1/tables?source=another"), 404)
