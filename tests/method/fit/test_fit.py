import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, CoxTimeVaryingFitter

from perr.analysis import analyse
from perr.method.fit import likelihood
from perr.method.summaries.episodes import episodes
from tests.method.cohorts import cohort_of, design_with, patient, random_patients, result_of
from tests.method.plain import plain_cox

GIVEN = {"use_given_sets": True}


def analysed(patients, model, **fields):
    cohort, design = cohort_of(patients), design_with(**fields)
    analysis = analyse(cohort, design)
    return analysis.result, episodes(cohort, design, analysis.matches, model)


def terms(rows):
    return np.column_stack([rows["treated"], rows["post"], rows["treated"] & rows["post"]]).astype(float)


@pytest.mark.parametrize("model", ["cox", "ag", "corrected"])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize(("seed", "whole", "theta"), [(1, True, 3), (2, False, 0.4), (3, True, 0.5)])
@pytest.mark.parametrize("pause", [0, 12])
def test_estimate_and_sandwich_equal_a_loop_over_episodes(model, ties, seed, whole, theta, pause):
    result, rows = analysed(
        random_patients(seed, whole=whole),
        model,
        ties=ties,
        prior_window=90,
        matching={"ratio": 2},
        edt={"delta": 20, "theta": theta},
        not_at_risk={"after_events": pause},
    )
    assert result.matching.weighted
    beta, covariance = plain_cox(rows, terms(rows), ties == "efron")
    for name, contrast in {"perr": [0, 0, 1], "prior": [1, 0, 0], "post": [1, 0, 1]}.items():
        estimate = getattr(getattr(result.estimates, model), name)
        assert estimate.log_hr == pytest.approx(beta @ contrast, abs=1e-9)
        assert estimate.se == pytest.approx(np.sqrt(contrast @ covariance @ contrast), abs=1e-9)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_original_perr_follows_weights_and_pauses(ties):
    design = {"ties": ties, "matching": {"ratio": 3}, "not_at_risk": {"after_events": 15}}
    result, rows = analysed(random_patients(6), "cox", **design)
    for name, post in (("prior", False), ("post", True)):
        part = {column: values[rows["post"] == post] for column, values in rows.items()}
        (expected,), _ = plain_cox(part, terms(part)[:, :1], ties == "efron")
        assert getattr(result.estimates.original, name).log_hr == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("model", ["cox", "ag"])
@pytest.mark.parametrize("whole", [True, False])
def test_coefficients_equal_lifelines(model, whole):
    result, rows = analysed(random_patients(4, 200, whole), model, ties="efron")
    frame = pd.DataFrame(terms(rows), columns=["trt", "post", "both"])
    frame = frame.assign(start=rows["start"], stop=rows["stop"], event=rows["event"])
    fit = CoxTimeVaryingFitter().fit(frame, event_col="event", fit_options={"precision": 1e-12, "r_precision": 1e-15})
    estimates = getattr(result.estimates, model)
    assert estimates.perr.log_hr == pytest.approx(fit.params_["both"], abs=1e-6)
    assert estimates.prior.log_hr == pytest.approx(fit.params_["trt"], abs=1e-6)


def test_original_perr_equals_two_lifelines_models():
    result, rows = analysed(random_patients(5, 200, whole=False), "cox")
    frame = pd.DataFrame(rows)
    for name, post in (("prior", False), ("post", True)):
        part = frame[frame.post == post][["treated", "start", "stop", "event"]].astype(float)
        fit = CoxPHFitter().fit(
            part, "stop", "event", entry_col="start", fit_options={"precision": 1e-12, "r_precision": 1e-15}
        )
        assert getattr(result.estimates.original, name).log_hr == pytest.approx(fit.params_["treated"], abs=1e-6)


def test_a_cell_without_events_leaves_the_rest_estimable():
    patients = random_patients(6)
    for each in patients:
        if each["treatment_start"] is not None:
            each["events"] = [time for time in each["events"] if time <= each["treatment_start"]]
    result, rows = analysed(patients, "ag")

    for estimates in (result.estimates.original, result.estimates.cox, result.estimates.ag):
        for estimate in (estimates.perr, estimates.post):
            assert estimate.hr is None
            assert estimate.reason == "The treated have no events in the post period."
    assert result.headline.hr is None
    assert "could not be estimated" in result.headline.summary
    assert result.verdict.status == "fail"
    # In the limit the empty cell carries no risk, so the fit is that of the other three.
    rest = {name: column[~(rows["treated"] & rows["post"])] for name, column in rows.items()}
    beta, covariance = plain_cox(rest, terms(rest)[:, :2], efron=False)
    assert result.estimates.ag.prior.log_hr == pytest.approx(beta[0], abs=1e-9)
    assert result.estimates.ag.prior.se == pytest.approx(np.sqrt(covariance[0, 0]), abs=1e-9)


def test_an_infinite_ratio_is_null_although_every_cell_has_events():
    # The treated's post events all come after their controls have left.
    patients = [patient(0, 100, 10, [3 + k, 50 + k], match_set=k) for k in range(5)]
    patients += [patient(0, 30, None, [2 + k, 20 + k], match_set=k) for k in range(5)]
    ag = result_of(patients, matching=GIVEN).estimates.ag
    assert ag.perr.hr is None
    assert "zero, infinite or undefined" in ag.perr.reason
    assert ag.prior.hr == pytest.approx(1)


def test_a_fit_that_does_not_converge_is_null(monkeypatch):
    monkeypatch.setattr(likelihood, "_MAX_ITERATIONS", 1)
    perr = result_of(random_patients(7)).estimates.ag.perr
    assert perr.hr is None
    assert "did not converge" in perr.reason


def test_one_pair_has_no_interval():
    pair = [patient(0, 20, 10, [1, 2, 15]), patient(0, 20, None, [3, 16])]
    result = result_of(pair, edt={"delta": 0})
    assert result.headline.hr == pytest.approx(0.5)
    assert result.headline.ci_low is None
    assert "too few patients" in result.headline.summary


def test_no_events_at_all():
    result = result_of([patient(0, 200, 100), patient(0, 200)], bootstrap=10, sensitivity={})
    assert result.headline.hr is None
    assert result.incidence.treated.post.rate == 0
    assert not result.edt.testable


def test_confidence_level_sets_the_interval():
    perr = result_of(random_patients(8), confidence_level=0.9).estimates.ag.perr
    assert np.log(perr.ci_high / perr.hr) == pytest.approx(1.6448536269514722 * perr.se)
