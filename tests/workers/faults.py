"""Catching a job in the middle of its run."""

import time
from functools import cache

import psutil

from perr.analysis import analyse
from perr.design import Design
from perr.inputs.payload import CohortPayload, cohort_from_payload
from perr.limits import Limits
from tests.support.deployment import is_running, result_at, submit
from tests.support.requests import cohort
from tests.support.servers import wait_until

# Most of a second of computing: long enough to be caught at it, short enough to finish.
SLOW = {"bootstrap": 20_000}


@cache
def undisturbed_result():
    loaded = cohort_from_payload(CohortPayload.model_validate(cohort()), limits=Limits())
    return analyse(loaded, Design.model_validate(SLOW)).result.model_dump(mode="json")


def child_running(service, location, attempt=1):
    """The worker that started this attempt, and the child process in which it runs."""

    def started():
        for process in service.processes:
            for entry in process.logged("job started", job_id=location.rpartition("/")[2], attempt=attempt):
                return process, psutil.Process(entry["child_pid"])
        time.sleep(0.005)
        return None

    deadline = time.monotonic() + 120
    while not (found := started()):
        assert time.monotonic() < deadline, f"attempt {attempt} never started"
    return found


def frozen_mid_job(service, location, attempt=1):
    """Stop the child once it is computing. To its worker, that is a kernel that never lets go of the GIL."""
    worker, child = child_running(service, location, attempt)
    busy = child.cpu_times().user + 0.05
    while child.cpu_times().user < busy and status(service, location) == "running":
        time.sleep(0.005)
    child.suspend()
    assert status(service, location) == "running"
    return worker, child


def status(service, location):
    return service.query("SELECT status FROM jobs WHERE id = :id", id=location.rpartition("/")[2])[0].status


def submit_slow(service):
    return submit(service.client, {"cohort": cohort(), "design": SLOW})


def wait_until_gone(*processes):
    wait_until(lambda: not any(map(is_running, processes)), "the processes have ended", timeout=30)


def assert_ends_once(service, location, *, attempts):
    assert result_at(service.client, location) == undisturbed_result()
    job = service.client.get(location).json()
    assert job["attempts"] == attempts
    assert len(service.query("SELECT 1 FROM patient_data WHERE job_id = :id", id=job["id"])) == 1
    assert service.query("SELECT 1 FROM job_parts WHERE job_id = :id", id=job["id"]) == []
