"""Every limit gives a clear refusal, and no process grows past a cap on the way."""

import gzip
import http.client
import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from perr.limits import GIB, MIB
from tests.support.deployment import embedded, finished, submit
from tests.support.requests import cohort, places, refused

pytestmark = pytest.mark.servers

JSON = {"Content-Type": "application/json"}
MEMORY_CAP = 600 * MIB
BOMB_BYTES = 768 * MIB
EVENTS = ("events.csv", "id,time\n")


def peak_memory(process):
    if psutil.LINUX:
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])
    return process.memory_info().rss


@pytest.fixture(scope="module")
def limited():
    """The JSON and design limits are the defaults. The others are lowered, to keep the test quick."""
    lowered = {"max_upload_bytes": 16 * MIB, "max_unpacked_bytes": 64 * MIB, "max_patients": 2000, "max_events": 9000}
    with embedded(max_unfinished_jobs=2, **lowered) as service:
        yield service


@pytest.fixture
def client(limited):
    processes = [psutil.Process(limited.server.process.pid), *limited.server.children()]
    yield limited.client
    assert max(map(peak_memory, processes)) < MEMORY_CAP


@pytest.mark.parametrize(
    ("content_type", "length", "advice"),
    [("application/json", 64 * MIB + 1, "64 MiB at most. Upload"), ("multipart/form-data; boundary=b", GIB, "16 MiB")],
)
def test_a_declared_length_past_the_limit_is_refused_before_the_body_is_sent(limited, content_type, length, advice):
    connection = http.client.HTTPConnection("127.0.0.1", limited.port, timeout=60)
    connection.request("POST", "/v1/cohorts", headers={"Content-Type": content_type, "Content-Length": length})
    response = connection.getresponse()
    assert response.status == 413
    assert advice in json.load(response)["detail"]
    connection.close()


@pytest.mark.parametrize("content_type", ["application/json", "multipart/form-data; boundary=b"])
def test_a_chunked_body_is_cut_off_at_the_limit(client, content_type):
    chunks = (b" " * MIB for _ in range(BOMB_BYTES // MIB))
    refused(client.post("/v1/cohorts", content=chunks, headers={"Content-Type": content_type}), 413, "too_large")


def test_json_that_would_swell_in_memory_is_refused(client):
    many_fields = json.dumps(dict.fromkeys(map(str, range(100_000)), 0)).encode()
    for content in (b"[" * 60 * MIB, b'{"a":' * 20_000, b'{"patients":[' + b"{}," * 20 * MIB + b"{}]}", many_fields):
        assert places(client.post("/v1/analyses", content=content, headers=JSON)) == ["body"]


def gzip_bomb():
    return "patients.csv.gz", gzip.compress(b"id,exit\n") + gzip.compress(b"1" * MIB) * (BOMB_BYTES // MIB)


def xlsx_bomb():
    plain, packed = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bomb:
        for name in source.namelist():
            with bomb.open(name, "w") as member:
                member.write(source.read(name))
                for _ in range(BOMB_BYTES // MIB if "sheet1" in name else 0):
                    member.write(b" " * MIB)
    return "patients.xlsx", packed.getvalue()


def parquet_bomb():
    """One long text, stored once and referred to by every row."""
    rows, file = BOMB_BYTES // MIB, io.BytesIO()
    note = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), ["x" * MIB])
    pq.write_table(pa.table({"id": np.arange(rows), "exit": np.ones(rows), "note": note}), file, store_schema=False)
    return "patients.parquet", file.getvalue()


@pytest.mark.parametrize("bomb", [gzip_bomb, xlsx_bomb, parquet_bomb])
def test_a_file_that_unpacks_to_something_huge_is_refused(client, bomb):
    name, content = bomb()
    problem = refused(client.post("/v1/cohorts", files={"patients": (name, content), "events": EVENTS}), 413)
    assert name in problem["detail"]


def test_too_many_patients_events_or_covariates_are_refused(client):
    one = {"id": 0, "exit": 9}
    for patients, word in [
        ([one | {"id": number} for number in range(2001)], "patients"),
        ([one | {"events": [1] * 9001}], "events"),
        ([one | {"covariates": {f"c{number}": 1 for number in range(201)}}], "covariates"),
    ]:
        assert word in refused(client.post("/v1/cohorts", json={"patients": patients}), 422)["errors"][0]["detail"]
    rows = "id,exit\n" + "".join(f"{number},9\n" for number in range(2001))
    assert (
        "2,000" in refused(client.post("/v1/cohorts", files={"patients": ("p", rows), "events": EVENTS}), 422)["detail"]
    )


def test_a_design_may_reach_each_limit_but_not_pass_it(client):
    def design(more):
        matching = {"ratio": 20 + more, "repeats": 200 + more}
        return {"edt": {"gaps": 52 + more}, "matching": matching, "bootstrap": 10_000 + more}

    response = client.post("/v1/analyses", json={"cohort": cohort(10), "design": design(1)})
    assert places(response) == [
        "design.edt.gaps",
        "design.matching.ratio",
        "design.matching.repeats",
        "design.bootstrap",
    ]
    finished(client, submit(client, {"cohort": cohort(10), "design": design(0)}))


def test_too_many_unfinished_jobs_get_429_until_one_ends(client, limited):
    finished(client, submit(client, {"cohort": cohort(10)}))
    (child,) = limited.server.job_children()
    child.suspend()
    first, second = (submit(client, {"cohort": cohort(10)}, **{"Idempotency-Key": key}) for key in "ab")
    stored = client.get("/v1/cohorts").json()
    for route, body in (
        ("/v1/analyses", {"cohort": cohort(10)}),
        ("/v1/simulations", {"parameters": {"patients": 100}}),
    ):
        response = client.post(route, json=body)
        refused(response, 429, "too_many_jobs")
        assert int(response.headers["Retry-After"]) > 0
    assert client.get("/v1/cohorts").json() == stored
    assert submit(client, {"cohort": cohort(10)}, **{"Idempotency-Key": "a"}) == first

    client.post(f"{second}/cancel")
    third = submit(client, {"cohort": cohort(10)})
    child.resume()
    finished(client, third)
