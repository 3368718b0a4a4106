"""Prescriptions that begin a year after the other records, against a treatment that is truly new."""

import re

import numpy as np
import pandas as pd
import pytest

import perr
from tests.method.cohorts import codes

PATIENTS, DAYS, LAUNCH = 2_500, 1_095, 365
DESIGN = {"prior_window": 365, "post_window": 365, "bootstrap": 0, "risk_set": None}
CODE = "treatment_records_start_late"


def as_dates(days):
    return pd.Timestamp("2018-01-01") + pd.to_timedelta(np.floor(days), "D")


def analysed(start, recorded, **more):
    """Treatment halves the events from `start` on, and its first row is at `recorded`."""
    random = np.random.default_rng(1)
    owner = np.repeat(np.arange(PATIENTS), random.poisson(10, PATIENTS))
    day = random.uniform(0, DAYS, len(owner))
    kept = (day < start[owner]) | (random.random(len(day)) < 0.5)
    tables = {
        "people": pd.DataFrame({"id": range(PATIENTS)}),
        "orders": pd.DataFrame({"id": np.flatnonzero(recorded < DAYS), "day": as_dates(recorded[recorded < DAYS])}),
        "visits": pd.DataFrame({"id": owner[kept], "day": as_dates(day[kept])}),
    }
    extract = {"patients": {"table": "people", "id": "id"}, "period": {"from": "2018-01-01", "to": "2020-12-30"}}
    extract |= {
        name: {"table": table, "id": "id", "time": "day"}
        for name, table in (("treatment", "orders"), ("events", "visits"))
    }
    return perr.analyse(perr.extract(extract | more, tables), DESIGN)


def test_users_who_surface_at_a_refill_are_seen_and_the_remedy_gives_the_truth():
    random = np.random.default_rng(0)
    start = random.exponential(2_000, PATIENTS) - 700
    recorded = np.where(start < LAUNCH, LAUNCH + random.uniform(0, 90, PATIENTS), start)
    recorded[np.flatnonzero(start < LAUNCH)[:3]] = (20, 150, 300)  # Entered late, with their true dates
    result = analysed(start, recorded)
    check = codes(result.diagnostics)[CODE]
    assert (check.status, check.applies_to) == ("warn", ["paper", "within_patient"])
    assert "begin at 2019-01-01" in check.message
    assert result.estimates.within_patient.perr.ci_low > 0.6

    too_short = codes(analysed(start, recorded, look_back=LAUNCH).diagnostics)[CODE]
    (more,), (whole,) = (re.findall(r"`look_back` by (\d+)", each.message) for each in (too_short, check))
    assert LAUNCH + int(more) == int(whole)
    mended = analysed(start, recorded, look_back=int(whole))
    assert codes(mended.diagnostics)[CODE].status == "pass"
    assert mended.estimates.within_patient.perr.ci_low < 0.5 < mended.estimates.within_patient.perr.ci_high


@pytest.mark.parametrize("launch", ["steady", "in waves", "on one day"])
def test_a_real_launch_passes(launch):
    wait = np.random.default_rng(0).exponential(2_000, PATIENTS)
    start = (
        LAUNCH + {"steady": wait, "in waves": wait // 120 * 120, "on one day": np.where(wait < 700, 0, DAYS)}[launch]
    )
    assert codes(analysed(start, start).diagnostics)[CODE].status == "pass"


@pytest.mark.parametrize(("new_users", "status"), [(0, "pass"), (20, "warn")])
def test_a_rush_is_a_programme_only_if_nobody_starts_after_it(new_users, status):
    random = np.random.default_rng(0)
    start = np.full(PATIENTS, float(DAYS))
    start[: 400 + new_users] = np.r_[LAUNCH + random.uniform(0, 60, 400), random.uniform(LAUNCH, DAYS, new_users)]
    assert codes(analysed(start, start).diagnostics)[CODE].status == status
