"""The counts and amounts of events."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from perr.limits import Limits
from tests.inputs.loading import assert_problems, from_files, from_json, from_long, problems, warnings

NAN = np.nan
PATIENTS = "id,exit,treatment_start\n" + "\n".join(f"p{k},100,{50 + k}" for k in range(6))


def with_column(header, values, delimiter=",", **format):
    rows = [delimiter.join(("p0", str(time), f'"{value}"')) for time, value in enumerate(values, 1)]
    return from_files(PATIENTS, "\n".join([delimiter.join(("id", "time", header)), *rows]), **format)


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize(
    "written",
    [
        ("1250.5", "3000", "0", "-20"),
        ("1,250.50", "3,000", "0.00", "(20.00)"),
        ("1.250,50", "3.000", "0,00", "−20"),
        ("$1,250.50", "$3,000.00", " $-   ", "-$20.00"),
        ("1 250,50 €", "3\u00a0000 €", "0 €", "-20 €"),
        ("€ 1.250,50", "€ 3.000,-", "0", "(€ 20,00)"),
        ("CHF 1'250.50", "CHF 3'000.-", "CHF 0", "CHF -20"),
        ("R$ 1.250,50", "R$ 3.000", "R$ 0", "-R$ 20"),
        ("1250,5 kr", "3000 kr", "0 kr", "-20 kr"),
    ],
)
def test_amounts_as_people_save_them(written, delimiter):
    cohort = with_column("Amount", [*written, "", "NA"], delimiter)
    assert_array_equal(cohort.events.amounts, [1250.5, 3000, 0, -20, NAN, NAN])
    assert not cohort.warnings


@pytest.mark.parametrize("second", ["free", "12k", "$40", "€1.250", "€1,250", "1e999", "€5 €"])
def test_an_amount_in_doubt_is_a_warning_and_never_a_guess(second):
    cohort = with_column("amount", ["€30", second, "€50"])
    assert_array_equal(cohort.events.amounts, [30, NAN, 50])
    (warning,) = cohort.warnings
    assert (warning.code, warning.count) == ("event_amounts_unreadable", 1)
    assert "events.csv, row 3, column amount" in warning.message


def test_the_decimal_option_settles_an_amount():
    assert with_column("amount", ["€1.250"], decimal=",").events.amounts.tolist() == [1250]
    assert with_column("amount", ["€1.250"], decimal=".").events.amounts.tolist() == [1.25]


def test_counts_are_read_with_a_warning_and_can_be_turned_off():
    cohort = with_column("count", [3, 0, 1, "2.0"])
    assert (cohort.events.times.tolist(), cohort.events.counts.tolist()) == ([1, 3, 4], [3, 1, 2])
    assert list(warnings(cohort)) == ["event_counts_read"]
    patients = [{"id": f"p{k}", "exit": 100, "treatment_start": 50 + k} for k in range(6)]
    patients[0] |= {"events": [1, 2, 3, 4], "event_counts": [3, 0, 1, 2]}
    assert from_json(patients).sha256 == cohort.sha256

    off = with_column("count", [3, 0, 1, 2], event_counts="ignore")
    assert (off.events.times.tolist(), off.events.counts, off.warnings) == ([1, 2, 3, 4], None, [])
    assert off.reading.files[1].columns[2].role == "ignored"


@pytest.mark.parametrize("wrong", ["many", "-1", "1.5", ""])
def test_a_row_with_no_count_is_one_event(wrong):
    cohort = with_column("count", [3, wrong, 2])
    assert_array_equal(cohort.events.counts, [3, NAN, 2])
    assert "row 3, column count" in warnings(cohort)["event_counts_unreadable"].message


def test_a_row_of_no_events_needs_no_time():
    assert from_files(PATIENTS, "id,time,count\np0,,0\np1,4,2").events.counts.tolist() == [2]


@pytest.mark.parametrize(
    ("count", "cause"),
    [
        (lambda patient, row: 4 + (patient + row) / 2, "no whole number"),
        (lambda patient, row: row + 1, "numbers each patient's rows"),
        (lambda patient, row: row, "numbers each patient's rows"),
        (lambda patient, row: 2 + patient % 2, "each patient's number of rows"),
    ],
)
def test_a_column_that_counts_something_else_is_read_only_if_named(count, cause):
    rows = [f"p{k},{row + 1},{count(k, row)}" for k in range(6) for row in range(2 + k % 2)]
    events = "\n".join(["id,time,count", *rows])
    cohort = from_files(PATIENTS, events)
    assert cohort.events.counts is None
    assert [each.code for each in cohort.warnings if cause in each.message] == ["event_counts_ignored"]
    assert from_files(PATIENTS, events, columns={"events": {"count": "count"}}).events.counts is not None


def test_a_count_of_the_events_so_far_leaves_the_status_to_decide():
    cohort = from_long("id,tstart,tstop,status,count\na,0,10,1,0\na,10,50,1,1\na,50,100,0,2")
    assert (cohort.events.times.tolist(), cohort.event_count) == ([10, 50], 2)
    assert "disagrees with `status`" in warnings(cohort)["event_counts_ignored"].message


def test_counts_count_towards_the_limit():
    found = problems(from_files, PATIENTS, "id,time,count\np0,1,11", Limits(max_events=10))
    assert_problems(found, {"cohort": "`event_counts` to `ignore`"})


def test_other_shapes_keep_each_rows_count_and_amount():
    usual = from_files("id,exit\na,100\nb,100", "id,time,count,amount\na,10,2,30.5\na,50,1,7")
    shapes = [
        from_long("id,exit,event_time,count,amount\na,100,50,1,$7\na,100,10,2,$30.50\nb,100,,,"),
        from_long("id,tstart,tstop,status,count,amount\na,0,10,1,2,30.5\na,10,50,1,1,7\na,50,100,0,0,\nb,0,100,0,0,"),
    ]
    for cohort in shapes:
        assert {name: each.tolist() for name, each in cohort.events.columns.items()} == {
            name: each.tolist() for name, each in usual.events.columns.items()
        }
        assert not {"columns_ignored", "covariate_varies"} & warnings(cohort).keys()


def test_a_long_tables_own_count_and_amount_stay_covariates():
    rows = [f"p{k},100,{time},{200 + k},{k / 2}" for k in range(6) for time in (10, 20)]
    cohort = from_long("\n".join(["id,exit,event_time,count,amount", *rows]))
    assert cohort.covariate_kinds == {"amount": "number", "count": "number"}
    assert cohort.events.counts is None


def test_json_lists_must_fit_the_events():
    patients = [{"id": "a", "exit": 9, "events": [1, 2], "event_counts": [1], "event_amounts": [3, True]}]
    expected = {"patients[0].event_counts": "as long as `events`", "patients[0].event_amounts[1]": "a number"}
    assert_problems(problems(from_json, patients), expected)


def test_periods_with_counts_are_dated_at_their_ends():
    patients = "id,entry,exit\na,2020-01-01,2020-03-31"
    usual = from_files(patients, "id,date,count\na,2020-01-31,3\na,2020-03-31,1")
    rows = "a,2020-01-01,2020-01-31,3\na,2020-02-01,2020-02-29,0\na,2020-03-01,2020-03-31,1"
    shapes = [from_files(patients, f"id,{edges},count\n{rows}") for edges in ("start,stop", "start_date,end_date")]
    assert {each.sha256 for each in [*shapes, from_long(f"id,tstart,tstop,count\n{rows}")]} == {usual.sha256}
    assert usual.event_count == 4


def test_stays_with_counts_stay_stays():
    cohort = from_files(PATIENTS, "id,time,end,count\np0,10,12,1\np1,40,45,2")
    assert (cohort.events.times.tolist(), cohort.events.ends.tolist()) == ([10, 40], [12, 45])


def test_counts_at_one_time_are_added_with_a_warning():
    cohort = from_files(PATIENTS, "id,time,count\np0,10,2\np0,10,2\np1,10,1")
    assert (cohort.event_count, warnings(cohort)["event_counts_added"].count) == (5, 1)


def test_intervals_whose_count_is_turned_off_need_a_status():
    found = problems(from_files, PATIENTS, "id,start,stop,count\np0,0,100,2", event_counts="ignore")
    assert_problems(found, {"events.csv": "needs a column `status` or `count`"})
