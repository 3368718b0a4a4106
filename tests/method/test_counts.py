"""A count of n is n events, in both estimates."""

import shutil
import subprocess
from functools import cache

import numpy as np
import pandas as pd
import pytest

import perr
from perr.analysis import analyse
from perr.app.exports import episodes_csv
from perr.design import Design
from tests.app.test_exports import REFIT
from tests.support.reference import TOLERANCE

QUICK = {"bootstrap": 0, "placebo_draws": 0, "headline": "within_patient", "prior_window": 180, "post_window": 180}
MONTHLY = {"edt": {"gaps": 2, "gap_width": 30}}


@cache
def made_up(patients):
    """A row for each event, on whole days. An event triggers treatment, whose true HR is 0.6."""
    random = np.random.default_rng(0)
    frailty, start, last = random.gamma(2, 0.5, patients), np.full(patients, np.nan), np.full(patients, -99)
    owners = []
    for day in range(1, 721):
        events = random.poisson(0.04 * frailty * np.where(start < day, 0.6, 1))
        owners.append(np.repeat(np.arange(patients), events))
        last[events > 0] = day
        start[np.isnan(start) & (random.random(patients) < 0.0005 * np.where(day - last < 10, 4, 1))] = day
    events = pd.DataFrame({"id": np.concatenate(owners), "time": np.repeat(range(1, 721), list(map(len, owners)))})
    events["amount"] = random.gamma(1, 100, len(events))
    return pd.DataFrame({"id": range(patients), "exit": 720, "treatment_start": start}), events


def in_periods(events, days):
    dated = events.assign(time=np.ceil(events.time / days) * days)
    return dated.groupby(["id", "time"], as_index=False).agg(count=("id", "size"), amount=("amount", "sum"))


def check(result, code):
    return next(each for each in result.diagnostics if each.code == code)


def codes(result):
    return {each.code: each for each in result.warnings}


@pytest.mark.parametrize("days", [1, 7])
def test_counts_give_the_estimates_of_events_just_before_their_time(days):
    patients, events = made_up(400)
    patients = patients.assign(match_set=patients.groupby(patients.treatment_start.isna()).cumcount())
    design = QUICK | {"matching": {"use_given_sets": True}, "edt": {"delta": 0}, "amount": "given"}
    counts = in_periods(events, days)
    spread = events.assign(time=np.ceil(events.time / days) * days - np.linspace(0, 0.01, len(events)))
    counted, apart = (perr.analyse(perr.read_cohort(patients, each), design) for each in (counts, spread))
    for pick in (
        lambda found: found.within_patient.perr,
        lambda found: found.within_patient.amount.ratio,
        lambda found: found.risk_set.perr,
        lambda found: found.ag.perr,
    ):
        ours, theirs = pick(counted.estimates), pick(apart.estimates)
        assert (ours.log_hr, ours.se) == pytest.approx((theirs.log_hr, theirs.se), abs=1e-8)
    assert counted.incidence == apart.incidence
    assert counted.cohort.events == len(events) > len(counts)
    assert "repeated_events" not in codes(counted)


def test_the_warning_of_repeats_names_count_and_its_advice_works():
    patients, events = made_up(400)
    assert "`count`" in codes(perr.analyse(perr.read_cohort(patients, events), QUICK))["repeated_events"].message
    ones, summed = (
        perr.analyse(perr.read_cohort(patients, each), QUICK)
        for each in (events.assign(count=1), in_periods(events, 1))
    )
    assert ones.estimates == summed.estimates


def test_events_outside_observation_and_in_pauses_are_counted_in_full():
    patients, events = made_up(400)
    extra = pd.DataFrame({"id": 0, "time": [0.25, 0.5, 900], "count": [2, 3, 7]})
    cohort = perr.read_cohort(patients, pd.concat([in_periods(events, 1), extra]))
    found = codes(perr.analyse(cohort, QUICK | {"not_at_risk": {"after_events": 0.3}}))
    assert (found["events_outside_observation"].count, found["events_in_pauses"].count) == (7, 3)


@pytest.mark.parametrize("own_calendars", [False, True])
def test_monthly_returns_warn_only_while_starts_fall_within_months(own_calendars):
    patients, events = made_up(2000)
    shift = patients.id % 30 * own_calendars
    counts = in_periods(events, 30)
    counts["time"] += shift[counts.id].to_numpy()

    def analysed(starts):
        shifted = patients.assign(entry=shift, exit=720 + shift, treatment_start=starts + shift)
        return perr.analyse(perr.read_cohort(shifted, counts), QUICK | MONTHLY)

    within, moved = analysed(patients.treatment_start), analysed(np.ceil(patients.treatment_start / 30) * 30)
    assert check(within, "coarse_times").status == "warn"
    assert "Move each start" in check(within, "coarse_times").message
    assert within.headline.ci_low > 0.6
    assert moved.headline.ci_low < 0.6 < moved.headline.ci_high
    for code in ("coarse_times", "first_events_only", "pile_up_after_start", "time_not_at_risk"):
        assert check(moved, code).status == "pass", code
    assert "events_never_close" not in codes(moved)


def test_counts_dated_at_their_months_first_days_put_nothing_after_a_start():
    patients, events = made_up(400)
    counts = in_periods(events, 30)
    result = perr.analyse(perr.read_cohort(patients, counts.assign(time=counts.time - 29)), QUICK | MONTHLY)
    assert check(result, "coarse_times").value == 0


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("days", "options"),
    [
        (7, {"edt": {"delta": 10, "theta": 3}, "matching": {"ratio": 3}}),
        (1, {"edt": {"delta": 10, "theta": 0.7}, "not_at_risk": {"after_events": 1.8}, "ties": "efron"}),
    ],
)
def test_episodes_with_counts_refit_in_r(days, options, tmp_path):
    patients, events = made_up(400)
    cohort, design = perr.read_cohort(patients, in_periods(events, days)), Design(**QUICK, **options)
    analysis = analyse(cohort, design)
    result, models = analysis.result, ("cox", "ag", "corrected")
    assert ("breslow_for_counts" in codes(result)) == (design.ties == "efron")
    for model in models:
        (tmp_path / model).write_bytes(b"".join(episodes_csv(cohort, design, analysis.matches, model)))
    (tmp_path / "refit.R").write_text(REFIT)
    command = ["Rscript", "refit.R", result.provenance.design.ties, *models]
    lines = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.splitlines()
    for line, model in zip(lines, models, strict=True):
        ours = getattr(result.estimates, model).perr
        assert [float(number) for number in line.split()] == pytest.approx([ours.log_hr, ours.se], abs=TOLERANCE)
