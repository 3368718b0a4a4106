"""Repeated matching and the sensitivity grid each stand for many separate analyses."""

from collections import Counter
from statistics import median

import pytest

from perr.analysis import analyse
from tests.method.cohorts import cohort_of, design_with, patient, random_patients, result_of, retimed

PATIENTS = random_patients(1, 500)


def test_repeats_summarise_the_analyses_of_consecutive_seeds():
    alone = [result_of(PATIENTS, seed=seed) for seed in range(3, 10)]
    result = result_of(PATIENTS, seed=3, matching={"repeats": 7})
    stability = result.matching.stability
    assert result.headline == alone[0].headline
    assert alone[0].matching.stability is None
    for name in ("original", "cox", "ag", "corrected"):
        hrs = [getattr(each.estimates, name).perr.hr for each in alone if getattr(each.estimates, name)]
        spread = getattr(stability, name)
        assert (spread.median, spread.min, spread.max, spread.repeats) == (median(hrs), min(hrs), max(hrs), len(hrs))
    assert {choice.delta: choice.repeats for choice in stability.deltas} == Counter(each.edt.delta for each in alone)


def test_each_row_of_the_grid_equals_its_own_analysis():
    grid = {"gap_widths": [7, 14], "deltas": [0, 20], "windows": [120, None], "washouts": [10, 30]}
    found = result_of(PATIENTS, sensitivity=grid).sensitivity
    assert len({(row.varied, row.value, row.prior_window, row.index_day) for row in found.corrected}) == 16
    for row in found.corrected:
        windows = {"prior_window": row.prior_window, "post_window": row.post_window}
        alone = result_of(PATIENTS, edt={row.varied: row.value}, index_day=row.index_day, **windows)
        assert (row.perr.hr, row.perr.se) == (alone.headline.hr, alone.headline.se)
        assert (row.estimator, row.delta) == (alone.headline.estimator, alone.edt.delta)
    assert found.risk_set == [result_of(PATIENTS, risk_set={"washout": w}).estimates.risk_set for w in (10, 30)]
    for row, washout in zip(found.within_patient, (10, 30), strict=True):
        alone = result_of(PATIENTS, edt={"gap_width": washout / 5}).estimates.within_patient
        assert (row.washout, row.perr, row.run_up) == (washout, alone.perr, alone.run_up)


def test_the_default_grid_holds_the_main_analysis():
    result = result_of(PATIENTS, prior_window=150, sensitivity={})
    assert len(result.sensitivity.corrected) == 36
    assert result.headline.hr in [row.perr.hr for row in result.sensitivity.corrected]
    assert result.estimates.risk_set in result.sensitivity.risk_set
    assert [row.washout for row in result.sensitivity.within_patient] == [0, 25, 50, 100]
    assert result.sensitivity.within_patient[2].perr == result.estimates.within_patient.perr


def test_a_row_whose_gaps_cannot_be_tested_is_null_rather_than_uncorrected():
    grid = {"gap_widths": [10], "deltas": [40], "windows": [40], "index_days": ["prior"]}
    rows = result_of(PATIENTS, sensitivity=grid).sensitivity.corrected
    assert [(row.perr.hr, "no follow-up" in row.perr.reason) for row in rows] == [(None, True)] * 2


def test_an_index_day_that_leaves_nobody_treated_spoils_only_its_rows():
    rows = result_of([patient(0, 9, 1), patient(0, 9)], sensitivity={}).sensitivity.corrected
    assert {row.index_day for row in rows if "Nobody starts treatment" in row.perr.reason} == {"post"}


def test_progress_rises_and_can_stop_the_run():
    design, seen = (
        design_with(bootstrap=5, matching={"repeats": 2}, sensitivity={}, placebo_draws=3, subgroups=["group"]),
        [],
    )
    analyse(cohort_of(PATIENTS), design, lambda stage, fraction: seen.append(fraction))
    assert seen == sorted(seen)
    assert 0 == seen[0] < seen[-1] < 1

    def cancel(stage, fraction):
        if stage == "repeats":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        analyse(cohort_of(PATIENTS), design, cancel)


def test_the_index_is_not_moved_by_a_whole_month():
    months = retimed(PATIENTS, lambda time: time / 30.4375)
    rows = result_of(months, edt={"gap_width": 0.33}, sensitivity={"windows": []}).sensitivity.corrected
    assert {(row.index_day, row.perr.hr is None) for row in rows} == {("prior", False), ("post", True)}
