"""Workers that are killed, paused and stopped, on real Postgres, Redis and Celery."""

import signal
import time

import psutil
import pytest

from tests.support.deployment import finished, full_stack, result_at, submit
from tests.support.requests import ALLOW_ENDLESS, ENDLESS, cohort, refused
from tests.support.servers import wait_until
from tests.workers.faults import assert_ends_once, child_running, frozen_mid_job, status, submit_slow, wait_until_gone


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


def test_readiness_is_degraded_while_no_worker_is_alive(stack):
    def ready():
        answer = stack.client.get("/health/ready").raise_for_status().json()
        return answer["status"], answer["checks"]["workers"]

    wait_until(lambda: ready() == ("degraded", "down"), "no other test's worker counts")
    assert "No worker" in stack.client.get("/health/ready").json()["detail"]
    killed, stopped = stack.start_worker(wait=False, lease_seconds=2), stack.start_worker(lease_seconds=600)
    stack.wait_for_workers(killed)
    assert ready() == ("ok", "up")
    wait_until(lambda: "perr_workers 2.0" in stack.client.get("/metrics").text, "both workers count")
    killed.kill()
    stopped.process.terminate()
    wait_until(lambda: ready() == ("degraded", "down"), "neither worker counts", timeout=30)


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


def test_a_silent_job_keeps_its_lease_until_its_time_limit_and_others_go_on(stack):
    stack.start_worker(max_job_seconds=7, lease_seconds=4)
    location = submit(stack.client, {"cohort": cohort(), "design": ENDLESS})
    innocent = submit(stack.client, {"cohort": cohort()})
    _, child = frozen_mid_job(stack, location)
    job = finished(stack.client, location)
    assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", 1, "time_limit")
    assert "7 s" in job["error"]["detail"]
    wait_until_gone(child)
    assert result_at(stack.client, innocent)["headline"]["hr"] > 0


def test_after_sigterm_a_job_has_the_time_to_drain_and_no_other_starts(stack):
    stack.start_worker(drain_seconds=120)
    location, waiting = submit_slow(stack), submit_slow(stack)
    worker, child = frozen_mid_job(stack, location)
    worker.process.terminate()
    time.sleep(4)  # Longer than the tests' usual time to drain
    child.resume()
    assert worker.process.wait(120) == 0
    assert_ends_once(stack, location, attempts=1)
    assert status(stack, waiting) == "queued"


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
