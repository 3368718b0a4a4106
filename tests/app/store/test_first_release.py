"""A Postgres that the first release filled, restored from its dump and upgraded as the manual says."""

import csv
import json
import subprocess

import jsonschema
import pytest

from tests.support.deployment import Deployment, result_at, submit
from tests.support.first_release import DUMP, LONE_VALUE, RECORD, STORED_CASE
from tests.support.reference import assert_contains, assert_matches_reference
from tests.support.requests import refused
from tests.support.servers import Redis

STORED = json.loads(RECORD.read_text())
JOBS = STORED["jobs"]


@pytest.fixture(scope="module")
def upgraded(postgres):
    url = postgres.new_database()
    subprocess.run([postgres.binaries / "pg_restore", "--exit-on-error", "--dbname", url, DUMP], check=True)
    with Redis() as redis, Deployment(database_url=url, broker_url=redis.url) as service:
        migration = service.run("migrate")
        assert migration.returncode == 0, migration.stderr
        redis.client().lpush(STORED["queue"], json.dumps(STORED["message"]))
        # Nothing else can now be published, so only the release's own message can wake a worker.
        redis.client().execute_command("ACL", "SETUSER", "default", "-lpush")
        service.start_server()
        service.client = service.client_for(STORED["keys"]["full"])
        yield service


def test_every_answer_still_holds_all_that_the_release_gave(upgraded):
    for url, answer in STORED["answers"].items():
        assert_contains(upgraded.client.get(url).raise_for_status().json(), answer, url)
    refused(upgraded.client.get(f"{JOBS['failed']}/result"), 409, "job_failed")


def test_its_results_are_served_with_every_field_that_a_generated_client_requires(upgraded):
    document = upgraded.client.get("/openapi.json").json()
    for name, model in {"given_sets": "Result", "extras": "Result", "study": "StudyResult"}.items():
        schema = {"$ref": f"#/components/schemas/{model}", "components": document["components"]}
        jsonschema.Draft202012Validator(schema).validate(upgraded.client.get(f"{JOBS[name]}/result").json())


def test_its_exports_have_the_same_rows(upgraded):
    for url, stored in STORED["exports"].items():
        lines = upgraded.client.get(url).raise_for_status().text.splitlines()
        assert len(lines) == stored["lines"]
        for old, new in zip(csv.DictReader(stored["first"]), csv.DictReader(lines), strict=False):
            assert old.items() <= new.items()
    refused(upgraded.client.get(f"{JOBS['cohort_deleted']}/matches.csv"), 410)


@pytest.mark.parametrize("name", ["given_sets", "extras", "cohort_deleted"])
def test_its_results_still_make_reports(upgraded, name):
    result = STORED["answers"][f"{JOBS[name]}/result"]
    report = upgraded.client.get(f"{JOBS[name]}/report").raise_for_status().text
    assert result["provenance"]["cohort_sha256"] in report
    assert f"{result['headline']['hr']:.2f}" in report


def test_the_defaults_that_it_applied_are_still_applied(upgraded):
    released = STORED["answers"][JOBS["failed"]]["design"]
    job = upgraded.client.post("/v1/analyses", json={"cohort_id": STORED["request"]["cohort_id"]}).json()
    upgraded.client.delete(f"/v1/analyses/{job['id']}").raise_for_status()
    assert_contains(job["design"], released)


def test_its_keys_and_idempotency_keys_mean_what_they_did(upgraded):
    client = upgraded.client
    assert submit(client, STORED["request"], **{"Idempotency-Key": "first"}) == JOBS["given_sets"]
    assert submit(client, STORED["study"], "/v1/simulations", **{"Idempotency-Key": "study"}) == JOBS["study"]
    dashboard = upgraded.client_for(STORED["keys"]["read_only"])
    assert dashboard.get("/v1/latest?label=kept").json()["id"] in JOBS["given_sets"]
    refused(dashboard.delete(JOBS["extras"]), 403)
    refused(upgraded.client_for(STORED["keys"]["revoked"]).get("/v1/cohorts"), 401)


def test_a_patients_value_that_it_stored_as_a_mean_reaches_only_a_full_key(upgraded):
    dashboard = upgraded.client_for(STORED["keys"]["read_only"])
    for url in (f"{JOBS['cohort_deleted']}/result", "/v1/latest?label=lone value"):
        whole = upgraded.client.get(url)
        assert str(LONE_VALUE) in whole.text
        withheld = dashboard.get(url, headers={"If-None-Match": whole.headers["ETag"]})
        assert withheld.status_code == 200
        assert str(LONE_VALUE) not in withheld.text


def test_its_message_wakes_a_worker_for_its_queued_job(upgraded):
    assert upgraded.client.get(STORED["queued"]).json()["status"] == "queued"
    upgraded.start_worker()
    assert_matches_reference(result_at(upgraded.client, STORED["queued"]), STORED_CASE)
    upgraded.client.delete(STORED["queued"]).raise_for_status()
