"""Redis, Postgres and the API go away and come back."""

import time

import pytest

from perr_workers.broker import QUEUE
from tests.support.deployment import finished, full_stack, result_of, submit
from tests.support.requests import ALLOW_ENDLESS, cohort, refused, store
from tests.support.servers import wait_until
from tests.workers.faults import assert_ends_once, frozen_mid_job, submit_slow, wait_until_gone

pytestmark = pytest.mark.servers


@pytest.fixture(scope="module")
def stack():
    with full_stack(**ALLOW_ENDLESS) as service:
        yield service


@pytest.fixture(autouse=True)
def _leave_no_child_frozen(stack):
    yield
    for child in stack.workers[0].job_children():
        child.resume()


def assert_worker_still_serves(stack):
    assert stack.workers[0].process.poll() is None
    assert result_of(stack.client, {"cohort": cohort(100)})["cohort"]["patients"] == 100


@pytest.mark.parametrize(("fault", "repair"), [("stop", "start"), ("freeze", "thaw")])
def test_jobs_are_accepted_without_redis_and_run_once_it_is_back(stack, fault, repair):
    client = stack.client
    cohort_id = store(client)
    getattr(stack.redis, fault)()
    try:
        locations = []
        for body in [{"cohort_id": cohort_id}, {"cohort": cohort()}] * 3:
            sent_at = time.monotonic()
            locations.append(submit(client, body))
            assert time.monotonic() - sent_at < 3
        ready = client.get("/health/ready")
        assert (ready.status_code, ready.json()["status"], ready.json()["checks"]["broker"]) == (
            200,
            "degraded",
            "down",
        )
        assert "Redis" in ready.json()["detail"]
        assert 'perr_dependency_up{dependency="broker"} 0.0' in client.get("/metrics").text
        if fault == "freeze":
            time.sleep(6)  # Past the worker's socket timeout, so that it has to reconnect.
    finally:
        getattr(stack.redis, repair)()
    jobs = [finished(client, location) for location in locations]
    assert {(job["status"], job["attempts"]) for job in jobs} == {("succeeded", 1)}
    wait_until(lambda: client.get("/health/ready").json()["status"] == "ok", "readiness is back")
    assert_worker_still_serves(stack)


def test_redis_restarts_empty_under_a_running_job_and_waiting_messages(stack):
    running = submit_slow(stack)
    _, child = frozen_mid_job(stack, running)
    waiting = [submit(stack.client, {"cohort": cohort(100)}) for _ in range(3)]
    wait_until(lambda: stack.redis.client().llen(QUEUE) >= 3, "the messages are in Redis")
    stack.redis.stop()
    stack.redis.start()
    wait_until(lambda: stack.redis.client().llen(QUEUE), "the sweep has published again")
    child.resume()
    assert_ends_once(stack, running, attempts=1)
    assert {finished(stack.client, location)["status"] for location in waiting} == {"succeeded"}
    assert_worker_still_serves(stack)


def test_everything_recovers_from_a_restart_of_postgres(stack):
    client = stack.client
    running = submit_slow(stack)
    _, child = frozen_mid_job(stack, running)
    queued = submit(client, {"cohort": cohort(100)})
    stack.postgres.stop()
    try:
        child.resume()
        for response in (
            client.get(running),
            client.post("/v1/analyses", json={"cohort": cohort()}),
            client.get("/v1/estimates"),
            ready := client.get("/health/ready"),
        ):
            refused(response, 503, "database_unavailable")
            assert int(response.headers["Retry-After"]) > 0
        assert ready.json()["checks"] == {"database": "down", "broker": "up"}
        assert client.get("/health/live").status_code == 200
        assert 'perr_dependency_up{dependency="database"} 0.0' in client.get("/metrics").text
        time.sleep(2)  # The child comes to store its result while there is nowhere to.
    finally:
        stack.postgres.start()
    assert_ends_once(stack, running, attempts=1)
    assert finished(client, queued)["status"] == "succeeded"
    assert_worker_still_serves(stack)


def test_jobs_finish_although_the_api_is_killed(stack):
    running = submit_slow(stack)
    _, child = frozen_mid_job(stack, running)
    queued = submit_slow(stack)
    helpers = stack.server.children()
    stack.server.kill()
    wait_until_gone(*helpers)
    child.resume()
    stack.start_server()
    assert_ends_once(stack, running, attempts=1)
    assert_ends_once(stack, queued, attempts=1)
