"""Months and years, time zones, seconds since 1970, placeholders and mistyped years."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pytest

import perr
from tests.inputs.extracts.hospital import follow_up, frame, in_folder, in_sqlite
from tests.inputs.extracts.test_omop import CDM, OMOP
from tests.inputs.loading import assert_problems, dates, from_files, problems, refusal, warnings
from tests.inputs.preview.test_preview import preview

TABLES = {
    "people": "id,born\na,1950-03-14\nb,1948-11-02\n",
    "orders": "id,day\na,2020-05-17\n",
    "stays": "id,day,leave\na,2020-02-14,2020-02-16\nb,2020-09-23,2020-09-28\n",
}
PEOPLE, STAYS = {"table": "people", "id": "id"}, {"table": "stays", "id": "id", "time": "day", "end": "leave"}
EXTRACT = {
    "patients": PEOPLE | {"birth_date": "born"},
    "period": {"from": "2020-01-01", "to": "2020-12-31"},
    "treatment": {"table": "orders", "id": "id", "time": "day"},
    "events": STAYS,
}
SPELLS = {"table": "spells", "id": "id", "entry": "first", "exit": "last"}


def extracted(parts=None, format=None, **tables):
    frames = {name: frame(each) if isinstance(each, str) else each for name, each in (TABLES | tables).items()}
    return perr.extract(EXTRACT | (parts or {}), frames, **format or {})


@pytest.mark.parametrize("field", ["birth_year", "birth_date"])
@pytest.mark.parametrize("format", [{}, {"times": "excel_dates"}])
@pytest.mark.parametrize("people", ["id,born\na,1950\nb,NA\n", pd.DataFrame({"id": ["a", "b"], "born": [1950, None]})])
def test_a_year_of_birth_gives_the_age(field, format, people):
    cohort = extracted({"patients": PEOPLE | {field: "born"}}, format, people=people)
    assert cohort.covariates["age"].to_pylist() == [70, None]
    assert list(warnings(cohort)) == ["coarse_dates"] * (field == "birth_date")


@pytest.mark.parametrize("field", ["birth_year", "birth_date"])
def test_the_remedy_for_a_year_that_is_none_works(field):
    arguments = {"parts": {"patients": PEOPLE | {field: "born"}}, "people": "id,born\na,1950\nb,9999\n"}
    assert_problems(problems(extracted, **arguments), {"people, row 2, column born": "`missing`"})
    assert extracted(format={"missing": ["9999"]}, **arguments).covariates["age"].to_pylist() == [70, None]


def test_a_year_of_birth_is_not_blamed_for_other_columns():
    by_year = {"patients": PEOPLE | {"birth_year": "born"}}
    assert "name it as `birth_date`" in problems(extracted, by_year)["people, row 1, column born"]
    tables = {"people": "id,born\na,1950\nb,1948\n", "stays": "id,day,leave\na,43875,\nb,44097,\n"}
    places = [f"stays, row {row}, column day" for row in (1, 2)]
    assert_problems(problems(extracted, by_year, **tables), dict.fromkeys(places, "`excel_dates`"))
    mended = extracted(by_year, {"times": "excel_dates"}, **tables)
    assert (dates(mended.events.times)[0], mended.covariates["age"].to_pylist()) == ("2020-02-14", [70, 72])


MONTHS = {"observation": SPELLS | {"entry": "month", "exit": "month"}}


def test_one_bad_month_is_blamed_once_and_not_the_others():
    spells = "id,month\n" + "".join(f"a,2020{month:02}\n" for month in range(1, 14))
    assert [each.where for each in refusal(extracted, MONTHS, spells=spells).problems] == [
        "spells, row 13, column month"
    ]


def test_the_remedy_for_months_that_are_written_as_their_first_days_works():
    spells = "id,month\n" + "".join(f"a,2020-{month:02}-01\n" for month in range(1, 13))
    assert "`observation.join_within` to 30" in warnings(extracted(MONTHS, spells=spells))["spells_left_out"].message
    joined = extracted({"observation": MONTHS["observation"] | {"join_within": 30}}, spells=spells)
    assert follow_up(joined)["a"][:2] == ("2020-01-01", "2020-12-01")


@pytest.mark.parametrize("form", ["%Y%m", "%Y-%m", "%m/%Y", "%b-%Y", "%B %Y", "%YM%m"])
def test_member_months_cover_their_whole_months(form):
    rows = [("a", month) for month in range(1, 13)] + [("b", 1), ("b", 2), ("b", 4)]
    spells = "id,month\n" + "".join(f"{id},{date(2020, month, 1):{form}}\n" for id, month in rows)
    cohort = extracted(MONTHS, spells=spells)
    assert [times[:2] for times in follow_up(cohort).values()] == [
        ("2020-01-01", "2020-12-31"),
        ("2020-01-01", "2020-02-29"),
    ]


def test_one_long_column_of_numbers_is_blamed_and_not_the_others():
    stays = "id,day,leave\n" + "".join(f"a,2020{month:02},\n" for month in range(1, 13))
    found = problems(extracted, stays=stays)
    assert {place.partition(", row")[0] for place in found} == {"stays"}
    assert "excel" not in str(found)


def test_a_spell_that_ends_before_it_begins_is_left_out_unless_most_do():
    spells = "id,first,last\na,2019-01-01,9999-12-31\na,2019-01-01,2018-12-31\nb,2019-01-01,2020-12-01\n"
    cohort = extracted({"observation": SPELLS}, spells=spells)
    (notice,) = cohort.warnings
    assert (cohort.patient_count, notice.count, "row 2, column last" in notice.message) == (2, 1, True)
    swapped = {"observation": SPELLS | {"entry": "last", "exit": "first"}}
    assert "not swapped" in str(problems(extracted, swapped, spells=spells))


def test_each_placeholder_has_a_warning_with_its_row_and_a_remedy_that_works():
    tables = {
        "people": TABLES["people"].replace("1948-11-02", "1800-01-01"),
        "orders": TABLES["orders"] + "a,1902-02-02\n",
        "stays": TABLES["stays"].replace("2020-09-28", "9999-12-31"),
    }
    found = warnings(extracted(**tables))
    places = {
        "implausible_ages": "people, row 2, column born",
        "dated_before_birth": "orders, row 2, column day",
        "placeholder_dates": "stays, row 2, column leave",
    }
    assert {code: place for code, place in places.items() if place in found[code].message} == places
    later = {"treatment": EXTRACT["treatment"] | {"where": {"day": {"min": "1950-01-01"}}}}
    mended = extracted(later, {"missing": ["1800-01-01", "9999-12-31"]}, **tables)
    assert (mended.warnings, mended.treated_count, dates(mended.events.ends)) == ([], 1, ["2020-02-16", "NaT"])


def test_placeholders_that_look_like_dates_have_their_warnings_too():
    tables = {
        "people": TABLES["people"].replace("1948-11-02", "1900-01-01"),
        "orders": TABLES["orders"] + "a,1970-01-01\n",
        "stays": TABLES["stays"].replace("2020-09-28", "2099-12-31") + "a,2020-03-01,\na,2020-04-01,\n",
    }
    assert [re.search(r"first at (.*?)\.", each.message)[1] for each in extracted(**tables).warnings] == [
        "orders, row 2, column day",
        "stays, row 2, column leave",
        "people, row 2, column born",
    ]


def test_a_placeholder_hides_no_death_in_another_row():
    deaths = "id,day\na,1900-01-01\na,2020-10-01\nb,1900-01-01\n"
    cohort = extracted({"deaths": {"table": "deaths", "id": "id", "time": "day"}}, deaths=deaths)
    assert (dates(cohort.exit), list(warnings(cohort))) == (["2020-10-01", "2020-12-31"], ["death_time_unreadable"])


def test_a_death_without_a_time_warns_unless_its_table_is_the_patients():
    people, deaths = "id,born,day\na,1950-03-14,2020-10-01\nb,1948-11-02,\n", {"id": "id", "time": "day"}
    (notice,) = extracted({"deaths": deaths | {"table": "deaths"}}, deaths=people).warnings
    assert 'add "day": {"not_in": [null]} to `extract.deaths.where`' in notice.message
    for table in ({"table": "people"}, {"table": "deaths", "where": {"day": {"not_in": [None]}}}):
        cohort = extracted({"deaths": deaths | table}, people=people, deaths=people)
        assert (dates(cohort.exit), cohort.warnings) == (["2020-10-01", "2020-12-31"], [])


def test_a_treatment_may_end_after_2199_where_dates_were_shifted():
    parts = {"period": {"from": "2201-01-01", "to": "2201-12-31"}, "patients": PEOPLE, "treatment": STAYS}
    stays = "id,day,leave\na,2201-02-14,2201-02-16\nb,2201-09-23,9999-12-31\n"
    ready = "id,entry,exit,treatment_start,treatment_end\n" + re.sub(r"(?m)^(\w),", r"\1,2201-01-01,2201-12-31,", stays)
    for cohort in (extracted(parts, stays=stays), from_files(ready.replace("id,day,leave\n", ""))):
        assert dates(cohort.optional_times["treatment_end"]) == ["2201-02-16", "NaT"]


WEEKS = [f"{day:%F}" for day in pd.date_range("2020-01-06", "2020-12-28", freq="7D")]
MISTYPED = (
    "id,day,leave\n" + "".join(f"{id},{day},\n" for id in "abc" for day in WEEKS) + "a,2032-06-01,\nb,2002-06-01,\n"
)


def test_a_mistyped_year_stretches_no_span_and_names_its_row():
    span = {"table": "stays", "id": "id", "entry": "day", "span": True}
    cohort = extracted(
        {"observation": span, "period": None}, stays=MISTYPED, people=TABLES["people"] + "c,1950-01-01\n"
    )
    assert {times[:2] for times in follow_up(cohort).values()} == {(WEEKS[0], WEEKS[-1])}
    rows = {each.message.partition("row ")[2][:3] for each in cohort.warnings if each.code == "stray_dates"}
    assert rows == {"157", "158"}


def test_a_mistyped_year_is_not_offered_as_the_end_and_is_named_in_a_ready_cohort():
    column = preview({"stays.csv": MISTYPED}).tables[0].columns[1]
    assert (column.first_day, column.last_day) == (WEEKS[0], WEEKS[-1])
    patients = "id,entry,exit,treatment_start\n" + "".join(f"{id},2020-01-01,2020-12-31,\n" for id in "abc")
    cohort = from_files(patients, MISTYPED.replace("day,leave", "time,end"))
    assert "events.csv, row 158, column time" in warnings(cohort)["stray_dates"].message


def test_shifted_dates_and_an_exit_that_all_share_are_no_strays():
    random = np.random.default_rng(0)
    for _ in range(10):
        days = np.repeat(random.integers(51_000, 83_000, 40), 5) + random.integers(0, 300, 200)
        column = preview({"a.csv": "id,date\n" + "".join(f"a,{day}\n" for day in dates(days))}).tables[0].columns[1]
        assert column.last_day == dates(days)[days.argmax()]
    spells = "id,first,last\na,2020-01-01,2025-12-31\nb,2020-01-01,2025-12-31\n"
    cohort = extracted({"observation": SPELLS, "period": None}, spells=spells, stays=MISTYPED.partition("c,")[0])
    assert dates(cohort.exit) == ["2025-12-31"] * 2


EVENING = pd.Timestamp("2020-05-18 01:30", tz="UTC")


@pytest.mark.parametrize(
    "time",
    [
        *("2020-05-18T01:30:00Z", "2020-05-18 01:30:00.123456789 UTC", "2020-05-18 07:00+0530", "18.05.2020 03:30 +02"),
        *("2020-05-18 02:30:00 Europe/London", "May 18, 2020 12:30 AM GMT-1", EVENING),
    ],
)
def test_a_time_zone_puts_an_evening_visit_on_its_own_day(time):
    tables = {"orders": "id,day\na,2020-05-17\n", "stays": pd.DataFrame({"id": ["a"], "day": [time], "leave": [time]})}
    as_written = extracted(**tables)
    assert (dates(as_written.events.times), list(warnings(as_written))) == (["2020-05-18"], ["time_zones_mixed"])
    events = STAYS | {"where": {"day": {"max": "2020-05-17"}}}
    local = extracted({"events": events}, {"time_zone": "America/New_York"}, **tables)
    assert (dates(local.events.times), dates(local.events.ends), local.warnings) == (["2020-05-17"], ["2020-05-17"], [])


def test_a_time_zone_knows_summer_time_and_works_for_a_ready_cohort():
    patients = "id,entry,exit,treatment_start\na,2020-01-01,2020-12-31,2020-05-17 22:30\n"
    events = "id,time\na,2020-01-18T04:30:00Z\na,2020-07-18T04:30:00Z\n"
    assert "`time_zone`" in warnings(from_files(patients, events))["time_zones_mixed"].message
    cohort = from_files(patients, events, time_zone="America/New_York")
    assert (dates(cohort.events.times), dates(cohort.treatment_start)) == (["2020-01-17", "2020-07-18"], ["2020-05-17"])
    assert "not a known time zone" in str(problems(extracted, format={"time_zone": "../etc/zone"}))
    unsettled = "id,day,leave\na,01/02/2020 01:30 +00:00,\n"
    assert "`date_order`" in str(problems(extracted, format={"time_zone": "Europe/Paris"}, stays=unsettled))


def test_the_remedy_for_seconds_since_1970_works():
    stays = f"id,day,leave\na,{EVENING.timestamp():.0f},\n"
    assert "`epoch_seconds`" in problems(extracted, stays=stays)["stays, row 1, column day"]
    for zone, day in (({}, "2020-05-18"), ({"time_zone": "America/New_York"}, "2020-05-17")):
        assert dates(extracted(format={"times": "epoch_seconds", **zone}, stays=stays).events.times) == [day]


def test_a_cdm_that_r_wrote_into_sqlite_needs_no_option(tmp_path):
    tables, types = {name: frame(text) for name, text in CDM.items() if name != "COHORT"}, {}
    for table in tables.values():
        for column in table.filter(like="_date"):
            table[column], types[column] = pd.to_datetime(table[column]).map(pd.Timestamp.timestamp), "real"
    url = in_sqlite(tmp_path / "cdm.sqlite", {name: table.to_csv(index=False) for name, table in tables.items()}, types)
    cohort = perr.extract({"omop": OMOP}, url)
    assert cohort.sha256 == perr.extract({"omop": OMOP}, in_folder(tmp_path, CDM)).sha256
    assert "epoch_dates" in warnings(cohort)
