"""Spells of enrolment, one long table, and counting-process rows all give the cohort that two plain files give."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from perr.limits import Limits
from tests.inputs.forms import FORMS, text
from tests.inputs.loading import assert_problems, dates, from_files, from_long, problems, warnings

HEADER = "id,entry,exit,treatment_start"
PATIENTS = f"{HEADER}\na,2021-01-01,2021-12-31,2021-06-01\nb,2021-01-01,2021-12-31,\n"
EVENTS = "id,time\na,2021-03-01\n"
INTERVALS = "a,2021-01-01,2021-03-01,1\na,2021-03-01,2021-12-31,0\nb,2021-01-01,2021-12-31,0\n"
PLAIN = from_files(PATIENTS, EVENTS).sha256


def spells(*rows, header=HEADER):
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize("second_entry", ["2021-07-01", "2021-06-30", "2021-02-01"])
@pytest.mark.parametrize("second_start", ["2021-06-01", "", "2021-09-09"])
def test_spells_that_touch_or_overlap_are_joined(second_entry, second_start):
    rows = (
        f"a,{second_entry},2021-12-31,{second_start}",
        "b,2021-01-01,2021-12-31,",
        "a,2021-01-01,2021-06-30,2021-06-01",
    )
    loaded = from_files(spells(*rows), EVENTS)
    assert (loaded.sha256, list(warnings(loaded))) == (PLAIN, ["spells_joined"])


def test_a_gap_is_bridged_only_on_request():
    patients = spells("a,2021-01-01,2021-04-30,", "a,2021-05-11,2021-06-30,2021-06-01")
    loaded = from_files(patients, join_within=9)
    assert dates(loaded.entry) + dates(loaded.exit) == ["2021-05-11", "2021-06-30"]
    assert "`join_within`" in warnings(loaded)["spells_left_out"].message
    assert dates(from_files(patients, join_within=10).entry) == ["2021-01-01"]


def test_numeric_spells_keep_the_covariates_at_entry_and_any_death():
    header = f"{HEADER},age,death_time"
    loaded = from_files(spells("a,0.30000000000000004,9,,61,7", "a,0,0.3,,60,", "b,0,1,,,", "b,1,2,,5,", header=header))
    assert (loaded.entry.tolist(), loaded.observed_until.tolist()) == ([0, 0], [7, 2])
    assert loaded.covariates["age"].to_pylist() == [60, None]
    assert warnings(loaded)["covariate_varies"].count == 2


def test_an_open_spell_ends_with_the_data():
    patients = spells("a,2021-01-01,2021-06-30,2021-06-01", "a,2021-07-01,,", "b,2021-01-01,2099-12-31,")
    assert from_files(patients, EVENTS, data_until="2021-12-31").sha256 == PLAIN


def test_rows_that_are_left_out_still_settle_the_order_of_dates():
    loaded = from_files(spells("a,01/02/2021,30/06/2021,", "a,01/07/2021,02/08/2021,"))
    assert (dates(loaded.entry), dates(loaded.exit), loaded.reading.date_order) == (
        ["2021-02-01"],
        ["2021-08-02"],
        "dmy",
    )


@pytest.mark.parametrize(
    ("rows", "place", "cause"),
    [
        (["a,0,9,", "a,0,9,"], "row 3, column id", "`join_within`"),
        (["a,0,9,", "a,9,12,", "a,0,5,"], "row 4, column id", "row 2, column id with the same entry"),
        (["a,0,9,", "a,3,soon,"], "row 3, column exit", "neither"),
        (["a,0,9,", "a,5,3,"], "row 3, column exit", "before entry"),
        (["a,0,9,1", "a,9,12,2"], "row 3, column match_set", "one set"),
    ],
)
def test_faults_of_spells(rows, place, cause):
    found = problems(from_files, spells(*rows, header="id,entry,exit,match_set"))
    assert_problems(found, {f"patients.csv, {place}": cause})


@pytest.mark.parametrize(
    "header", ["id,start_date,stop_date,status", "id,tstart,tstop,event", "id,start,end,status", "id,start,time,status"]
)
def test_counting_process_rows_have_their_event_at_the_stop(header):
    loaded = from_files(PATIENTS, f"{header}\n{INTERVALS}")
    assert loaded.sha256 == PLAIN


def test_a_shape_that_was_worked_out_is_told_and_can_be_overruled():
    events = f"id,start_date,stop_date,status\n{INTERVALS}"
    loaded = from_files(PATIENTS, events)
    assert list(warnings(loaded)) == ["rows_read_as_intervals"]
    assert [column.role for column in loaded.reading.files[1].columns] == ["id", "start", "stop", "status"]
    assert not from_files(PATIENTS, events, event_rows="intervals").warnings
    assert from_files(PATIENTS, events, event_rows="events").event_count == 3


def test_stays_with_a_status_are_still_events_at_their_start():
    loaded = from_files(
        PATIENTS, "id,start_date,end_date,status\na,2021-01-01,2021-01-09,0\na,2021-01-09,2021-01-20,1\n"
    )
    assert dates(loaded.events.times) + dates(loaded.events.ends) == [
        "2021-01-01",
        "2021-01-09",
        "2021-01-09",
        "2021-01-20",
    ]
    assert "`status`" in warnings(loaded)["columns_ignored"].message


def test_a_row_that_marks_the_end_of_follow_up_is_no_event():
    loaded = from_files(PATIENTS, "id,date,status\na,2021-03-01,1\na,2021-12-31,0\nb,2021-12-31,0\n")
    assert (loaded.sha256, warnings(loaded)["censoring_rows_left_out"].count) == (PLAIN, 2)


def test_a_status_of_other_values_needs_them_named():
    events = f"id,start_date,stop_date,status\n{INTERVALS}".replace(",1\n", ",2\n")
    assert_problems(problems(from_files, PATIENTS, events), {"events.csv, row 2, column status": "`event_status`"})
    assert from_files(PATIENTS, events, event_status=[2]).sha256 == PLAIN
    assert list(problems(from_files, PATIENTS, events, event_status=[3])) == ["format.event_status"]
    visits, columns = "id,time,kind\na,2021-03-01,ED\na,2021-04-01,GP\n", {"events": {"status": "kind"}}
    assert from_files(PATIENTS, visits, columns=columns, event_status=["ed"]).sha256 == PLAIN


def test_intervals_must_follow_each_other():
    patients = f"{HEADER}\na,0,30,\n"
    found = problems(from_files, patients, "id,tstart,tstop,status\na,0,10,1\na,0,20,0\n")
    assert_problems(found, {"events.csv, row 3, column tstart": "one clock"})
    assert "gaps_between_intervals" in warnings(from_files(patients, "id,tstart,tstop,status\na,0,10,1\na,15,30,0\n"))


@pytest.mark.parametrize("repeated", ["2021-01-01,2021-12-31,2021-06-01", ",,"])
def test_a_long_table_has_a_row_for_each_event(repeated):
    rows = "a,2021-01-01,2021-12-31,2021-06-01,2021-03-01", f"a,{repeated},2021-08-01", "b,2021-01-01,2021-12-31,,"
    loaded = from_long(spells(*rows, header=f"{HEADER},event_date"))
    assert (loaded.sha256, loaded.warnings) == (from_files(PATIENTS, f"{EVENTS}a,2021-08-01\n").sha256, [])


def test_what_differs_between_a_patients_events_is_no_covariate():
    table = "id,exit,treatment_start,time,end,ward,sex\na,9,,1,2,A,F\na,9,,3,4,B,\nb,9,,NA,NA,,M\n"
    loaded = from_long(table)
    assert {name: values.to_pylist() for name, values in loaded.covariates.items()} == {"sex": ["F", "M"]}
    assert loaded.events.ends.tolist() == [2, 4]
    assert "`ward`" in warnings(loaded)["columns_ignored"].message
    assert from_long(table, Limits(max_patients=2)).patient_count == 2
    assert "PERR_MAX_PATIENTS" in str(problems(from_long, table, Limits(max_patients=1)))


@pytest.mark.parametrize(
    ("table", "place", "cause"),
    [
        (PATIENTS, "events", "is required"),
        ("id,exit,status\na,9,1\nb,9,0\n", "events", "is required"),
        ("id,exit,time\na,9,1\na,8,2\n", "long.csv, row 3, column id", "another exit"),
        ("id,exit,time\na,9,1\na,9,soon\n", "long.csv, row 3, column time", "neither"),
        ("id,tstart,tstop,status\na,0,4,1\na,4,9,0\nTotal,4,13,1\n", "long.csv, row 4, column id", "totals"),
        ("id,exit,time,end\na,9,,4\n", "long.csv, row 2, column time", "is missing"),
    ],
)
def test_faults_of_a_long_table(table, place, cause):
    assert_problems(problems(from_long, table), {place: cause})


@pytest.mark.parametrize("form", ["csv", "excel-german", "r-csv", "xlsx", "parquet", "stata", "xpt"])
@pytest.mark.parametrize("as_dates", [False, True])
def test_random_histories_give_one_cohort_in_every_shape(form, as_dates):
    chance = np.random.default_rng(4)
    patients, events, intervals = [], [], []
    for k in range(25):
        entry, *inside, exit = np.sort(chance.choice(400, 2 + chance.integers(5), replace=False)) + 0.5
        start = inside.pop(chance.integers(len(inside))) if inside and k % 2 else np.nan
        patients.append((f"p{k}", entry, exit, start, 40 + k))
        events += [(f"p{k}", time) for time in inside]
        edges = sorted(time for time in (entry, *inside, start, exit) if not np.isnan(time))
        intervals += [(f"p{k}", a, b, int(b in inside), int(a >= start), 40 + k) for a, b in pairwise(edges)]

    def table(rows, names, times):
        made = pd.DataFrame(rows, columns=names).sample(frac=1, random_state=0)
        dated = {name: pd.Timestamp("2020-01-01") + pd.to_timedelta(made[name] // 1, "D") for name in times}
        return made.assign(**dated) if as_dates else made

    patients = table(patients, [*HEADER.split(","), "age"], ["entry", "exit", "treatment_start"])
    events = table(events, ["id", "time"], ["time"])
    intervals = table(intervals, ["id", "tstart", "tstop", "status", "treated", "age"], ["tstart", "tstop"])
    as_spells = intervals.rename(columns={"tstart": "entry", "tstop": "exit"})[["id", "entry", "exit"]]
    write = FORMS[form]
    shapes = [
        from_long(write(patients.merge(events, how="left"))),
        from_long(write(intervals)),
        from_long(write(patients.merge(intervals.drop(columns="treated")))),
        from_files(write(patients), write(intervals)),
        from_files(write(as_spells.merge(patients.drop(columns=["entry", "exit"]))), write(events)),
    ]
    assert [each.sha256 for each in shapes] == [from_files(text(patients), text(events)).sha256] * 5
