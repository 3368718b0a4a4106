"""Multipart uploads. The readers have tests of their own; these are about the way there."""

import gzip
import json

from tests.support.deployment import result_of
from tests.support.reference import case, payload_of
from tests.support.requests import omop_tables, places, refused, store, upload

PATIENTS = b"Nr;entry;exit;treatment_start\n1;01.02.2020;01.12.2020;05.06.2020\n2;01.02.2020;01.12.2020;\n"
EVENTS = b"id;time\n1;03.04.2020\n9;03.04.2020\n"
FORMAT = {"columns": {"patients": {"id": "Nr"}}, "date_order": "dmy", "unknown_patients": "ignore"}


def files(patients=PATIENTS, events=EVENTS):
    return {"patients": ("C:\\extracts\\stays.csv", patients), "events": ("visits.csv.gz", gzip.compress(events))}


def test_an_upload_says_how_it_was_read_and_its_warnings_reach_the_result(client):
    response = client.post("/v1/cohorts", files=files(), data={"format": json.dumps(FORMAT)})
    stored = response.json()
    assert (response.status_code, response.headers["Location"]) == (201, f"/v1/cohorts/{stored['id']}")
    assert (stored["patients"], stored["events"], stored["treated"], stored["time_kind"]) == (2, 1, 1, "date")
    assert [(read["file"], read["gzipped"]) for read in stored["reading"]["files"]] == [
        ("stays.csv", False),
        ("visits.csv.gz", True),
    ]
    assert client.get(response.headers["Location"]).json() == stored
    (warning,) = stored["warnings"]
    assert warning in result_of(client, {"cohort_id": stored["id"]})["warnings"]


def test_the_format_may_come_as_a_file(client):
    response = client.post("/v1/cohorts", files=files() | {"format": ("format.json", json.dumps(FORMAT))})
    assert response.status_code == 201


def test_a_fault_in_a_file_names_file_row_and_column(client):
    broken = files(patients=PATIENTS.replace(b"05.06.2020", b"soon"))
    (error,) = refused(client.post("/v1/cohorts", files=broken, data={"format": json.dumps(FORMAT)}), 422)["errors"]
    assert (error["file"], error["row"], error["column"]) == ("stays.csv", 2, "treatment_start")
    assert client.get("/v1/cohorts").json()["items"] == []


def test_a_wrong_form_names_the_part(client):
    patients, events = files().items()
    for parts, fields, expected in [
        ([patients], {}, ["events"]),
        ([patients], {"events": "visits.csv"}, ["events"]),
        ([patients, events, events], {}, ["events"]),
        ([patients, events], {"design": "{}"}, ["design"]),
        ([patients, events], {"format": "dmy"}, ["format"]),
        ([patients, events], {"format": '{"date_order": "european"}'}, ["format.date_order"]),
        ([patients, events], {"format": '{"encoding": "\\u0000"}'}, ["format.encoding"]),
    ]:
        assert places(client.post("/v1/cohorts", files=parts, data=fields)) == expected


def test_a_form_that_is_cut_short_or_garbled_is_refused(client):
    request = client.build_request("POST", "/v1/cohorts", files=files() | {"format": ("f", json.dumps(FORMAT))})
    whole, kind = request.read(), request.headers["Content-Type"]
    for content, content_type in [
        (whole[:-60], kind),
        (b"nonsense", kind),
        (b"", kind),
        (whole, "multipart/form-data"),
    ]:
        assert places(client.post("/v1/cohorts", content=content, headers={"Content-Type": content_type})) == ["body"]


def test_json_files_and_omop_give_the_same_estimates(client):
    folder = case("dates-two-controls-efron")
    ids = {"treatment_cohort_id": "1", "outcome_cohort_id": "2"}
    tables = omop_tables(payload_of(folder))
    cohort_ids = [
        store(client, payload_of(folder)),
        upload(client, folder).json()["id"],
        client.post("/v1/cohorts/omop", files=tables, data=ids).raise_for_status().json()["id"],
    ]
    estimates = [result_of(client, {"cohort_id": cohort_id})["estimates"] for cohort_id in cohort_ids]
    assert estimates[0]["ag"]["perr"]["hr"] > 0
    for each in estimates:  # OMOP brings other covariates, whose balance is checked.
        del each["within_patient"]["diagnostics"], each["within_patient"]["verdict"]
    assert estimates[0] == estimates[1] == estimates[2]

    for bad in ("", "1.5", "9" * 30, "\x00"):
        response = client.post("/v1/cohorts/omop", files=tables, data=ids | {"outcome_cohort_id": bad})
        assert places(response) == ["outcome_cohort_id"]
    refused(client.post("/v1/cohorts/omop", json={}), 415)


def test_one_long_table_needs_no_events_file(client):
    table = b"id,exit,treatment_start,time\na,300,150,20\na,300,150,200\nb,300,,\n"
    stored = client.post("/v1/cohorts", files={"patients": ("long.csv", table)}).raise_for_status().json()
    assert (stored["patients"], stored["events"], stored["treated"]) == (2, 2, 1)
