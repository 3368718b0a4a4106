"""Times of death, and the ends of events."""

import datetime
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import perr
from tests.inputs.forms import transport
from tests.inputs.loading import assert_problems, dates, from_files, from_json, problems, warnings

PATIENTS = "id,entry,exit,treatment_start\na,2021-01-01,2021-12-31,2021-06-01\nb,2021-01-01,2021-12-31,\n"


def with_deaths(header, *values, times="2021-01-01,2021-12-31,"):
    rows = [f"p{k},{times},{value}\n" for k, value in enumerate(values)]
    return f"id,entry,exit,treatment_start,{header}\n" + "".join(rows)


def codes(loaded):
    return set(warnings(loaded)) - {"no_events"}


@pytest.mark.parametrize("header", ["death_time", "Death Date", "date_of_death", "DOD"])
@pytest.mark.parametrize("death", ["2021-08-20", "20.08.2021", "20210820", "2021-08-20 23:10:00"])
def test_death_ends_follow_up_and_stays_a_covariate(header, death):
    loaded = from_files(with_deaths(header, death, "", "NA"))
    assert dates(loaded.observed_until) == ["2021-08-20", "2021-12-31", "2021-12-31"]
    assert list(loaded.covariates) == loaded.time_covariates == [header.lower().replace(" ", "_")]
    assert loaded.reading.files[0].columns[-1].role == "death_time"
    assert not codes(loaded)


def test_json_and_files_give_one_cohort():
    patient = {"id": "p0", "entry": "2021-01-01", "exit": "2021-12-31", "death_time": "2021-08-20"}
    patient |= {"events": ["2021-08-20", "2021-02-01"], "event_ends": [None, "2021-02-05"]}
    loaded = from_files(with_deaths("dod", "2021-08-20"), "id,time,end\np0,2021-02-01,2021-02-05\np0,2021-08-20,\n")
    assert dates(loaded.events.ends) == ["2021-02-05", "NaT"]
    assert loaded.sha256 == from_json([patient]).sha256
    assert not codes(loaded)  # The day of death is observed.


@pytest.mark.parametrize("times", ["2021-01-01,2021-12-31,", "0,300,"])
@pytest.mark.parametrize("flags", [("0", "1", "0"), ("1", "", ""), ("1", "2", "1"), ("Y", "N", "N"), ("TRUE", "", "")])
def test_a_flag_is_no_time_of_death(times, flags):
    loaded = from_files(with_deaths("dod", *flags, times=times))
    assert loaded.death_time is None
    assert "dod" in loaded.covariates
    assert codes(loaded) == {"death_time_unreadable"}


def test_where_time_counts_a_few_periods_a_death_may_be_at_1():
    loaded = from_files(with_deaths("gone", "1", "", times="0,3,"), columns={"patients": {"death_time": "gone"}})
    assert loaded.observed_until.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("times", "living", "death"),
    [("0,300,", "0", "120"), ("0,300,", "-1", "120"), ("2021-01-01,2021-12-31,", "1900-01-01", "2021-08-20")],
)
def test_a_placeholder_for_the_living_kills_nobody(times, living, death):
    patients = with_deaths("death_time", living, living, death, times=times)
    loaded = from_files(patients)
    assert np.isnan(loaded.death_time).tolist() == [True, True, False]
    assert warnings(loaded)["death_time_unreadable"].count == 2
    assert not codes(from_files(patients, missing=[living]))


def test_of_a_date_and_a_time_of_day_the_date_is_used():
    loaded = from_files(with_deaths("death_time,death_date", "14:30,2021-08-20"))
    assert dates(loaded.death_time) == ["2021-08-20"]


def test_a_death_whose_day_and_month_are_open_is_not_guessed():
    patients = with_deaths("dod", "03/04/2021")
    assert "death_time_unreadable" in warnings(from_files(patients))
    assert dates(from_files(patients, date_order="dmy").death_time) == ["2021-04-03"]


def test_events_after_death_and_ignored_deaths_bring_a_warning():
    patients = with_deaths("dod", "2021-08-20")
    assert warnings(from_files(patients, "id,time\np0,2021-08-21\n"))["events_after_death"].count == 1
    assert "`dod`" in warnings(from_files(patients, covariates={"dod": "ignore"}))["columns_ignored"].message


@pytest.mark.parametrize(
    ("name", "value", "warned"),
    [("death_date", 120, True), ("died_on", 120, True), ("died_on", 300, False), ("dead", 1, False)],
)
def test_a_covariate_that_holds_unused_deaths_is_noticed(name, value, warned):
    loaded = from_json([{"id": "a", "exit": 300, "covariates": {name: value, "age_at_death": 80}}])
    assert ("death_time_unused" in codes(loaded)) == warned


@pytest.mark.parametrize("end", ["still in", "2021-02-30", "2021-02-28", "17"])
def test_an_end_that_cannot_be_read_is_a_warning(end):
    loaded = from_files(PATIENTS, f"id,time,discharge_date\na,2021-03-01,{end}\nb,2021-03-01,2021-03-01\n")
    assert dates(loaded.events.ends) == ["NaT", "2021-03-01"]
    assert "row 2, column discharge_date" in warnings(loaded)["event_ends_unreadable"].message


def test_ends_of_any_type_or_number_never_refuse_a_file():
    stream = io.BytesIO()
    pq.write_table(pa.table({"id": ["a"], "time": ["2021-03-01"], "end": [datetime.time(9)]}), stream)
    assert codes(from_files(PATIENTS, stream.getvalue())) == {"event_ends_unreadable"}
    clock = transport(
        pd.DataFrame({"id": ["a"], "time": ["2021-03-01"], "end": [60]}), variable_format={"end": "TIME8."}
    )
    assert codes(from_files(PATIENTS, clock)) == {"event_ends_unreadable"}
    loaded = from_files(PATIENTS, "id,time,discharge_date,end_date\na,2021-03-01,2021-03-09,2021-03-04\n")
    assert dates(loaded.events.ends) == ["2021-03-04"]
    assert from_files("id;exit\na;30\n", "id;time;end\na;2;3,5\n").events.ends.tolist() == [3.5]


def test_json_needs_an_end_for_each_event():
    found = problems(from_json, [{"id": "a", "exit": 9, "events": [1, 2], "event_ends": [3]}])
    assert_problems(found, {"patients[0].event_ends": "as long as `events`"})


NUMBERS, DATES = ("0", "300", "100"), ("2021-01-01", "2021-12-31", "2021-04-01")


@pytest.mark.parametrize(
    ("times", "deaths", "real"),
    [
        (NUMBERS, ["1", "2", "1", "2"], 0),
        (NUMBERS, ["0", "1", "0", "0"], 0),
        (NUMBERS, ["1", "", "", ""], 0),
        (NUMBERS, ["0", "0", "0", "150"], 1),
        (NUMBERS, ["alive", "", "150", "200"], 2),
        (("0", "4.5", "2"), ["1", "", "", ""], 0),
        (DATES, ["0", "1", "0", "0"], 0),
        (DATES, ["Y", "N", "N", "N"], 0),
        (DATES, ["2199-12-31", "2199-12-31", "2199-12-31", "2021-08-20"], 1),
        (DATES, ["1970-01-01", "1970-01-01", "", "20.08.2021"], 1),
    ],
)
def test_every_input_has_the_same_rules_for_deaths(times, deaths, real):
    entry, exit, start = times
    patients = pd.DataFrame(
        {"id": list("abcd"), "entry": entry, "exit": exit, "treatment_start": start, "gone": deaths}
    )
    events = pd.DataFrame({"id": ["a"], "time": [start]})
    extract = {
        "patients": {"table": "patients", "id": "id", "death_time": "gone"},
        "observation": {"table": "patients", "id": "id", "entry": "entry", "exit": "exit"},
        "treatment": {"table": "patients", "id": "id", "time": "treatment_start"},
        "events": {"table": "events", "id": "id", "time": "time"},
    }
    records = patients.rename(columns={"gone": "death_time"}).to_dict("records")
    cohorts = [
        perr.read_cohort(patients.rename(columns={"gone": "dod"}), events),
        perr.read_cohort(patients, events, columns={"patients": {"death_time": "gone"}}),
        perr.extract(extract, {"patients": patients, "events": events}),
        from_json([each | {"events": [start] * (each["id"] == "a")} for each in records]),
    ]
    for cohort in cohorts:
        assert cohort.treated_count == 4
        assert (cohort.observed_until < cohort.exit).sum() + (cohort.exit < cohorts[0].exit).sum() == real
        assert warnings(cohort)["death_time_unreadable"].count == sum(map(bool, deaths)) - real
