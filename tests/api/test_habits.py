"""What HTTP clients, proxies and gateways take for granted."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.deployment import finished, submit
from tests.support.reference import case
from tests.support.requests import ENDLESS, cohort, omop_tables, places, refused
from tests.support.servers import wait_until


@pytest.fixture
def own(embedded_service, tenant):
    return embedded_service.client_for(embedded_service.new_key(tenant))


def test_a_last_slash_is_ignored_and_never_redirected(own):
    behind_tls = {"Host": "perr.example.org", "X-Forwarded-Proto": "https"}
    accepted = own.post("/v1/analyses/", json={"cohort": cohort(10)}, headers=behind_tls)
    assert (accepted.status_code, accepted.headers["Location"]) == (202, f"/v1/analyses/{accepted.json()['id']}")
    for url in ("/v1/cohorts/", f"{accepted.headers['Location']}/", "/v1/analyses/?limit=1", "/docs/"):
        assert own.get(url, headers=behind_tls).status_code == 200, url
    refused(own.get("/v1/nothing/"), 404)


def test_head_gives_the_headers_of_get(own):
    location = submit(own, {"cohort": cohort(100)})
    finished(own, location)
    for url in ("/health/live", "/v1/cohorts", f"{location}/result", f"{location}/matches.csv", "/v1/cohorts/x"):
        head, get = own.head(url), own.get(url)
        assert (head.status_code, head.content) == (get.status_code, b"")
        for name in ("Content-Type", "Content-Length", "ETag"):
            assert head.headers.get(name) == get.headers.get(name), (url, name)


@pytest.mark.parametrize(
    ("url", "allowed"),
    [
        ("/v1/cohorts", "GET, HEAD, POST"),
        ("/v1/analyses/x", "DELETE, GET, HEAD"),
        ("/v1/analyses/x/cancel", "POST"),
        ("/v1/cohorts/omop", "POST"),
        ("/openapi.json", "GET, HEAD"),
    ],
)
def test_allow_lists_every_method(own, url, allowed):
    answer = own.put(url)
    refused(answer, 405)
    assert answer.headers["Allow"] == allowed


def test_every_prefer_line_is_read(own):
    location = submit(own, {"cohort": cohort(), "design": ENDLESS})
    answer = own.get(location, headers=[("Prefer", "respond-async"), ("Prefer", "wait=0.1")])
    own.delete(location)
    assert answer.headers["Preference-Applied"] == "wait=0.1"


def test_unknown_parameters_are_named_in_a_header_and_the_log(own, embedded_service):
    assert "X-Unknown-Parameters" not in own.get("/v1/analyses?label=x&limit=1").headers
    answer = own.get("/v1/estimates?lable=x&lable=y&P0042%0D%0A=1")
    assert (answer.status_code, answer.headers["X-Unknown-Parameters"]) == (200, "lable, P0042%0D%0A")
    request_id = answer.headers["X-Request-Id"]
    (line,) = wait_until(lambda: embedded_service.server.logged("request", request_id=request_id), "it is logged")
    assert (line["level"], line["unknown_parameters"]) == ("warning", ["lable", "(not a word)"])


def test_an_upload_is_stored_once_for_each_idempotency_key_and_route(client):
    folder, key = case("no-dependence"), {"Idempotency-Key": "tonight"}
    files = {name: (f"{name}.csv", (folder / f"{name}.csv").read_bytes()) for name in ("patients", "events")}
    with ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(lambda _: client.post("/v1/cohorts", files=files, headers=key), range(4)))
    assert {(answer.status_code, answer.text) for answer in answers} == {(201, answers[0].text)}
    assert places(client.post("/v1/cohorts", json=cohort(5), headers=key)) == ["header.Idempotency-Key"]
    assert client.get("/v1/cohorts").json()["items"] == [answers[0].json()]

    patient = {"id": 1, "entry": "2020-01-01", "exit": "2020-12-01", "treatment_start": "2020-06-01"}
    tables = omop_tables({"patients": [patient | {"events": ["2020-03-01"]}]})
    omop = {"files": tables, "data": {"treatment_cohort_id": 1, "outcome_cohort_id": 2}, "headers": key}
    assert len({client.post("/v1/cohorts/omop", **omop).raise_for_status().json()["id"] for _ in range(2)}) == 1
    submit(client, {"cohort": cohort(10)}, **key)
    submit(client, {"parameters": {"patients": 100}, "replicates": 1}, "/v1/simulations", **key)

    client.delete(answers[0].headers["Location"])
    assert client.post("/v1/cohorts", json=cohort(5), headers=key).status_code == 201
