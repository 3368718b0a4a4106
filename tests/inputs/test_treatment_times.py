"""The end of treatment, and the start and end of a comparator."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.inputs.loading import dates, from_files, from_json, from_long, warnings

NAN = np.nan


def with_column(header, values, starts=(20, 30, "", ""), **format):
    rows = [f"p{k},0,100,{start},{value}" for k, (start, value) in enumerate(zip(starts, values, strict=True))]
    return from_files("\n".join([f"id,entry,exit,treatment_start,{header}", *rows]), "id,time\np0,5", **format)


def test_json_and_files_agree_and_the_columns_stay_covariates():
    files = from_files(
        "id,exit,treatment_start,Treatment Stop,comparator_start,comparator_end\na,100,20,50,,\nb,100,,,40,60",
        "id,time\na,5",
    )
    patients = [
        {"id": "a", "exit": 100, "treatment_start": 20, "treatment_end": 50, "events": [5]},
        {"id": "b", "exit": 100, "comparator_start": 40, "comparator_end": 60},
    ]
    assert files.sha256 == from_json(patients).sha256
    assert files.optional_fields == ["treatment_end", "comparator_start", "comparator_end"]
    assert list(files.covariate_kinds) == ["comparator_end", "comparator_start", "treatment_stop"]
    assert not files.warnings


@pytest.mark.parametrize(
    ("header", "values", "kept", "row", "count"),
    [
        ("treatment_end", [50, "soon", "", ""], [50, NAN, NAN, NAN], 3, 1),
        ("treatment_end", [50, 29, "", ""], [50, NAN, NAN, NAN], 3, 1),
        ("treatment_end", [50, -1, -1, -1], [50, NAN, NAN, NAN], 3, 1),
        ("treatment_end", [50, 60, 70, ""], [50, 60, NAN, NAN], 4, 1),
        ("treatment_end", [1, 0, 0, 0], None, 2, 4),
        ("treatment_end", ["yes", "no", "", ""], None, 2, 2),
        ("comparator_start", [0, 0, 1, 1], None, 2, 4),
        ("comparator_start", [0, 0, 40, 0], [NAN, NAN, 40, NAN], 2, 3),
        ("comparator_end", ["", "", 40, ""], None, 4, 1),
    ],
)
def test_what_is_no_such_time_is_a_warning_of_its_own_field(header, values, kept, row, count):
    cohort = with_column(header, values)
    (warning,) = cohort.warnings
    assert (warning.code, warning.count) == (f"{header}_unreadable", count)
    assert f"patients.csv, row {row}, column {header}" in warning.message
    assert_array_equal(cohort.optional_times.get(header), kept)


@pytest.mark.parametrize(
    ("header", "values", "format", "kept"),
    [
        ("treatment_end", [20, 60, 100, 0], {}, [20, 60, NAN, NAN]),  # Ends that cut nothing short need no start.
        ("treatment_end", [50, -1, -1, -1], {"missing": ["-1"]}, [50, NAN, NAN, NAN]),
        ("comparator_start", ["", 0, 0, 40], {}, [NAN, 0, 0, 40]),  # Prevalent users
    ],
)
def test_harmless_values_bring_no_warning(header, values, format, kept):
    cohort = with_column(header, values, **format)
    assert not cohort.warnings
    assert_array_equal(cohort.optional_times[header], kept)


@pytest.mark.parametrize("never", ["9999-12-31", "31/12/9999", "99991231", "2999-01-01"])
def test_a_far_future_date_is_no_end_and_no_start(never):
    rows = f"a,2020-01-01,2020-12-31,2020-03-01,{never},{never}\nb,2020-01-01,2020-12-31,2020-03-01,2020-04-05,{never}"
    cohort = from_files(
        f"id,entry,exit,treatment_start,treatment_end,comparator_start\n{rows}", "id,time\na,2020-02-02"
    )
    assert not cohort.warnings
    assert cohort.optional_fields == ["treatment_end"]
    assert dates(cohort.optional_times["treatment_end"]) == ["NaT", "2020-04-05"]


@pytest.mark.parametrize(
    ("header", "field"),
    [("drug_end", "treatment_end"), ("Stopped therapy", "treatment_end"), ("other_drug_start", "comparator_start")],
)
def test_a_near_miss_is_named_and_its_advice_works(header, field):
    assert f"No patient has `{field}`" in warnings(with_column(header, [50, 60, "", ""]))["column_near_miss"].message
    named = with_column(header, [50, 60, "", ""], columns={"patients": {field: header}})
    assert (named.optional_fields, named.warnings) == ([field], [])


def test_a_flag_or_a_cost_is_no_near_miss():
    assert not with_column("treatment_stopped", [1, 0, 0, 0]).warnings
    assert not with_column("drug_spend", [50, 60, 5, 7]).warnings


def test_every_shape_gives_the_same_times():
    head = "id,entry,exit,treatment_start,treatment_end,comparator_start"
    usual = from_files(f"{head}\na,0,100,20,50,70\nb,0,100,,,", "id,time\na,10\na,50")
    shapes = [
        from_files(f"{head}\na,60,100,,,70\na,0,60,20,50,\nb,0,100,,,", "id,time\na,10\na,50"),
        from_long(f"{head},event_time\na,0,100,20,50,70,10\na,,,,,,50\nb,0,100,,,,"),
        from_long(
            "id,tstart,tstop,status,treated,comparator_start\n"
            "a,0,10,1,0,70\na,10,20,0,0,70\na,20,50,1,1,70\na,50,70,0,0,70\na,70,100,0,0,70\nb,0,100,0,0,"
        ),
    ]
    assert {each.sha256 for each in shapes} == {usual.sha256}


def test_of_several_courses_the_earliest_counts_in_any_row_order():
    rows = ["a,60,100,70,90", "a,0,60,20,50"]
    for ordered in (rows, rows[::-1]):
        cohort = from_files("\n".join(["id,entry,exit,treatment_start,treatment_end", *ordered]))
        assert (cohort.treatment_start[0], cohort.optional_times["treatment_end"][0]) == (20, 50)
        assert "`treatment_end` differs" in warnings(cohort)["covariate_varies"].message
