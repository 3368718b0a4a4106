"""Extracts over HTTP: from uploaded tables, and from databases that the operator has named."""

import gzip
import json

import numpy as np
import psycopg
import pytest

import perr
from perr.app.settings import load_settings
from perr.errors import InvalidInputError
from perr.simulation.example import example_cohort
from perr.simulation.raw_tables import raw_tables
from tests.inputs.extracts.hospital import EXTRACT, TABLES, changed, in_folder, in_postgres, zipped
from tests.inputs.extracts.test_omop_cohort_tables import COHORT, PERIODS, PERSON
from tests.support.deployment import finished, full_stack, result_at, submit
from tests.support.requests import places, refused
from tests.support.servers import Postgres, free_port, wait_until

PASSWORD = "hush-hush"
QUICK = {"bootstrap": 0, "placebo_draws": 0, "risk_set": None, "matching": {"exact": ["sex"]}}


@pytest.fixture
def post(embedded_service, tenant):
    client = embedded_service.client_for(embedded_service.new_key(tenant))

    def post(extract=EXTRACT, route="/v1/cohorts/extract", fields=None, **files):
        data = fields or {"extract": json.dumps(extract)}
        return client.post(route, data=data, files={name: (f"{name}.csv", content) for name, content in files.items()})

    return post


def test_tables_or_a_zip_give_the_librarys_cohort(post, tmp_path):
    expected = perr.extract(EXTRACT, in_folder(tmp_path))
    for answer in (
        post(**TABLES | {"encounters": gzip.compress(TABLES["encounters"].encode())}),
        post(archive=zipped()),
    ):
        stored = answer.json()
        assert (answer.status_code, answer.headers["Location"]) == (201, f"/v1/cohorts/{stored['id']}")
        assert (stored["sha256"], stored["extract"], stored["attrition"][0]["before"]) == (expected.sha256, EXTRACT, 9)


def test_a_table_sent_several_times_is_read_as_its_parts(embedded_service, tenant, tmp_path):
    header, *rows = TABLES["encounters"].splitlines(keepends=True)
    files = [(name, (f"{name}.csv", text)) for name, text in TABLES.items() if name != "encounters"]
    files += [("encounters", ("data.csv", header + "".join(part))) for part in (rows[:2], rows[2:])]
    client = embedded_service.client_for(embedded_service.new_key(tenant))
    stored = client.post("/v1/cohorts/extract", data={"extract": json.dumps(EXTRACT)}, files=files).json()
    assert (stored["sha256"], stored["warnings"]) == (
        (whole := perr.extract(EXTRACT, in_folder(tmp_path))).sha256,
        [each.model_dump() for each in whole.warnings],
    )


def test_faults_of_an_upload(post):
    assert places(post(fields={"format": "{}"}, **TABLES)) == ["extract"]
    assert places(post(archive=zipped(), patients=TABLES["patients"])) == ["body"]
    assert places(post(archive=TABLES["patients"])) == ["archive.csv"]
    assert places(post(changed(events={"table": "/etc/hostname"}), **TABLES)) == ["extract.events.table"]
    assert places(post(fields={"extract": json.dumps(EXTRACT), "format": '{"date_order": 1}'}, **TABLES)) == [
        "format.date_order"
    ]
    refused(post(archive=zipped(TABLES | {"encounters": "\n" * 40_000_000})), 413, "too_large")


def test_the_omop_route_takes_deaths(post):
    ids = {"treatment_cohort_id": 1, "outcome_cohort_id": 2}
    death = "person_id,death_date\n4,2015-12-31\n"
    answer = post(
        route="/v1/cohorts/omop", fields=ids, person=PERSON, observation_period=PERIODS, cohort=COHORT, death=death
    )
    flow = [(row["code"], row["before"]) for row in answer.json()["attrition"]]
    assert (flow, answer.json()["patients"]) == ([("no_observation", 5), ("died_before_observation", 4)], 3)


@pytest.fixture(scope="module")
def example():
    tables, extract = raw_tables(example_cohort(), np.random.default_rng(0))
    return {name: rows.to_pandas().to_csv(index=False) for name, rows in tables.items()}, extract


@pytest.fixture(scope="module")
def hospital(postgres, example):
    """A Celery worker, and a warehouse of its own with a password."""
    with Postgres(password=PASSWORD) as server:
        url = in_postgres(server.new_database(), example[0], {}, schema="ehr")
        sources = {
            "warehouse": {"url": url, "schemas": ["ehr"], "tenants": ["hospital"]},
            "down": {"url": url.replace(str(server.port), str(free_port())), "tenants": ["hospital"]},
            "locked": {"url": url.replace(PASSWORD, f"{PASSWORD}2"), "tenants": ["hospital", "clinic"]},
        }
        with full_stack(postgres=postgres, sources=json.dumps(sources), log_level="debug") as service:
            service.warehouse = url
            yield service


@pytest.fixture
def request_for(example):
    return lambda source="warehouse", **more: {"source": source, "extract": example[1], "design": QUICK} | more


def test_one_request_reads_a_source_and_analyses_it(hospital, request_for):
    client, body = hospital.client, request_for(label="nightly")
    location = submit(client, body, **{"Idempotency-Key": "night"})
    result, job = result_at(client, location), client.get("/v1/latest?label=nightly").json()
    assert (result["provenance"]["cohort_sha256"], job["source"]) == (example_cohort().sha256, "warehouse")
    stored = client.get(f"/v1/cohorts/{job['cohort_id']}").json()
    assert stored["extract"] == result["provenance"]["extract"] == body["extract"]
    assert result_at(client, submit(client, {"cohort_id": job["cohort_id"], "design": QUICK})) == result
    assert submit(client, body, **{"Idempotency-Key": "night"}) == location
    other = body | {"extract": changed(body["extract"], period={"to": "2020-01-01"})}
    refused(client.post("/v1/analyses", json=other, headers={"Idempotency-Key": "night"}), 422)


def test_a_tenant_reaches_only_its_own_sources(hospital, request_for):
    client = hospital.client_for(hospital.new_key("clinic"))
    assert client.get("/v1/sources").json() == {"items": [{"name": "locked"}]}
    theirs, unknown = (refused(client.post("/v1/analyses", json=request_for(name)), 404) for name in ("warehouse", "x"))
    assert theirs == unknown
    refused(client.post("/v1/analyses", json=request_for(hospital.warehouse)), 404)
    assert places(client.post("/v1/analyses", json=request_for("locked", extract=None))) == ["body"]


def test_a_source_that_cannot_be_read_fails_the_job_and_tells_no_secret(hospital, request_for, example):
    misspelt = changed(example[1], events={"where": {"class": {"in": ["emergncy"]}}})
    faults = [
        (request_for("down"), "source_unavailable", "Could not read the source `down`: it is down"),
        (request_for("locked"), "source_unavailable", "refused the user name or the password"),
        (request_for(extract=misspelt), "invalid_input", "the nearest value is `emergency`"),
        (
            request_for(extract=changed(example[1], events={"table": "pg_catalog.pg_authid"})),
            "invalid_input",
            "no table",
        ),
    ]
    for body, code, words in faults:
        job = finished(hospital.client, submit(hospital.client, body))
        assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", 1, code)
        assert words in job["error"]["detail"]
        refused(hospital.client.get(f"/v1/cohorts/{job['cohort_id']}"), 404)
    job = finished(hospital.client, submit(hospital.client, request_for(design={"matching": {"exact": ["sx"]}})))
    assert "matching.exact" in job["error"]["detail"]
    assert PASSWORD not in hospital.all_logs() + str(hospital.query("SELECT * FROM jobs"))


def test_a_reserved_cohort_while_it_is_read(hospital, request_for):
    client = hospital.client

    def reading():
        location = submit(client, request_for())
        wait_until(lambda: client.get(location).json()["progress"]["stage"] == "extracting", "the worker reads")
        return location, client.get(location).json()["cohort_id"]

    with psycopg.connect(hospital.warehouse) as blocker:
        blocker.execute("LOCK ehr.encounters")
        deleted, deleted_id = reading()
        refused(client.get(f"/v1/cohorts/{deleted_id}"), 409, "not_finished")
        refused(client.post("/v1/analyses", json={"cohort_id": deleted_id}), 409, "not_finished")
        refused(hospital.client_for(hospital.new_key("clinic")).delete(f"/v1/cohorts/{deleted_id}"), 404)
        assert client.delete(f"/v1/cohorts/{deleted_id}").status_code == 204
        assert finished(client, deleted)["error"]["code"] == "cohort_deleted"
        interrupted, cohort_id = reading()
        for child in hospital.workers[0].job_children():
            child.kill()
    assert result_at(client, interrupted)["provenance"]["cohort_sha256"] == example_cohort().sha256
    assert client.get(interrupted).json()["attempts"] == 2
    assert [client.get(f"/v1/cohorts/{id}").status_code for id in (deleted_id, cohort_id)] == [404, 200]


@pytest.mark.parametrize(
    "setting",
    ['{"a": {"url": "x://u:hush@h"', '{"a": "x://u:hush@h"}', '{"a": {"url": "x://u:hush@h"}}', '{"x://u:hush@h": 1}'],
)
def test_a_bad_setting_is_refused_without_its_password(setting, monkeypatch):
    monkeypatch.setenv("PERR_SOURCES", setting)
    with pytest.raises(InvalidInputError, match=r"PERR_SOURCES: .*tenants") as caught:
        load_settings()
    assert "hush" not in str(caught.value)
