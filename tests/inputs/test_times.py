import numpy as np
import pandas as pd
import pytest

import perr
from tests.inputs.forms import FORMS
from tests.inputs.loading import assert_problems, dates, from_files, problems, warnings

DATED = "id,entry,exit\na,2019-01-01,2021-12-31\n"
EXTRACT = {"patients": {"table": "p", "id": "id"}, "period": {"from": "2019-01-01", "to": "2021-12-31"}} | {
    part: {"table": "e", "id": "id", "time": "time"} for part in ("treatment", "events")
}


def events(*times):
    return "id,time\n" + "".join(f'a,"{time}"\n' for time in times)


@pytest.mark.parametrize(
    "written",
    [
        *("2020-12-31", "2020/12/31", "2020.12.31", "2020. 12. 31.", "2020年12月31日", "2020-Dec-31", "20201231"),
        *("31.12.2020", "31/12/2020", "31-12-2020", "12/31/2020", "12/31/20", "31. 12. 2020"),
        *("31DEC2020", "31dec2020", "31-Dec-20", "31 December 2020", "Dec 31, 2020", "Thursday, December 31, 2020"),
        *("2020-12-31T23:59:59Z", "2020-12-31 00:00:00.0000000 +14:00", "2020-12-31 23:30:00-05", "20201231235959"),
        *("2020-12-31 23:30:00 EST", "12/31/2020 11:59:00 PM", "31.12.2020 7:05", "31DEC2020:23:59:59.000"),
        *("31dec2020 23:59:59", "Dec 31 2020 11:59PM", "12/31/2020, 11:59\u202fPM"),
    ],
)
def test_ways_to_write_a_date(written):
    assert dates(from_files(DATED, events(written)).events.times) == ["2020-12-31"]
    tables = {"p": pd.DataFrame({"id": ["a"]}), "e": pd.DataFrame({"id": ["a"], "time": [written]})}
    assert dates(perr.extract(EXTRACT, tables).events.times) == ["2020-12-31"]


@pytest.mark.parametrize("marker", ["0000-00-00 00:00:00", "0000-00-00"])
def test_an_extract_takes_a_marker_of_no_date_with_or_without_its_clock(marker):
    rows = pd.DataFrame({"id": ["a"], "time": ["2020-12-31 08:00:00"], "end": ["0000-00-00 00:00:00"]})
    extract = EXTRACT | {"events": EXTRACT["events"] | {"end": "end"}}
    assert dates(perr.extract(extract, {"p": rows, "e": rows}, missing=[marker]).events.times) == ["2020-12-31"]


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("2021-02-29", "not a date on the calendar"),
        ("31/31/2020", "not a date on the calendar"),
        ("0000-00-00", "not a date on the calendar"),
        ("31FOO2020", "not a date on the calendar"),
        ("2020-12", "neither a number nor a date"),
        ("2020-12-31 or so", "neither a number nor a date"),
        ("12:30", "neither a number nor a date"),
        ("inf", "neither a number nor a date"),
        ("NA", "is missing"),
        ("44196", "`excel_dates`"),
    ],
)
def test_what_is_not_a_date(written, cause):
    assert_problems(problems(from_files, DATED, events(written)), {"events.csv, row 2, column time": cause})


def test_every_day_of_four_centuries_is_read_rightly():
    days = np.arange("1800-01-01", "2200-01-01", dtype="datetime64[D]")
    written = [f"{day[8:]}.{day[5:7]}.{day[:4]}" for day in days.astype(str)]
    assert (from_files(DATED, events(*written)).events.times == days.astype(int)).all()


@pytest.mark.parametrize(
    ("settler", "order", "entry"), [("13/06", "dmy", "2020-02-01"), ("06/13", "mdy", "2020-01-02")]
)
def test_one_date_in_the_other_file_settles_the_order(settler, order, entry):
    loaded = from_files("id,entry,exit\na,01/02/2020,03/04/2021\n", events(f"{settler}/2020"))
    assert (loaded.reading.date_order, dates(loaded.entry)) == (order, [entry])


def test_a_covariate_of_dates_settles_it_too():
    loaded = from_files("id,entry,exit,born\na,01/02/2020,03/04/2021,25/12/1950\n")
    assert dates(loaded.entry) == ["2020-02-01"]
    assert loaded.covariates["born"].to_pylist() == ["1950-12-25"]


@pytest.mark.parametrize("written", ["01/02/2020", "01.02.2020", "25/02/20"])
def test_an_order_left_open_is_refused_until_the_option_gives_it(written):
    found = problems(from_files, DATED, events("2020-05-05", written))
    assert_problems(found, {"events.csv, row 3, column time": "`date_order`"})
    assert dates(from_files(DATED, events(written), date_order="dmy").events.times)[0].startswith("2020-02")


def test_an_order_that_makes_no_difference_need_not_be_known():
    loaded = from_files(DATED, events("05/05/2020"))
    assert dates(loaded.events.times) == ["2020-05-05"]


def test_orders_that_contradict_each_other_are_refused():
    found = problems(from_files, DATED, events("13/01/2020", "14/01/2020", "01/15/2020"))
    assert_problems(found, {"events.csv, row 4, column time": "day first, as other dates are written"})
    found = problems(from_files, DATED, events("13/01/2020"), date_order="mdy")
    assert_problems(found, {"events.csv, row 2, column time": "month first, as the format option"})


@pytest.mark.parametrize(
    ("written", "code"),
    [("31DEC20", "two_digit_years"), ("20201231", "compact_dates"), ("9999-12-31", "placeholder_dates")],
)
def test_doubtful_dates_come_with_a_warning(written, code):
    assert warnings(from_files(DATED, events(written)))[code].count == 1


def test_compact_dates_are_dates_unless_told_otherwise():
    patients = "id,entry,exit\na,20191231,20200101\n"
    assert dates(from_files(patients).exit) == ["2020-01-01"]
    assert from_files(patients, times="numbers").exit.tolist() == [20200101]


@pytest.mark.parametrize("written", ["20200230", "0", "99999999"])
def test_one_bad_compact_date_does_not_turn_the_rest_into_numbers(written):
    found = problems(from_files, "id,entry,exit\na,20191231,20201231\n", events(written))
    assert_problems(found, {"events.csv, row 2, column time": "is not a date"})


def test_compact_dates_with_the_year_last_are_refused():
    found = problems(from_files, "id,entry,exit\na,01012020,31122020\n")
    assert "without separators" in found["patients.csv, row 2, column exit"]


def test_other_large_numbers_stay_numbers():
    loaded = from_files("id,entry,exit\na,1577836800,1609459200\n", events(1600000000))
    assert (loaded.time_kind, list(warnings(loaded))) == ("number", ["no_treatment_column"])


def test_excel_day_numbers_are_pointed_out_and_read_on_request():
    patients = "id,entry,exit\na,43831,44196.99\n"
    assert "times_like_excel_dates" in warnings(from_files(patients))
    assert "times_like_excel_dates" not in warnings(from_files(patients, times="numbers"))
    cohort = from_files(patients, events("2020-06-01"), times="excel_dates")
    assert dates(cohort.entry) + dates(cohort.exit) == ["2020-01-01", "2020-12-31"]


def test_one_column_of_disguised_dates_among_plain_numbers_does_not_pass_in_silence():
    patients = "id,entry,exit\na,1,300\nb,2,400\n"
    assert "is not a date" in problems(from_files, patients, events(20201231))["patients.csv, row 2, column exit"]
    assert "times_like_excel_dates" in warnings(from_files(patients, events(44196)))


@pytest.mark.parametrize("form", ["csv", "sql-server", "parquet", "stata"])
@pytest.mark.parametrize(
    ("times", "marker"),
    [([-1.0, 5, 9], "-1"), (pd.to_datetime(["1900-01-01", "2020-05-05", "2020-09-09"]), "1900-01-01")],
)
def test_a_placeholder_for_never_is_missing_in_any_form(times, marker, form):
    never, entry, exit_ = times
    table = pd.DataFrame({"id": [1, 2, 3], "entry": entry, "exit": exit_, "treatment_start": [never, entry, None]})
    starts = from_files(FORMS[form](table), missing=[marker]).treatment_start
    assert np.isnan(starts).tolist() == [True, False, True]


def test_dates_without_an_entry_column_get_one_complaint():
    found = problems(from_files, "id,begin,exit\na,2020-01-01,2020-12-31\nb,2020-01-01,2020-12-31\n")
    assert_problems(found, {"patients.csv, column entry": "`columns.patients.entry`"})


def test_numbers_keep_every_digit():
    numbers = np.sort(np.random.default_rng(0).lognormal(0, 5, 2_000))
    written = [repr(number) for number in numbers.tolist()]
    assert (from_files("id,exit\na,1\n", events(*written)).events.times == numbers).all()


@pytest.mark.parametrize(
    ("patients", "exits"),
    [
        ("id;exit\na;1,5\nb;1,234\n", [1.5, 1.234]),
        ("id;exit\na;1.234,5\nb;1.234\n", [1234.5, 1234]),
        ("id;exit;bmi\na;1.234;22,7\n", [1234]),
        ("id;exit;bmi\na;1.234;22.7\n", [1.234]),
        ('id,exit\na,"1,234.5"\nb,"1,234"\n', [1234.5, 1234]),
        ('id,exit\na,"1,5"\n', [1.5]),
        ("id,exit\na,1.234\n", [1.234]),
        ("id\texit\na\t1\u00a0234,5\nb\t1'234\n", [1234.5, 1234]),
    ],
)
def test_decimal_marks(patients, exits):
    assert from_files(patients).exit.tolist() == exits


@pytest.mark.parametrize(("written", "thousands"), [("1,234", "."), ("1.234", ",")])
def test_a_mark_left_open_is_refused_until_the_option_gives_it(written, thousands):
    patients = f"id;exit\na;7\nb;{written}\n"
    assert_problems(problems(from_files, patients), {"patients.csv, row 3, column exit": "`decimal`"})
    assert from_files(patients, decimal=thousands).exit[1] == 1234
    assert from_files(patients, decimal=written[1]).exit[1] == 1.234


def test_the_other_file_settles_the_decimal_mark():
    assert from_files("id;exit\na;2000,5\n", "id;time\na;1.234\n").events.times.tolist() == [1234]


@pytest.mark.parametrize(
    "written",
    [
        "2021-03-01 10:00:00 Europe/London",
        "2021-03-01 23:59:59.123 America/Argentina/Buenos_Aires",
        "2021-03-01T23:00:00-05:00[America/New_York]",
        "2021-03-01 23:00:00 Etc/GMT+5",
        "2021-03-01 23:00:00 -0500 EST",
        "2021-03-01 11:00 PM Pacific Standard Time",
        "Mon Mar 01 2021 00:30:00 GMT+0100 (Central European Standard Time)",
        "Mon Mar 01 23:00:00 CET 2021",
        "2021-03-01 UTC",
        "2021-03-01+01:00",
    ],
)
def test_a_named_time_zone_leaves_the_date_as_written(written):
    assert dates(from_files(f"id,entry,exit\na,2021-01-01,{written}\n").exit) == ["2021-03-01"]
