"""Workers that are killed, paused and stopped, on real Postgres, Redis and Celery."""

import signal
import time

import psutil
import pytest

from tests.jobs.faults import assert_ends_once, child_running, frozen_mid_job, status, submit_slow, wait_until_gone
from tests.support.deployment import finished, full_stack, result_at, result_of, submit
from tests.support.requests import ALLOW_ENDLESS, ENDLESS, cohort, refused, store
from tests.support.servers import wait_until
from workers.broker import QUEUE, TASK, celery_app


@pytest.fixture(scope="module")
def shared(postgres):
    with full_stack(workers=0, postgres=postgres, **ALLOW_ENDLESS) as service:
        yield service


@pytest.fixture
def stack(shared):
    """Each test starts the workers it needs."""
    yield shared
    while shared.workers:
        shared.workers.pop().kill()
    for job in shared.client.get("/v1/analyses").json()["items"]:
        shared.client.delete(f"/v1/analyses/{job['id']}")


def test_a_killed_workers_job_starts_again_within_60_s_at_default_settings(stack):
    stack.wait_for_workers(*(stack.start_worker(wait=False) for _ in range(2)))
    location = submit_slow(stack)
    worker, child = frozen_mid_job(stack, location)
    worker.kill()
    killed_at = time.monotonic()
    if not psutil.LINUX:  # Only Linux can end a frozen orphan.
        child.resume()
    wait_until_gone(child)

    heir, _ = child_running(stack, location, attempt=2)
    assert time.monotonic() - killed_at < 60
    assert heir is not worker
    assert_ends_once(stack, location, attempts=2)


def test_a_killed_childs_job_is_finished_by_a_new_child(stack):
    stack.start_worker()
    location = submit_slow(stack)
    _, child = frozen_mid_job(stack, location)
    child.kill()
    killed_at = time.monotonic()
    child_running(stack, location, attempt=2)
    assert time.monotonic() - killed_at < 60
    assert_ends_once(stack, location, attempts=2)
    assert 'perr_job_retries_total{kind="analysis",reason="process_died"} 0.0' not in stack.client.get("/metrics").text


def test_the_late_result_of_a_paused_worker_is_refused(stack):
    stack.wait_for_workers(*(stack.start_worker(wait=False, lease_seconds=4) for _ in range(2)))
    location = submit_slow(stack)
    paused, late_child = frozen_mid_job(stack, location)
    paused.process.send_signal(signal.SIGSTOP)
    _, current_child = frozen_mid_job(stack, location, attempt=2)

    # The child wakes first, so that it gets as far as storing its result before its worker can stop it.
    late_child.resume()
    wait_until(lambda: late_child.cpu_percent(interval=1) == 0, "the late child has done all it can")
    paused.process.send_signal(signal.SIGCONT)
    wait_until(lambda: paused.logged("late result refused"), "the late result is refused")
    assert status(stack, location) == "running"
    refused(stack.client.get(f"{location}/result"), 409)

    current_child.resume()
    assert_ends_once(stack, location, attempts=2)


def test_a_lease_is_renewed_while_the_child_says_nothing(stack):
    stack.start_worker(lease_seconds=4)
    location = submit_slow(stack)
    _, child = frozen_mid_job(stack, location)
    (first,) = stack.query("SELECT lease_expires_at FROM job_parts")
    outlived = "SELECT 1 WHERE now() > CAST(:expiry AS timestamptz) + interval '2 s'"
    wait_until(lambda: stack.query(outlived, expiry=first.lease_expires_at), "the first lease is long over")
    child.resume()
    assert_ends_once(stack, location, attempts=1)


def test_a_message_that_arrives_many_times_gives_one_result(stack):
    worker = stack.start_worker(concurrency=2)
    location = submit_slow(stack)
    job_id = location.rpartition("/")[2]
    with celery_app(stack.redis.url, socket_timeout=30) as app:
        for during_and_after_the_run in range(2):
            for _ in range(5):
                app.send_task(TASK, args=[job_id])
            wait_until(lambda: not stack.redis.client().llen(QUEUE), f"round {during_and_after_the_run} is consumed")
            assert_ends_once(stack, location, attempts=1)
    assert len(worker.logged("job started", job_id=job_id)) == 1


def test_a_job_that_always_kills_its_process_fails_and_others_go_on(stack):
    stack.start_worker()
    poison = submit(stack.client, {"cohort": cohort(), "design": ENDLESS})
    innocent = submit(stack.client, {"cohort": cohort()})
    for attempt in (1, 2, 3):
        child_running(stack, poison, attempt)[1].kill()
    job = finished(stack.client, poison)
    assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", 3, "worker_lost")
    assert "memory" in job["error"]["detail"]
    assert result_at(stack.client, innocent)["headline"]["hr"] > 0


def test_a_job_past_its_time_limit_fails_and_others_go_on(stack):
    stack.start_worker(max_job_seconds=3)
    location = submit(stack.client, {"cohort": cohort(), "design": ENDLESS})
    innocent = submit(stack.client, {"cohort": cohort()})
    _, child = frozen_mid_job(stack, location)
    job = finished(stack.client, location)
    assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", 1, "time_limit")
    assert "3 s" in job["error"]["detail"]
    wait_until_gone(child)
    assert result_at(stack.client, innocent)["headline"]["hr"] > 0


def test_cancelling_or_deleting_stops_the_work_and_nothing_reappears(stack):
    stack.start_worker()
    client, locations = stack.client, []
    for stop in ("POST {job}/cancel", "DELETE {job}", "DELETE /v1/cohorts/{cohort}"):
        cohort_id = store(client)
        locations.append(submit(client, {"cohort_id": cohort_id, "design": ENDLESS}))
        _, child = frozen_mid_job(stack, locations[-1])
        client.request(*stop.format(job=locations[-1], cohort=cohort_id).split()).raise_for_status()
        wait_until_gone(child)

    result_of(client, {"cohort": cohort(100)})
    cancelled, deleted, orphaned = map(client.get, locations)
    assert (cancelled.json()["status"], deleted.status_code) == ("cancelled", 404)
    assert (orphaned.json()["status"], orphaned.json()["error"]["code"]) == ("cancelled", "cohort_deleted")
    assert len(stack.query("SELECT 1 FROM results")) == 1
    assert stack.query("SELECT 1 FROM patient_data WHERE cohort_id = :id", id=cohort_id) == []


def test_sigterm_hands_a_long_job_back_without_blaming_it(stack):
    stack.start_worker()
    location = submit_slow(stack)
    worker, child = frozen_mid_job(stack, location)
    worker.process.terminate()
    assert worker.process.wait(60) == 0
    wait_until_gone(child)
    assert stack.query("SELECT status, losses FROM job_parts") == [("queued", 0)]

    stack.start_worker(wait=False)
    assert_ends_once(stack, location, attempts=2)
