"""The queue's rules under races, on both databases."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import sqlalchemy as sa

from perr.app.job_kinds import ANALYSIS
from perr.app.store import cohorts, jobs, patient_data, queue, results, tables
from perr.app.store.audit import Caller
from perr.app.store.cohorts import NewCohort
from perr.app.store.job_totals import job_totals
from perr.app.store.jobs import NewJob
from perr.app.store.queue import NewResult
from perr.app.store.turns import queue_positions
from perr.errors import GoneError, NotFoundError, TooManyJobsError

CALLER = Caller("hospital")
COHORT = NewCohort("{}", b"patients")


def add(database, *, parts=1, cohort=COHORT, most=1000, caller=CALLER):
    job = NewJob(ANALYSIS, "{}", "fingerprint", None, parts=parts)
    return jobs.submit(database, caller, job, cohort=cohort, max_unfinished=most)


def claim(database, lease_seconds=60):
    while queue.waiting_jobs(database, limit=1):
        if found := queue.claim_next(database, lease_seconds=lease_seconds):
            return found
    return None


def finish(database, held, body="result"):
    return queue.finish(database, held, NewResult(1, body, matches=b"matches"), seconds=1)


def state(database, job):
    return jobs.get_job(database, CALLER, ANALYSIS, job.id)


def count(database, table):
    with database.reading() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(table))


def at_once(*actions):
    with ThreadPoolExecutor(len(actions)) as threads:
        return [future.result() for future in [threads.submit(action) for action in actions]]


def test_racing_workers_run_each_part_once_and_combine_once(database):
    job, combined = add(database, parts=60), []

    def combine(outputs):
        combined.append(outputs)
        return NewResult(1, "whole")

    def work():
        while held := claim(database):
            assert queue.finish_part(database, held, str(held.part), combine, seconds=1)

    at_once(*[work] * 8)
    assert combined == [[str(part) for part in range(60)]]
    assert (state(database, job).status, state(database, job).attempts, state(database, job).run_seconds) == (
        "succeeded",
        1,
        60,
    )


def test_only_the_current_attempt_may_write(database):
    job = add(database)
    late = claim(database, lease_seconds=-1)
    at_once(*[lambda: queue.requeue_expired(database, queue.expired_leases(database))] * 4)
    assert not finish(database, late, "while queued")
    current = claim(database)
    queue.requeue_expired(database, queue.expired_leases(database))

    assert not queue.renew(database, late, lease_seconds=60)
    assert not finish(database, late, "late")
    queue.fail(database, late, code="late", detail="late", seconds=0)
    queue.release(database, late, reason="process_died")
    assert finish(database, current, "current")
    assert not finish(database, current, "twice")
    assert results.stored_result(database, state(database, job)).body == "current"
    assert count(database, tables.job_events) == 2  # One retry and one success


def test_three_losses_fail_a_job_but_shutdowns_do_not(database):
    job = add(database)
    for reason in ["shutdown"] * 4 + ["process_died"] * 2:
        queue.release(database, claim(database), reason=reason)
    assert state(database, job).status == "queued"
    claim(database, lease_seconds=-1)
    queue.requeue_expired(database, queue.expired_leases(database))
    assert (state(database, job).status, state(database, job).error_code) == ("failed", "worker_lost")
    assert "stopped answering" in state(database, job).error_detail
    assert claim(database) is None


def test_deleting_a_cohort_wins_every_race(database):
    for _ in range(25):
        job = add(database)
        held = claim(database)

        def submit_another(job=job):
            with suppress(NotFoundError):
                add(database, cohort=job.cohort_id)

        stored, *_ = at_once(
            lambda held=held: finish(database, held),
            lambda job=job: cohorts.delete_cohort(database, CALLER, job.cohort_id),
            submit_another,
        )
        assert state(database, job).status == ("succeeded" if stored else "cancelled")
        assert count(database, tables.patient_data) == count(database, tables.job_parts) == 0


def test_the_quota_holds_under_a_race_and_for_each_tenant(database):
    def try_to_add():
        with suppress(TooManyJobsError):
            return add(database, most=3)

    assert sum(map(bool, at_once(*[try_to_add] * 10))) == count(database, tables.cohorts) == 3
    assert add(database, most=3, caller=Caller("other"))


def test_tenants_take_turns_and_each_keeps_its_order(database):
    names = {add(database, caller=Caller(name[0])).id: name for name in ("a1", "a2", "a3", "a4", "b1", "b2", "c1")}
    expected = ["a1", "b1", "c1", "a2", "b2", "a3", "a4"]
    assert {names[job]: place for job, place in queue_positions(database).items()} == {
        name: place for place, name in enumerate(expected, 1)
    }
    started = []
    while held := claim(database):
        started.append(names[held.job_id])
        finish(database, held)
        jobs.delete_job(database, Caller(started[-1][0]), ANALYSIS, held.job_id)  # That must not win a turn.
    assert started == expected


def test_a_tenant_that_holds_a_slot_does_not_take_the_next_from_one_that_holds_none(database):
    names = {add(database, caller=Caller(name[0])).id: name for name in ("a1", "a2", "b1", "b2")}
    claim(database)
    finish(database, claim(database))
    assert names[claim(database).job_id] == "b2"


def test_a_study_that_has_begun_still_counts_as_waiting(database):
    add(database, parts=2)
    queue.finish_part(database, claim(database), "", None, seconds=1)
    assert job_totals(database).oldest_queued_seconds > 0
    claim(database)
    assert job_totals(database).oldest_queued_seconds == 0


def test_retention_waits_for_a_cohorts_jobs(database):
    job = add(database)
    cohorts.expire_cohorts(database, days=1e-12)
    assert finish(database, claim(database))
    cohorts.expire_cohorts(database, days=1)
    assert count(database, tables.patient_data) == 2
    cohorts.expire_cohorts(database, days=1e-12)
    assert count(database, tables.patient_data) == 0
    assert results.stored_result(database, state(database, job)).body == "result"


def test_a_large_cohort_is_stored_in_pieces(database):
    content = bytes(range(251)) * (patient_data.PIECE_BYTES // 100)
    job = add(database, cohort=NewCohort("{}", content))
    assert count(database, tables.patient_data) == 3
    assert patient_data.read(database, cohort_id=job.cohort_id) == content
    with pytest.raises(GoneError):
        patient_data.read(database, cohort_id=job.cohort_id, job_id=job.id)
