"""Negative-control calibration over stored analyses."""

import pytest

from perr.method.calibration import calibrate
from perr.result import Estimate
from tests.support.deployment import finished, submit
from tests.support.requests import ENDLESS, cohort, places, refused, store


@pytest.fixture
def analyses(client):
    """Six that succeed, each with another estimate."""
    bodies = [{"cohort": cohort(size), "design": {"bootstrap": 0}} for size in range(400, 1000, 100)]
    return [finished(client, location)["id"] for location in [submit(client, body) for body in bodies]]


def post(client, target, controls, **more):
    return client.post("/v1/calibrations", json={"analysis_id": target, "negative_control_ids": controls} | more)


def test_the_stored_estimates_are_calibrated_and_failed_controls_left_out(client, service, tenant, analyses):
    target, *controls = analyses
    failed = finished(client, submit(client, {"cohort": {"patients": [{"id": 1, "exit": 1}]}}))
    results = {name: client.get(f"/v1/analyses/{name}/result").json() for name in analyses}
    dashboard = service.client_for(service.new_key(tenant, read_only=True))

    for estimator, pick in [("headline", lambda r: r["headline"]), ("cox", lambda r: r["estimates"]["cox"]["perr"])]:
        estimates = {name: Estimate(**pick(result)) for name, result in results.items()}
        expected = calibrate(estimates.pop(target), estimates, 0.95).model_dump(exclude={"left_out"})
        answer = post(dashboard, target, [*controls, failed["id"]], estimator=estimator).raise_for_status().json()
        assert expected.items() <= answer.items()
        assert answer["estimator"] == pick(results[target]).get("estimator", "cox")
        (left_out,) = answer["left_out"]
        assert left_out["id"] == failed["id"]
        assert failed["error"]["detail"] in left_out["reason"]

    assert places(post(client, target, [*controls[:4], failed["id"]])) == ["negative_control_ids"]
    refused(post(client, failed["id"], controls), 409, "job_failed")


def test_what_cannot_be_calibrated_is_refused(client, analyses):
    target, *controls = analyses
    assert places(post(client, target, controls[:4])) == ["negative_control_ids"]
    assert places(post(client, target, [*controls, target])) == ["body"]
    assert places(post(client, target, [*controls, controls[0]])) == ["body"]
    assert places(post(client, target, controls, estimator="original")) == ["analysis_id"]
    assert "negative_control_ids[5]" in refused(post(client, target, [*controls, "\x00"]), 404)["detail"]

    running = submit(client, {"cohort_id": store(client), "design": ENDLESS})
    refused(post(client, target, [*controls, running.rpartition("/")[2]]), 409, "not_finished")
    client.delete(running)
