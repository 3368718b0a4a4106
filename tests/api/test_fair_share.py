"""One tenant's jobs and uploads do not hold up another's, and a stopping server answers what it has begun."""

import asyncio
import http.client
import json

import pytest

from perr.limits import MIB
from perr_api.fair_slots import FairSlots
from tests.support.deployment import embedded, finished, submit
from tests.support.requests import ALLOW_ENDLESS, ENDLESS, cohort, store
from tests.support.servers import wait_until
from tests.workers.faults import frozen_mid_job, submit_slow

BODY = json.dumps(cohort(5)).encode()


def test_slots_go_to_tenants_in_turn_and_one_who_leaves_frees_its_place():
    async def scenario():
        slots, order = FairSlots(2), []

        async def use(name):
            async with slots.held_by(name[0]):
                order.append(name)
                await asyncio.sleep(0)

        tasks = [asyncio.create_task(use(name)) for name in ("a1", "a2", "a3", "a4", "a5", "b1", "b2", "c1", "d1")]
        await asyncio.sleep(0)
        tasks.pop().cancel()
        await asyncio.gather(*tasks)
        return order, slots.in_use

    assert asyncio.run(scenario()) == (["a1", "a2", "b1", "c1", "a3", "b2", "a4", "a5"], 0)


def test_another_tenants_job_takes_the_first_free_slot(client, service, tenant):
    wait_until(lambda: not service.query("SELECT 1 FROM job_parts"), "other tests' jobs have ended")
    other, slots = service.client_for(service.new_key(f"other-{tenant}")), service.settings["concurrency"]
    long_job = {"cohort_id": store(client), "design": ENDLESS}
    long_jobs = [submit(client, long_job) for _ in range(slots + 3)]

    def places():
        return [job["queue_position"] for job in reversed(client.get("/v1/analyses").json()["items"])]

    wait_until(lambda: places() == [None] * slots + [1, 2, 3], "every slot is taken")
    short = other.post("/v1/analyses", json={"cohort": cohort(20)})
    assert (short.json()["queue_position"], places()[slots:]) == (1, [2, 3, 4])
    client.post(f"{long_jobs[0]}/cancel")
    assert finished(other, short.headers["Location"])["queue_position"] is None
    for location in reversed(long_jobs):
        client.delete(location)


@pytest.fixture(scope="module")
def strict():
    with embedded(auth="keys", stall_seconds=4, max_spooled_bytes=5 * MIB, drain_seconds=2, **ALLOW_ENDLESS) as service:
        yield service


@pytest.fixture
def begin_upload(strict):
    """Sends a cohort's JSON, and declares so many bytes that spaces must follow."""
    connections = []

    def begin(size, key=None):
        connections.append(http.client.HTTPConnection("127.0.0.1", strict.port, timeout=60))
        headers = {"Authorization": f"Bearer {key or strict.key}", "Content-Type": "application/json"}
        connections[-1].request("POST", "/v1/cohorts", BODY, headers | {"Content-Length": len(BODY) + size})
        strict.client.get("/v1/cohorts").raise_for_status()  # By its answer, the upload has been let in.
        return connections[-1]

    yield begin
    for connection in connections:
        connection.close()


def ending(connection, rest=0):
    connection.send(b" " * rest)
    answer = connection.getresponse()
    return answer.status, json.load(answer).get("code")


@pytest.mark.servers
def test_a_silent_upload_holds_only_its_tenants_share_and_only_for_a_while(strict, begin_upload):
    silent = begin_upload(4 * MIB)
    assert ending(begin_upload(2 * MIB)) == (429, "too_many_uploads")
    assert ending(begin_upload(0)) == (201, None)
    assert ending(begin_upload(2 * MIB, strict.new_key("other")), 2 * MIB) == (201, None)
    assert ending(silent) == (408, "body_stalled")
    assert ending(begin_upload(6 * MIB), 6 * MIB) == (201, None)  # Alone, it may pass the share.


@pytest.mark.servers
def test_after_sigterm_work_may_finish_and_the_rest_gets_a_problem(strict, begin_upload):
    strict.server.kill()
    strict.start_server(drain_seconds=8, stall_seconds=600)
    store(strict.client)
    location = submit_slow(strict)
    _, child = frozen_mid_job(strict, location)
    finishing, unfinished = begin_upload(10), begin_upload(10)
    strict.server.process.terminate()
    wait_until(lambda: not strict.is_live(), "the server takes no more requests")
    assert ending(finishing, 10) == (201, None)
    assert strict.query("SELECT status FROM job_parts") == [("running",)]
    assert ending(unfinished) == (503, "shutting_down")
    assert strict.server.process.wait(60) == 0
    assert (child.is_running(), strict.query("SELECT status, losses FROM job_parts")) == (False, [("queued", 0)])
    assert not strict.server.logged(level="error")
