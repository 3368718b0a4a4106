"""Health, logs and metrics."""

import json

from tests.support.deployment import finished, metric, submit
from tests.support.requests import ENDLESS, cohort
from tests.support.servers import wait_until


def test_readiness_lists_the_dependencies(client, service):
    expected = {"database": "up", "broker": "up", "workers": "up"} if service.redis else {"database": "up"}
    assert client.get("/health/ready").json() == {"status": "ok", "detail": None, "checks": expected}


def test_every_log_line_is_json_and_ties_a_request_to_its_job(client, service):
    response = client.post("/v1/analyses", json={"cohort": cohort(100)}, headers={"X-Request-Id": "not a token"})
    request_id, job_id = response.headers["X-Request-Id"], response.json()["id"]
    assert request_id != "not a token"
    runner = (service.workers or [service.server])[0]
    wait_until(lambda: runner.logged("job finished", job_id=job_id), "the job's end is logged")
    (line,) = wait_until(lambda: service.server.logged("request", request_id=request_id), "the request is logged")
    assert (line["method"], line["route"], line["status"], line["job_id"]) == ("POST", "/v1/analyses", 202, job_id)
    for text in service.all_logs().splitlines():
        assert {"time", "level", "message"} <= json.loads(text).keys()


def test_metrics_count_jobs_even_after_they_are_deleted(client, service):
    wait_until(lambda: not service.query("SELECT 1 FROM job_parts"), "other tests' jobs have ended")

    def totals():
        return [
            metric(client, "perr_jobs_finished_total", kind="analysis", status="succeeded"),
            metric(client, "perr_job_seconds_bucket", kind="analysis", le="1800.0"),
            metric(client, "perr_job_failures_total", kind="analysis"),
            metric(client, "perr_http_requests_total", method="DELETE", route="/v1/analyses/{id}", status="204"),
        ]

    def run_and_delete(*payloads):
        for payload in payloads:
            location = submit(client, {"cohort": payload})
            finished(client, location)
            client.delete(location)

    run_and_delete(cohort(100))  # Some series begin only with their first job or request.
    before = totals()
    run_and_delete(cohort(100), cohort(200), {"patients": [{"id": 1, "exit": 1}]})
    assert [after - earlier for after, earlier in zip(totals(), before, strict=True)] == [2, 2, 1, 3]

    slots = service.settings["concurrency"]
    locations = [submit(client, {"cohort": cohort(), "design": ENDLESS}) for _ in range(slots + 2)]
    wait_until(lambda: metric(client, "perr_jobs_running") == slots, "every slot is taken")
    assert metric(client, "perr_queue_depth") == 2
    assert metric(client, "perr_queue_oldest_seconds") > 0
    for location in reversed(locations):
        client.delete(location)
    assert metric(client, "perr_queue_depth") == metric(client, "perr_jobs_running") == 0
