"""Exits that are open, empty or no later than entry, and deaths that come before them."""

import datetime
from pathlib import Path

import pytest

import perr
from perr.inputs.payload import CohortPayload, cohort_from_payload
from perr.limits import Limits
from tests.inputs.loading import assert_problems, dates, from_files, problems, warnings

CASES = Path(__file__).parent / "cases"
QUICK = {"matching": {"use_given_sets": True}, "bootstrap": 0, "risk_set": None, "placebo_draws": 0}
OPEN = "id,entry,exit,treatment_start\na,2021-01-01,{},2021-06-01\nb,2021-01-01,2021-03-31,\n"


def case(name, patients="patients.csv", **format):
    return perr.read_cohort(CASES / name / patients, CASES / name / "events.csv", **format)


def test_a_column_of_deaths_gives_the_estimate_that_r_gives():
    found = perr.analyse(case("death-date-ignored"), QUICK).headline
    assert (found.hr, found.ci_low, found.ci_high) == pytest.approx((0.940, 0.801, 1.103), abs=5e-4)


def test_exits_in_the_future_bring_a_warning_until_the_datas_last_day_is_given():
    assert "`data_until`" in warnings(case("open-exit-2099"))["exits_in_future"].message
    mended = case("open-exit-2099", data_until=datetime.date(2021, 11, 27))
    assert (mended.sha256, mended.warnings) == (case("open-exit-2099", "patients_true.csv").sha256, [])


def test_a_placeholder_is_noticed_in_the_past_too():
    patients, events = ((CASES / "open-exit-2099" / name).read_text() for name in ("patients.csv", "events.csv"))
    assert list(warnings(from_files(patients.replace("2099-", "2022-"), events))) == ["exits_after_last_event"]


def test_dates_that_were_all_shifted_into_the_future_are_no_open_exits():
    assert not from_files(OPEN.format("2021-12-31").replace("2021", "2150"), "id,time\na,2150-02-02\n").warnings


@pytest.mark.parametrize("exit", ["", "NULL", "9999-12-31", "2022-01-01"])
def test_an_open_exit_becomes_the_datas_last_day(exit):
    loaded = from_files(OPEN.format(exit), data_until="2021-12-31")
    assert (dates(loaded.exit), list(warnings(loaded))) == (["2021-12-31", "2021-03-31"], ["no_events"])


def test_an_empty_exit_names_the_option():
    assert_problems(problems(from_files, OPEN.format("")), {"patients.csv, row 2, column exit": "`data_until`"})


@pytest.mark.parametrize(("until", "cause"), [(365, "a date"), ("soon", "a date"), ("2012-12-31", "every entry")])
def test_a_last_day_that_does_not_fit_is_refused(until, cause):
    assert_problems(problems(from_files, OPEN.format(""), data_until=until), {"format.data_until": cause})


def test_json_takes_the_last_day_too_and_keeps_patients_with_no_time():
    patients = [{"id": 1}, {"id": 2, "entry": 400, "exit": 500}, {"id": 3, "exit": 0}]
    loaded = cohort_from_payload(CohortPayload(patients=patients, data_until=365), limits=Limits())
    assert (loaded.exit - loaded.entry).tolist() == [365, 0, 0]
