import math

import pytest

from perr.errors import InvalidInputError
from perr.limits import Limits
from perr.simulation import study
from perr.simulation.parallel import run_study
from perr.simulation.replicate import Replicate
from perr.simulation.scenarios import custom_scenario, scenarios, tables
from perr.simulation.study import StudyRequest, check_study, plan_chunks, run_chunk, summarise_study
from perr.simulation.summary import summarise


def run(**fields):
    request = StudyRequest.model_validate(fields)
    return summarise_study(request, [run_chunk(request, chunk) for chunk in reversed(range(plan_chunks(request)))])


@pytest.mark.parametrize(
    ("name", "estimators"),
    [
        ("T1/b-6.5/var1.0", ["original", "cox", "ag"]),
        ("T3/d30/t0.25", ["ag", "corrected"]),
        ("T3/d30/t4-2", ["ag", "corrected"]),
        ("S3/d30/t4", ["ag", "corrected"]),
    ],
)
@pytest.mark.slow
def test_a_few_published_scenarios(name, estimators):
    replicates = 100
    (found,) = run(scenario=name, replicates=replicates, design={"within_patient": None}).scenarios
    found.published = scenarios()[name].published
    # Three Monte Carlo errors of the difference, counting the paper's own 1,000 replicates.
    errors = 3 * math.sqrt(1 + replicates / 1000)

    def assert_share(measured, percent):
        share = percent / 100
        assert measured.value == pytest.approx(share, abs=errors * math.sqrt(share * (1 - share) / replicates))

    for estimator in estimators:
        ours = found.estimators[estimator]
        assert ours.mean.value == pytest.approx(found.published[f"{estimator}_mean"], abs=errors * ours.mean.mcse)
        assert_share(ours.coverage, found.published[f"{estimator}_coverage"])
    if "delta_exact_pct" in found.published:
        assert_share(found.detection.delta_exact, found.published["delta_exact_pct"])
    assert_share(found.estimators["risk_set"].coverage, 95)
    assert found.failed == 0


@pytest.mark.slow
def test_any_split_gives_the_same_answer(monkeypatch):
    fields = {"table": "S2", "parameters": {"patients": 300}, "replicates": 5, "seed": 5}
    whole = run(**fields)
    assert run_study(StudyRequest.model_validate(fields), processes=2) == whole
    assert run(**fields | {"seed": 6}).scenarios != whole.scenarios
    assert run(**fields | {"table": None, "scenario": "S2/d30/t2"}).scenarios == [whole.scenarios[2]]
    monkeypatch.setattr(study, "_MOST_IN_CHUNK", 2)
    assert run(**fields) == whole


def test_a_missing_chunk_is_an_error():
    request = StudyRequest.model_validate({"parameters": {"patients": 20}, "replicates": 60})
    for chunk in range(plan_chunks(request)):
        with pytest.raises(ValueError, match="missing"):
            summarise_study(request, [run_chunk(request, chunk)])


def test_summary_figures():
    replicates = [
        Replicate(estimates={"ag": (0.4, 0.3, 0.45)}, delta=10, theta=2, edt_detected=True),
        Replicate(estimates={"ag": (0.8, 0.4, 1.6)}, delta=20, theta=4, edt_detected=True),
        Replicate(estimates={"ag": (None, None, None)}),
        Replicate(failure="nobody_matched"),
    ]
    found = summarise(custom_scenario(), replicates)
    ag = found.estimators["ag"]
    assert (ag.mean.value, ag.mean.mcse, ag.rmse.value) == pytest.approx((0.6, 0.2, math.sqrt(0.05)))
    assert (ag.coverage.value, ag.coverage.mcse, ag.power.value) == pytest.approx((0.5, math.sqrt(1 / 8), 0.25))
    assert (ag.failed, found.failures) == (2, {"nobody_matched": 1})
    detection = found.detection
    assert (detection.delta_exact.value, detection.delta_within_one_gap.value) == pytest.approx((1 / 3, 2 / 3))
    assert (detection.theta_mean_exact, detection.theta_mean_within_one_gap.value, detection.theta_mean.value) == (
        None,
        2,
        3,
    )


def test_replicates_that_all_fail_are_counted():
    (found,) = run(parameters={"patients": 5, "c0": -40}, replicates=3).scenarios
    assert (found.failures, found.estimators["corrected"].mean) == ({"nobody_treated": 3}, None)


def test_overrides_change_only_what_they_name_also_after_storage():
    request = StudyRequest.model_validate(
        {"scenario": "S3/d30/t4", "parameters": {"patients": 800}, "design": {"edt": {"gaps": 4}}}
    )
    (scenario,) = StudyRequest.model_validate_json(request.model_dump_json()).scenarios()
    assert (scenario.parameters.patients, scenario.parameters.hr, scenario.published) == (800, 2, {})
    assert (scenario.design.edt.gaps, scenario.design.edt.overshoot, scenario.design.matching.exact) == (
        4,
        "drop_control",
        ["z"],
    )


def test_tables():
    assert [len(tables()[name]) for name in ("all", "T1", "T2", "S1", "S11")] == [57, 6, 11, 11, 4]
    edt = tables()["S1"][-1].design.edt
    assert (edt.delta, edt.theta) == (30, 3)


@pytest.mark.parametrize(
    ("fields", "where"),
    [
        ({"scenario": "T9"}, "scenario"),
        ({"table": "T9"}, "table"),
        ({"replicates": 10_001}, "replicates"),
        ({"parameters": {"theta": 4}}, "parameters.delta"),
        ({"parameters": {"tau_min": 400}}, "parameters.tau_min"),
        ({"parameters": {"patients": 10**9}}, "parameters.patients"),
        ({"design": {"matching": {"exact": ["x"]}}}, "design.matching.exact[0]"),
        ({"design": {"matching": {"bands": {"z": 1}}}}, "design"),
        ({"design": {"sensitivity": {}}}, "design.sensitivity"),
    ],
)
def test_bad_requests_name_their_place(fields, where):
    with pytest.raises(InvalidInputError) as caught:
        check_study(StudyRequest.model_validate(fields), Limits())
    assert [problem.where for problem in caught.value.problems] == [where]
