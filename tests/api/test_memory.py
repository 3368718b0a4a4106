"""Input that does not fit, and exports that are sent while they are made."""

import asyncio
import gzip
import io
import threading
from contextlib import nullcontext

import httpx
import psutil
import pytest

from perr.limits import MIB
from perr_api.form import opened_form
from perr_api.spool import Spool
from tests.support.deployment import embedded
from tests.support.requests import cohort, refused, store


@pytest.mark.skipif(not psutil.LINUX, reason="needs Linux, to cap a running process's memory")
@pytest.mark.servers
def test_input_that_cannot_fit_gets_a_413_and_smaller_input_still_works():
    rows = "".join(f"patient-{number:040},1\n" for number in range(1_500_000))
    files = {"patients": ("p.csv.gz", gzip.compress(f"id,exit\n{rows}".encode(), 1)), "events": ("e.csv", "id,time\n")}
    patients = {"patients": [{"id": number, "exit": 1} for number in range(500_000)]}
    with embedded() as service:
        for body in ({"files": files}, {"json": patients}):
            store(service.client, cohort())  # So that a child is there, and has imported all that it needs.
            for child in service.server.children_running("perr.app.intake:prepare"):
                child.rlimit(psutil.RLIMIT_DATA, (child.memory_info().data + 48 * MIB, psutil.RLIM_INFINITY))
            answer = service.client.post("/v1/cohorts", **body)
            assert "memory" in refused(answer, 413, "too_large")["detail"]
            assert "Retry-After" not in answer.headers
        assert len(service.client.get("/v1/cohorts").json()["items"]) == 2
        store(service.client, cohort())


def test_a_form_closes_without_a_new_thread_which_could_hang_once_memory_is_full(monkeypatch):
    request = httpx.Request("POST", "http://localhost", files={"patients": ("p.csv", bytes(2 * MIB))})
    with opened_form(io.BytesIO(request.read()), request.headers["Content-Type"]) as form:
        monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
        file = form.file("patients").content
    assert file.closed


@pytest.mark.parametrize("fails", [False, True])
def test_an_export_flows_before_it_is_whole_and_a_late_error_is_not_hidden(fails):
    async def download():
        first_has_arrived = asyncio.Event()

        async def make(write):
            write(b"first")
            await first_has_arrived.wait()
            write(b"second")
            if fails:
                raise MemoryError

        spool = Spool(make)
        assert await spool.begun(seconds=0) is None
        async for piece in spool.pieces():
            received.append(piece)
            first_has_arrived.set()

    received = []
    with pytest.raises(MemoryError) if fails else nullcontext():
        asyncio.run(download())
    assert received == [b"first", b"second"]
