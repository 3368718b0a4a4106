"""Negative-control calibration over stored analyses."""

from pathlib import Path

import pytest

from perr.method.calibration import calibrate
from perr.result import Estimate
from tests.support.deployment import finished, submit
from tests.support.requests import ENDLESS, cohort, places, refused, store

CASE = Path(__file__).parents[1] / "inputs" / "cases" / "calibration"


@pytest.fixture
def analyses(client):
    """Six that succeed, each with another estimate."""
    bodies = [
        {"cohort": cohort(size), "design": {"bootstrap": 0, "placebo_draws": 0}} for size in range(400, 1000, 100)
    ]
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


def test_a_control_that_fails_its_verdict_is_left_out_and_another_design_is_pointed_out(client):
    def analysed(events, **changes):
        files = {"patients": (CASE / "patients.csv").read_bytes(), "events": (CASE / f"{events}.csv").read_bytes()}
        stored = client.post("/v1/cohorts", files=files).raise_for_status().json()
        design = {
            "matching": {"use_given_sets": True},
            "edt": {"delta": 0},
            "bootstrap": 0,
            "placebo_draws": 0,
        } | changes
        return finished(client, submit(client, {"cohort_id": stored["id"], "design": design}))["id"]

    target, sparse = analysed("events"), analysed("nc7_sparse")
    controls = [analysed(f"nc{number}", seed=number) for number in range(1, 7)]
    answer = post(client, target, [*controls, sparse]).raise_for_status().json()
    found = [answer["calibrated"][name] for name in ("hr", "ci_low", "ci_high")]
    assert found == pytest.approx([0.79, 0.54, 1.14], abs=0.005)
    assert ([each["id"] for each in answer["left_out"]], answer["warnings"]) == ([sparse], [])
    assert "events_per_cell" in answer["left_out"][0]["reason"]

    second = post(client, target, [*controls, sparse], estimator="within_patient").raise_for_status().json()
    results = {name: client.get(f"/v1/analyses/{name}/result").json() for name in [*controls, sparse]}
    verdicts = {name: result["estimates"]["within_patient"]["verdict"]["status"] for name, result in results.items()}
    assert [each["id"] for each in second["controls"]] == [name for name in verdicts if verdicts[name] != "fail"]

    other = analysed("nc1", ties="efron")
    failing, differing = post(client, sparse, [other, *controls[1:]]).json()["warnings"]
    assert (failing["code"], differing["code"]) == ("analysis_fails_verdict", "control_design_differs")
    assert f"{other} has another `ties`" in differing["message"]
