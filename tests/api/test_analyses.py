"""A job's life over HTTP."""

import re
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from perr.design import Design
from perr_api.waiting import seconds_to_wait
from tests.support.deployment import WAIT, finished, result_at, submit
from tests.support.requests import ENDLESS, cohort, places, refused, store
from tests.support.servers import wait_until


def test_a_job_shows_its_design_progress_and_times(client):
    response = client.post("/v1/analyses", json={"cohort": cohort(), "label": "Été / 2020", "design": {"seed": 4}})
    accepted = response.json()
    assert (response.status_code, response.headers["Location"]) == (202, f"/v1/analyses/{accepted['id']}")
    assert (accepted["status"], accepted["attempts"], accepted["started_at"]) == ("queued", 0, None)
    assert accepted["design"] == Design(seed=4).model_dump()

    job = finished(client, response.headers["Location"])
    assert (job["status"], job["attempts"], job["error"], job["label"]) == ("succeeded", 1, None, "Été / 2020")
    assert job["progress"] == {"stage": "done", "fraction": 1}
    times = [job[name] for name in ("created_at", "started_at", "finished_at")]
    assert times == sorted(times)
    assert all(re.fullmatch(r"[-\d]{10}T[:\d]{8}\.\d{6}Z", time) for time in times)
    assert abs(datetime.fromisoformat(times[0]) - datetime.now(UTC)) < timedelta(minutes=20)
    assert client.get(f"/v1/cohorts/{job['cohort_id']}").json()["patients"] == len(cohort()["patients"])


def test_a_submission_can_wait_for_its_job(client):
    response = client.post("/v1/analyses", json={"cohort": cohort(200)}, headers=WAIT)
    assert (response.status_code, response.json()["status"]) == (202, "succeeded")
    assert response.headers["Preference-Applied"] == "wait=120"


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("wait=5", 5), ("respond-async, Wait = 7", 7), ('wait="2"; a', 2), ("wait=0.5", 0.5), ("wait=" + "9" * 5000, 600)]
    + [(ignored, 0) for ignored in (None, "", "wait", "wait=-1", "wait=nan", "nowait=3", "wait=٣")],
    ids=lambda value: str(value)[:20],
)
def test_the_prefer_header_is_read_leniently(header, seconds):
    assert seconds_to_wait(header) == seconds


def test_a_cohort_with_nobody_treated_fails_in_an_analysts_words(client):
    untreated = [patient | {"treatment_start": None} for patient in cohort(50)["patients"]]
    location = submit(client, {"cohort": {"patients": untreated}})
    job = finished(client, location)
    assert (job["status"], job["attempts"]) == ("failed", 1)
    assert "treat" in job["error"]["code"]
    for output in ("result", "report", "figures/forest.svg", "matches.csv", "episodes.csv"):
        assert job["error"]["detail"] in refused(client.get(f"{location}/{output}"), 409, "job_failed")["detail"]


def test_waiters_hold_no_thread_and_all_hear_of_a_cancellation(client):
    location = submit(client, {"cohort": cohort(), "design": ENDLESS})
    with ThreadPoolExecutor(100) as threads:  # Far more than the server has threads or connections.
        waiters = [threads.submit(finished, client, location) for _ in range(100)]
        wait_until(lambda: client.get(location).json()["progress"]["stage"] == "bootstrap", "progress shows")
        assert client.get(location, headers={"Prefer": "wait=1"}).json()["status"] == "running"
        refused(client.get(f"{location}/result"), 409, "not_finished")
        assert not any(waiter.done() for waiter in waiters)

        assert client.post(f"{location}/cancel").json()["status"] == "cancelled"
        assert {waiter.result()["status"] for waiter in waiters} == {"cancelled"}
    assert client.post(f"{location}/cancel").status_code == 200
    refused(client.get(f"{location}/result"), 409, "job_cancelled")


def test_deleting_an_analysis_keeps_its_cohort(client, service):
    cohort_id = store(client)
    location = submit(client, {"cohort_id": cohort_id})
    job = finished(client, location)
    refused(client.post(f"{location}/cancel"), 409, "already_finished")

    assert client.delete(location).status_code == 204
    for response in (client.get(location), client.get(f"{location}/result"), client.delete(location)):
        refused(response, 404)
    for table in ("results", "patient_data"):
        assert service.query(f"SELECT 1 FROM {table} WHERE job_id = :id", id=job["id"]) == []
    assert client.get(f"/v1/cohorts/{cohort_id}").status_code == 200


def test_lists_are_newest_first_filtered_and_paged(client):
    cohort_id = store(client, cohort(100))
    ids = [finished(client, submit(client, {"cohort_id": cohort_id, "label": label}))["id"] for label in "ababa"]

    def listed(**query):
        page = client.get("/v1/analyses", params=query).raise_for_status().json()
        return [job["id"] for job in page["items"]], page["next_cursor"]

    assert listed() == listed(cursor="") == (ids[::-1], None)
    assert listed(label="b") == ([ids[3], ids[1]], None)
    assert listed(status="succeeded", limit=5) == (ids[::-1], None)
    assert listed(status="failed") == listed(label="A") == ([], None)
    first, cursor = listed(label="a", limit=2)
    assert first == [ids[4], ids[2]]
    client.delete(f"/v1/analyses/{ids[2]}")
    assert listed(label="a", limit=2, cursor=cursor) == ([ids[0]], None)

    newer = store(client, cohort(10))
    page = client.get("/v1/cohorts", params={"limit": 1}).json()
    rest = client.get("/v1/cohorts", params={"cursor": page["next_cursor"]}).json()
    assert [item["id"] for item in page["items"] + rest["items"]] == [newer, cohort_id]


def test_twenty_clients_with_one_idempotency_key_get_one_job(client, service, tenant):
    key = {"Idempotency-Key": str(uuid.uuid4())}
    body = {"cohort": cohort(), "label": "nightly"}
    with ThreadPoolExecutor(20) as threads:
        (location,) = set(threads.map(lambda _: submit(client, body, **key), range(20)))
    result_at(client, location)
    assert len(client.get("/v1/analyses").json()["items"]) == len(client.get("/v1/cohorts").json()["items"]) == 1
    assert finished(client, location)["attempts"] == 1

    same_in_other_words = {
        "label": "nightly",
        "design": {"seed": 0},
        "cohort": {"patients": cohort()["patients"][::-1]},
    }
    assert submit(client, same_in_other_words, **key) == location
    for change in ({"label": "weekly"}, {"design": {"seed": 1}}, {"cohort": cohort(99)}):
        assert places(client.post("/v1/analyses", json=body | change, headers=key)) == ["header.Idempotency-Key"]
    assert len(client.get("/v1/cohorts").json()["items"]) == 1


def test_a_repeated_submission_finds_its_job_after_the_cohort_is_gone(client):
    body, key = {"cohort_id": store(client, cohort(100))}, {"Idempotency-Key": "once"}
    location = submit(client, body, **key)
    finished(client, location)
    client.delete(f"/v1/cohorts/{body['cohort_id']}")
    assert submit(client, body, **key) == location
    refused(client.post("/v1/analyses", json=body), 404)
