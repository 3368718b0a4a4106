import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.planted_faults import CHECKS, deaths_on_treatment, deterioration, firing_rates, pile_up
from perr.method.diagnostics.second_opinion import AGREEMENT
from perr.method.fit.wald import binomial_tail, wald_estimate
from perr.result.wording import Words
from perr.simulation.generator import simulate_cohort
from perr.simulation.parameters import Parameters
from tests.method.cohorts import codes, design_with, patient, random_patients, result_of, retimed


@pytest.mark.parametrize(
    ("fault", "check"), list(zip((deterioration, pile_up, deaths_on_treatment), CHECKS, strict=True))
)
@pytest.mark.slow
def test_a_check_fires_on_its_own_fault(fault, check):
    rates = firing_rates(fault, Parameters(patients=6000), 30)
    assert rates.pop(check) > 0.6
    assert max(rates.values()) < 0.2


@pytest.mark.parametrize("edt", [{}, {"delta": 30, "theta": 4, "whole_days": True}])
@pytest.mark.slow
def test_checks_are_quiet_on_clean_cohorts(edt):
    replicates = 100
    rates = firing_rates(simulate_cohort, Parameters.model_validate(edt), replicates)
    assert max(rates.values()) <= binom.ppf(0.99, replicates, 0.05) / replicates


@pytest.mark.parametrize("index_day", ["prior", "post"])
def test_pile_up_looks_at_the_recorded_day_on_either_setting(index_day):
    patients = [patient(0, 200, 100, [91 + k % 9, 100]) for k in range(27)]
    patients += [patient(0, 200) for _ in patients]
    check = codes(result_of(patients, index_day=index_day).diagnostics)["index_day_pile_up"]
    assert (check.value, check.status) == (pytest.approx(9), "fail")


@pytest.mark.parametrize(("grain", "unit"), [(1, 86400), (1, 24), (7, 1), (30, 1), (1, 1 / 365.25)])
def test_coarse_records_are_no_pile_up(grain, unit):
    events = np.random.default_rng(0).uniform(0, 300, (2000, 15))
    patients = [patient(0, 300, 60 + k % 180 if k % 2 else None, times) for k, times in enumerate(events)]
    recorded = retimed(patients, lambda time: math.ceil(time / grain) * grain * unit)
    check = codes(result_of(recorded, edt={"gap_width": 2 * max(grain, 5) * unit}, risk_set=None).diagnostics)
    assert check["index_day_pile_up"].status == "pass"
    assert check["index_day_pile_up"].value == pytest.approx(1, abs=0.5)


def test_follow_up_as_uneven_as_in_the_papers_study_fails():
    patients = [patient(0, 130 + k % 7, 100) for k in range(49)] + [patient(0, 180) for _ in range(49)]
    check = codes(result_of(patients).diagnostics)["unequal_follow_up"]
    assert (check.value, check.status) == (pytest.approx(33 / 80), "fail")


def test_values_follow_from_the_result():
    result = result_of(random_patients(1, 600), edt={"delta": 0})
    found, matching = codes(result.diagnostics), result.matching
    cells = [group[period]["events"] for group in result.incidence.model_dump().values() for period in group]
    assert found["events_per_cell"].value == min(cells)
    assert found["minimum_detectable_hr"].value == pytest.approx(math.exp(2.8 * result.headline.se))
    assert found["unmatched_treated"].value == pytest.approx(1 - matching.treated / matching.eligible_treated)
    assert found["correction_dropped"].status == "not_evaluated"
    assert found["balance"].value == max(abs(row.smd) for row in matching.balance.after)


@pytest.mark.parametrize(("second", "status"), [(-0.45, "pass"), (-0.1, "warn"), (0.3, "fail")])
def test_disagreement(second, status):
    ours = SimpleNamespace(perr=wald_estimate(second, 0.1, 0.95))
    strategy = SimpleNamespace(headline=wald_estimate(-0.5, 0.1, 0.95))
    check = AGREEMENT.grade(
        SimpleNamespace(strategy=strategy, within_patient=ours, words=Words.of_design(design_with(), "date"))
    )
    assert (check.status, check.value) == (status, pytest.approx(math.exp(-0.5 - second)))


@pytest.mark.parametrize("size", [20, 150, 1500])
def test_verdict_is_the_worst_diagnostic(size):
    result = result_of(random_patients(2, size))
    statuses = {each.status for each in result.diagnostics}
    assert result.verdict.status == next(status for status in ("fail", "warn", "pass") if status in statuses)
    assert set(result.verdict.concerns) == {each.code for each in result.diagnostics if each.status in ("warn", "fail")}


@pytest.mark.parametrize(("successes", "trials"), [(0, 5), (1, 1), (7, 30), (15_200, 100_000)])
def test_binomial_tail(successes, trials):
    assert binomial_tail(successes, trials, 0.15) == pytest.approx(binom.sf(successes - 1, trials, 0.15), rel=1e-6)
