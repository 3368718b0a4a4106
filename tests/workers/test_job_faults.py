"""Jobs that crash, repeat or are withdrawn, under a Celery worker that lives through it all."""

import time

import pytest

from perr.app.job_kinds import JobKind
from perr.app.store import jobs
from perr.app.store.audit import Caller
from perr.app.store.jobs import NewJob
from perr.simulation.study import StudyRequest
from perr_workers.broker import QUEUE, TASK, celery_app
from perr_workers.broker_url import read_broker_url
from tests.support.deployment import finished, full_stack, metric, result_at, result_of, submit
from tests.support.requests import ALLOW_ENDLESS, ENDLESS, cohort, store
from tests.support.servers import wait_until
from tests.workers.faults import assert_ends_once, child_running, frozen_mid_job, submit_slow, wait_until_gone


@pytest.fixture(scope="module")
def stack(postgres):
    with full_stack(postgres=postgres, concurrency=2, **ALLOW_ENDLESS) as service:
        yield service


def test_a_killed_childs_job_is_finished_by_a_new_child(stack):
    def retries():
        return metric(stack.client, "perr_job_retries_total", kind="analysis", reason="process_died")

    before = retries()
    location = submit_slow(stack)
    _, child = frozen_mid_job(stack, location)
    child.kill()
    killed_at = time.monotonic()
    child_running(stack, location, attempt=2)
    assert time.monotonic() - killed_at < 60
    assert_ends_once(stack, location, attempts=2)
    assert retries() == before + 1


def test_a_job_of_an_unknown_kind_fails_and_is_not_run_as_another(stack):
    later = JobKind("forecast", first_stage="forecasting", function="perr.app.work:run_forecast")
    study = StudyRequest.model_validate({"parameters": {"patients": 100}, "replicates": 1})
    new = NewJob(later, study.model_dump_json(), "fingerprint", None)
    job_id = jobs.submit(stack.database, Caller("hospital"), new, cohort=None, max_unfinished=10).id

    def stored():
        return jobs.get_job(stack.database, Caller("hospital"), later, job_id)

    wait_until(lambda: stored().finished_at, "the job has ended")
    assert (stored().status, stored().attempts, stored().error_code) == ("failed", 1, "unknown_job_kind")
    assert "`forecast`" in stored().error_detail
    assert metric(stack.client, "perr_job_failures_total", kind="forecast", code="unknown_job_kind") == 1


def test_a_message_that_arrives_many_times_gives_one_result(stack):
    (worker,) = stack.workers
    location = submit_slow(stack)
    job_id = location.rpartition("/")[2]
    with celery_app(read_broker_url(stack.redis.url), socket_timeout=30) as app:
        for during_and_after_the_run in range(2):
            for _ in range(5):
                app.send_task(TASK, args=[job_id])
            wait_until(lambda: not stack.redis.client().llen(QUEUE), f"round {during_and_after_the_run} is consumed")
            assert_ends_once(stack, location, attempts=1)
    assert len(worker.logged("job started", job_id=job_id)) == 1


def test_a_job_that_always_kills_its_process_fails_and_others_go_on(stack):
    poison = submit(stack.client, {"cohort": cohort(), "design": ENDLESS})
    innocent = submit(stack.client, {"cohort": cohort()})
    for attempt in (1, 2, 3):
        child_running(stack, poison, attempt)[1].kill()
    job = finished(stack.client, poison)
    assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", 3, "worker_lost")
    assert "memory" in job["error"]["detail"]
    assert result_at(stack.client, innocent)["headline"]["hr"] > 0


def test_cancelling_or_deleting_stops_the_work_and_nothing_reappears(stack):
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
    for location in locations:
        assert stack.query("SELECT 1 FROM results WHERE job_id = :id", id=location.rpartition("/")[2]) == []
    assert stack.query("SELECT 1 FROM patient_data WHERE cohort_id = :id", id=cohort_id) == []
