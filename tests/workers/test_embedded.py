"""The embedded server is killed, stopped and started again on the same folder."""

import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.support.deployment import WAIT, embedded, submit
from tests.support.requests import ALLOW_ENDLESS, ENDLESS, cohort
from tests.workers.faults import assert_ends_once, child_running, frozen_mid_job, submit_slow, wait_until_gone


@pytest.fixture(scope="module")
def service():
    with embedded(lease_seconds=5, **ALLOW_ENDLESS) as running:
        yield running


def test_after_a_kill_no_child_is_left_and_queued_and_running_jobs_finish(service):
    running = submit_slow(service)
    _, child = frozen_mid_job(service, running)
    queued = submit_slow(service)
    children = service.server.children()
    service.server.kill()
    if not psutil.LINUX:  # Only Linux can end a frozen orphan.
        child.resume()
    wait_until_gone(*children)

    service.start_server()
    assert_ends_once(service, running, attempts=2)
    assert_ends_once(service, queued, attempts=1)


def test_ctrl_c_answers_waiting_clients_and_hands_the_job_back(service):
    location = submit(service.client, {"cohort": cohort(), "design": ENDLESS})
    child_running(service, location)
    children = service.server.children()
    with ThreadPoolExecutor(1) as threads:
        waiting = threads.submit(service.client.get, location, headers=WAIT)
        assert service.client.get(location, headers={"Prefer": "wait=1"}).json()["status"] == "running"
        service.server.process.send_signal(signal.SIGINT)
        assert waiting.result().json()["status"] == "running"
    service.server.process.wait(60)
    wait_until_gone(*children)
    assert service.query("SELECT status, losses FROM job_parts") == [("queued", 0)]
    assert "Traceback" not in service.server.log_path.read_text()

    # Folders with the names of our packages must not be imported in their place.
    for name in ("perr", "perr_api", "perr_cli", "perr_workers"):
        (service.folder / f"{name}.py").write_text("raise SystemExit('shadowed')")
    service.start_server()
    child_running(service, location, attempt=2)
    service.client.delete(location)
    assert_ends_once(service, submit_slow(service), attempts=1)
