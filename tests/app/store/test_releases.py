"""The SQLite files and Postgres dumps that releases wrote, upgraded as the manual says."""

import csv
import json
import shutil
import subprocess
from contextlib import ExitStack

import jsonschema
import pytest

from perr.result import Estimate, conclusion_of
from tests.support.deployment import Deployment, result_at, submit
from tests.support.reference import assert_contains, assert_matches_reference
from tests.support.releases import (
    LONE_VALUE,
    OPTED_OUT,
    RARE_LEVEL,
    RELEASES,
    STORED_CASE,
    database_of,
    hospital_source,
    record_of,
)
from tests.support.requests import refused
from tests.support.servers import Redis

pytestmark = pytest.mark.servers

# The last is the oldest, whose record has only a full key and analyses that succeeded.
DATABASES = [(commit, engine) for commit in reversed(RELEASES) for engine in ("postgres", "sqlite")]
ESTIMATE = ("hr", "ci_low", "ci_high", "se", "p")


@pytest.fixture(scope="module", params=DATABASES, ids="-".join)
def upgraded(request, tmp_path_factory):
    """The service, with the release's `record`, and the `queued_result` of the job that the release left queued."""
    commit, engine = request.param
    record, database, folder = record_of(commit, engine), database_of(commit, engine), tmp_path_factory.mktemp(commit)
    settings, redis = {"auth": "keys", "sources": hospital_source(folder)}, None
    with ExitStack() as stack:
        if engine == "sqlite":
            settings["database_url"] = f"sqlite:///{shutil.copyfile(database, folder / 'perr.sqlite3')}"
        else:
            postgres, redis = request.getfixturevalue("postgres"), stack.enter_context(Redis())
            url = postgres.new_database()
            subprocess.run([postgres.binaries / "pg_restore", "--exit-on-error", "--dbname", url, database], check=True)
            settings |= {"database_url": url, "broker_url": redis.url}
        service = stack.enter_context(Deployment(**settings))
        if redis:
            migration = service.run("migrate")
            assert migration.returncode == 0, migration.stderr
            redis.client().lpush(record["queue"], json.dumps(record["message"]))
            # Nothing else can now be published, so only the release's own message can wake the worker.
            redis.client().execute_command("ACL", "SETUSER", "default", "-lpush")
            service.start_worker(wait=False)
        service.start_server()
        service.client = client = service.client_for(record["keys"]["full"])
        service.commit, service.record, service.queued_result = commit, record, result_at(client, record["queued"])
        if redis:
            redis.client().execute_command("ACL", "SETUSER", "default", "+lpush")
        # The recorded lists hold neither this job nor a cohort that it has read.
        if (job := client.get(record["queued"]).json())["source"]:
            client.delete(f"/v1/cohorts/{job['cohort_id']}").raise_for_status()
        client.delete(record["queued"]).raise_for_status()
        yield service


def stored_results(record):
    """By the job's address."""
    return {url.removesuffix("/result"): answer for url, answer in record["answers"].items() if url.endswith("/result")}


def first_job(record):
    """The one that `record["request"]` made."""
    return next(iter(record["jobs"].values()))


def figures(result):
    """The cohort's hash, and the estimates. Later versions may add fields, checks and estimators."""

    def numbers(estimate):
        return {name: estimate[name] for name in ESTIMATE}

    kept = {
        "provenance": {"cohort_sha256": result["provenance"]["cohort_sha256"]},
        "headline": numbers(result["headline"]),
        # The original PERR's interval is drawn at random.
        "estimates": {
            name: {"perr": {"hr": fit["perr"]["hr"]} if name == "original" else numbers(fit["perr"])}
            for name, fit in result["estimates"].items()
            if fit
        },
    }
    return kept | ({"deaths": result["deaths"]} if result.get("deaths") else {})


def subgroup_figures(result):
    return {
        level["level"]: [level[name]["hr"] for name in ("paper", "within_patient")]
        for subgroups in result.get("subgroups", [])
        for level in subgroups["levels"]
        if level["paper"]["hr"]
    }


def test_every_answer_still_holds_all_that_the_release_gave(upgraded):
    for url, answer in upgraded.record["answers"].items():
        assert_contains(upgraded.client.get(url).raise_for_status().json(), answer, url)


def test_its_results_are_served_with_every_field_that_a_generated_client_requires(upgraded):
    document = upgraded.client.get("/openapi.json").json()
    for job in stored_results(upgraded.record):
        model = "Result" if job.startswith("/v1/analyses") else "StudyResult"
        schema = {"$ref": f"#/components/schemas/{model}", "components": document["components"]}
        jsonschema.Draft202012Validator(schema).validate(upgraded.client.get(f"{job}/result").json())


def test_its_results_and_rows_recommend_an_estimate_under_its_stored_verdict(upgraded):
    keys = upgraded.record["keys"]
    clients = {kind: upgraded.client_for(keys[kind]) for kind in ("full", "read_only", "masked") if kind in keys}
    analyses = {job: result for job, result in stored_results(upgraded.record).items() if "analyses" in job}
    assert analyses
    for job, stored in analyses.items():
        use = stored.get("recommendation", {"use": "paper"})["use"]
        ours = stored["estimates"].get("within_patient")
        estimate, verdict = (
            (ours["perr"], ours["verdict"]) if use != "paper" else (stored["headline"], stored["verdict"])
        )
        for kind, client in clients.items():
            rows = client.get("/v1/estimates?recommended=true").json()["items"]
            (row,) = [row for row in rows if row["analysis_id"] in job]
            assert (row["hr"], row["verdict"], row["outcome"]) == (estimate["hr"], verdict["status"], "events")
            if kind == "masked":
                continue
            result = client.get(f"{job}/result").json()
            advice = result["recommendation"]
            assert (advice["use"], advice["estimate"]["hr"], advice["verdict"]) == (use, estimate["hr"], verdict)
            assert advice["conclusion"] == conclusion_of(Estimate(**estimate))
            if (
                row["label"]
                and (latest := client.get("/v1/latest", params={"label": row["label"]}).json())["id"] in job
            ):
                assert latest["result"] == result


def test_its_exports_have_the_same_rows(upgraded):
    for url, stored in upgraded.record["exports"].items():
        lines = upgraded.client.get(url).raise_for_status().text.splitlines()
        assert len(lines) == stored["lines"]
        for old, new in zip(csv.DictReader(stored["first"]), csv.DictReader(lines), strict=False):
            assert old.items() <= new.items()
    upgraded.client.get(f"{first_job(upgraded.record)}/episodes.csv").raise_for_status()


def test_its_results_still_make_reports(upgraded):
    for job, result in stored_results(upgraded.record).items():
        if job.startswith("/v1/analyses"):
            report = upgraded.client.get(f"{job}/report").raise_for_status().text
            assert result["provenance"]["cohort_sha256"] in report
            assert f"{result['headline']['hr']:.2f}" in report


def test_its_queued_job_and_its_stored_cohort_give_the_stored_estimates(upgraded):
    client, record = upgraded.client, upgraded.record
    stored = stored_results(record)[first_job(record)]
    again = submit(client, record["request"] | {"label": "again"})
    results = [upgraded.queued_result, result_at(client, again)]
    client.delete(again).raise_for_status()
    for result in results:
        assert_contains(result, figures(stored))
        assert_contains(subgroup_figures(result), subgroup_figures(stored))
        if upgraded.commit == "a4718ea":
            assert_matches_reference(result, STORED_CASE)


def test_its_idempotency_key_gives_the_same_job(upgraded):
    record = upgraded.record
    assert submit(upgraded.client, record["request"], **{"Idempotency-Key": "first"}) == first_job(record)


with_everything = pytest.mark.parametrize("upgraded", DATABASES[:-1], ids="-".join, indirect=True)


@with_everything
def test_its_other_jobs_mean_what_they_did(upgraded):
    client, record, jobs = upgraded.client, upgraded.record, upgraded.record["jobs"]
    refused(client.get(f"{jobs['failed']}/result"), 409, "job_failed")
    refused(client.get(f"{jobs['cohort_deleted']}/matches.csv"), 410)
    assert submit(client, record["study"], "/v1/simulations", **{"Idempotency-Key": "study"}) == jobs["study"]


@with_everything
def test_the_defaults_that_it_applied_are_still_applied(upgraded):
    record = upgraded.record
    job = upgraded.client.post("/v1/analyses", json={"cohort_id": record["request"]["cohort_id"]}).json()
    upgraded.client.delete(f"/v1/analyses/{job['id']}").raise_for_status()
    assert_contains(job["design"], record["answers"][record["jobs"]["failed"]]["design"])


@with_everything
def test_its_keys_mean_what_they_did(upgraded):
    job = first_job(upgraded.record)
    clients = {name: upgraded.client_for(key) for name, key in upgraded.record["keys"].items()}
    assert clients["read_only"].get("/v1/latest?label=kept").json()["id"] in job
    refused(clients["read_only"].delete(job), 403)
    refused(clients["revoked"].get("/v1/cohorts"), 401)
    if upgraded.commit != "a4718ea":
        refused(clients["masked"].get(f"{job}/result"), 403, "masked_key")
        clients["masked"].get(f"{job}/report").raise_for_status()


@with_everything
def test_a_patients_value_that_it_stored_as_a_mean_reaches_only_a_full_key(upgraded):
    dashboard = upgraded.client_for(upgraded.record["keys"]["read_only"])
    for url in (f"{upgraded.record['jobs']['cohort_deleted']}/result", "/v1/latest?label=lone value"):
        whole = upgraded.client.get(url)
        assert (str(LONE_VALUE) in whole.text) == (upgraded.commit == "a4718ea")  # Later ones never stored it.
        withheld = dashboard.get(url, headers={"If-None-Match": whole.headers["ETag"]})
        assert withheld.status_code == 200
        assert str(LONE_VALUE) not in withheld.text


@pytest.mark.parametrize("upgraded", DATABASES[:2], ids="-".join, indirect=True)
@pytest.mark.parametrize("value", [RARE_LEVEL, *OPTED_OUT])
def test_a_value_that_could_identify_a_patient_reaches_only_a_full_key(upgraded, value):
    job, keys = upgraded.record["jobs"]["extract"], upgraded.record["keys"]
    assert value in upgraded.client.get(f"{job}/result").text
    assert value not in json.dumps(upgraded.queued_result)
    masked = [job, "/v1/analyses", f"{job}/report", f"{job}/figures/subgroups.svg", "/v1/estimates.csv"]
    cohort = f"/v1/cohorts/{upgraded.record['request']['cohort_id']}"
    read_only = [f"{job}/result", "/v1/latest?label=kept", "/v1/cohorts", cohort]
    for kind, urls in (("masked", masked), ("read_only", read_only)):
        client = upgraded.client_for(keys[kind])
        assert [url for url in urls if value in client.get(url).raise_for_status().text] == []


@pytest.mark.parametrize("upgraded", DATABASES[:2], ids="-".join, indirect=True)
def test_a_new_analysis_of_its_cohort_names_the_drug_but_only_counts_the_opt_outs(upgraded):
    again = submit(upgraded.client, upgraded.record["request"] | {"label": "again"})
    result = result_at(upgraded.client, again)
    upgraded.client.delete(again).raise_for_status()
    extract = result["provenance"]["extract"]
    assert extract["patients"]["where"] == {"nhs_number": {"not_in": "(2 values withheld)"}}
    assert extract["treatment"]["where"] == {"drug": {"contains": "furosemide"}}
    assert [number for number in OPTED_OUT if number in json.dumps(result)] == []
