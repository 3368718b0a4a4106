"""Simulation studies as jobs."""

from perr.simulation.study import StudyRequest, plan_chunks, run_chunk, summarise_study
from tests.support.deployment import finished, result_at, result_of, submit
from tests.support.requests import cohort, places, refused
from tests.support.servers import wait_until
from tests.workers.faults import child_running

ROUTE = "/v1/simulations"
STUDY = {"parameters": {"patients": 200, "hr": 0.7}, "design": {"bootstrap": 0}, "replicates": 110, "seed": 3}
LONG_STUDY = {"parameters": {"patients": 200}, "replicates": 10_000}


def in_one_process(body):
    study = StudyRequest.model_validate(body)
    chunks = [run_chunk(study, chunk) for chunk in range(plan_chunks(study))]
    assert len(chunks) > 2
    return summarise_study(study, chunks).model_dump(mode="json")


def test_a_study_gives_what_one_process_gives(client):
    location = submit(client, STUDY, ROUTE, **{"Idempotency-Key": "power"})
    assert result_at(client, location) == in_one_process(STUDY)
    job = finished(client, location)
    assert (job["attempts"], job["progress"]["fraction"], job["study"]["parameters"]) == (1, 1, STUDY["parameters"])

    assert submit(client, STUDY, ROUTE, **{"Idempotency-Key": "power"}) == location
    assert client.get(ROUTE).json()["items"] == [job]
    assert client.get("/v1/analyses").json()["items"] == []
    refused(client.get(f"/v1/analyses/{job['id']}"), 404)
    assert client.delete(location).status_code == 204
    refused(client.get(f"{location}/result"), 404)


def test_chunks_are_spread_and_a_lost_one_is_run_again(deployed_service):
    service, body = deployed_service, STUDY | {"replicates": 260}
    chunks = plan_chunks(StudyRequest.model_validate(body))
    location = submit(service.client, body, ROUTE)
    _, child = child_running(service, location)
    child.suspend()
    try:
        all_but_one = (chunks - 1) / chunks
        wait_until(
            lambda: service.client.get(location).json()["progress"]["fraction"] == all_but_one, "the rest are done"
        )
    finally:
        child.kill()
    assert result_at(service.client, location) == in_one_process(body)
    started = service.workers[0].logged("job started", job_id=location.rpartition("/")[2])
    assert sorted(entry["attempt"] for entry in started) == [1] * chunks + [2]


def test_a_long_study_shows_progress_lets_an_analysis_pass_and_can_be_cancelled(client):
    location = submit(client, LONG_STUDY, ROUTE)
    wait_until(lambda: client.get(location).json()["progress"]["fraction"] > 0, "a chunk is done")
    result_of(client, {"cohort": cohort(100)})
    refused(client.get(f"{location}/result"), 409, "not_finished")
    assert client.post(f"{location}/cancel").json()["status"] == "cancelled"


def test_a_bad_study_is_refused_at_its_place(client):
    for body, where in [
        ({"scenario": "T9"}, "scenario"),
        ({"table": "\x00"}, "table"),
        ({"replicates": 10**30}, "replicates"),
        ({"parameters": {"patient": 5}}, "parameters.patient"),
        ({"design": {"edt": {"gaps": 53}}}, "design.edt.gaps"),
    ]:
        assert places(client.post(ROUTE, json=body)) == [where]
    assert client.get(ROUTE).json()["items"] == []
