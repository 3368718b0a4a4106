"""Workbooks, Parquet, Stata and SAS: files whose cells have types."""

import datetime
import random
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from perr.errors import InvalidInputError, TooLargeError
from tests.inputs.forms import FORMS, saved, transport
from tests.inputs.loading import assert_problems, dates, from_files, problems, warnings

TYPED = ["xlsx", "parquet", "stata", "stata-old-clock", "xpt"]
SMALL = pd.DataFrame(
    {"id": [7.0, 8.0], "exit": [9.5, 3], "match_set": [1, np.nan], "zero": [0.0, -1], "code": ["007", ""]}
)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def parquet(**columns):
    return saved(lambda file: pq.write_table(pa.table(columns), file))


def stata(table, **options):
    return saved(lambda file: table.to_stata(file, write_index=False, version=118, **options))


@pytest.mark.parametrize("form", TYPED)
def test_typed_cells_equal_their_text(form):
    expected = from_files("id,exit,match_set,zero,code\n7,9.5,1,0,007\n8,3,,-1,\n", "id,time\n7,1\n")
    assert from_files(FORMS[form](SMALL), "id,time\n7,1\n").sha256 == expected.sha256


@pytest.mark.parametrize("form", TYPED)
def test_a_file_of_no_events_is_read(form):
    events = FORMS[form](pd.DataFrame({"id": [1.0], "time": [1.0]})[:0])
    assert "no_events" in warnings(from_files("id,exit\n1,9\n", events))


@pytest.mark.filterwarnings("ignore::UnicodeWarning")  # From pandas, on damaged text in a Stata file
@pytest.mark.parametrize("form", TYPED)
def test_a_damaged_file_is_refused_or_read_but_never_crashes(form):
    content, chance = FORMS[form](SMALL), random.Random(0)
    with pytest.raises(InvalidInputError, match="damaged or cut short"):
        from_files(content[: len(content) * 2 // 3])
    refused = 0
    for _ in range(60):
        damaged = bytearray(content)
        for _ in range(12):
            damaged[chance.randrange(len(damaged))] = chance.randrange(256)
        try:
            from_files(bytes(damaged))
        except (InvalidInputError, TooLargeError):
            refused += 1
    assert refused


@pytest.mark.parametrize("write", [stata, FORMS["parquet"]])
def test_four_byte_floats_are_read_as_they_were_typed(write):
    table = pd.DataFrame({"id": [1, 2], "exit": [100.1, 3], "bmi": [22.7, np.nan]}, dtype="float32")
    cohort = from_files(write(table))
    assert (cohort.exit.tolist(), cohort.covariates["bmi"].to_pylist()) == ([100.1, 3], [22.7, None])
    rounded = table.assign(id=np.float32([123456789, 2]))
    assert_problems(problems(from_files, write(rounded)), {"patients.csv, column id": "4-byte float"})


def test_a_sheet_has_its_own_row_numbers():
    content = workbook(Data=[["A title"], [], [None, "id", "exit"], [None, "a", 9], [], [None, "b", "#REF!"]])
    assert_problems(problems(from_files, content), {"patients.csv, sheet Data, row 6, column exit": "neither"})


def test_one_workbook_can_hold_both_tables():
    content = workbook(People=[["id", "exit"], [1, 9]], Visits=[["id", "time"], ["1", "2,5"], [1, 1.234]])
    loaded = from_files(content, content)
    assert [file.sheet for file in loaded.reading.files] == ["People", "Visits"]
    assert loaded.events.times.tolist() == [1.234, 2.5]


def test_text_with_a_thousands_mark_is_told_from_a_number_with_three_decimals():
    rows = [["id", "exit", "bmi"], [1, "1.234", 1.234], [2, 1.234, "22,7"], [3, 2.5, None]]
    cohort = from_files(workbook(Data=rows))
    assert cohort.exit.tolist() == [1234, 1.234, 2.5]
    assert cohort.covariates["bmi"].to_pylist() == [1.234, 22.7, None]


def test_two_sheets_that_fit_need_a_choice():
    content = workbook(Old=[["id", "exit"], [1, 9]], New=[["id", "exit"], [1, 5]])
    assert_problems(problems(from_files, content), {"patients.csv": "`sheets.patients`"})
    assert from_files(content, sheets={"patients": "new"}).exit.tolist() == [5]


def test_a_formula_that_was_never_calculated_is_not_taken_for_an_empty_cell():
    content = workbook(Data=[["id", "exit", "treatment_start"], [1, 9, 4], [2, 9, "=B3-5"]])
    assert_problems(
        problems(from_files, content), {"patients.csv, sheet Data, row 3, column treatment_start": "formula"}
    )


def test_parquet_types():
    late = datetime.datetime(2020, 12, 31, 23, 30, tzinfo=datetime.UTC)
    content = parquet(
        id=pa.array([Decimal("7.00"), Decimal("12345678901234567890.00")]),
        entry=pa.array([datetime.datetime(1969, 12, 31, 23, 59)] * 2, pa.timestamp("ms")),
        exit=pa.array([late] * 2, pa.timestamp("ns", "Asia/Singapore")),
        treatment_start=pa.nulls(2),
        sex=pa.array(["F", None]).dictionary_encode(),
        site=pa.array([b"NA", b"ZA"]),
        smoker=[True, None],
        born=[datetime.date(1950, 1, 2), None],
        visits=pa.array([3, 255], pa.uint8()),
    )
    cohort = from_files(content)
    assert cohort.ids.to_pylist() == ["12345678901234567890", "7"]
    assert (dates(cohort.entry)[0], dates(cohort.exit)[0]) == ("1969-12-31", "2021-01-01")
    assert {name: values.to_pylist() for name, values in cohort.covariates.items()} == {
        "born": [None, "1950-01-02"],
        "sex": [None, "F"],
        "site": ["ZA", "NA"],
        "smoker": [None, 1],
        "visits": [255, 3],
    }


@pytest.mark.parametrize(
    ("columns", "place", "cause"),
    [
        ({"exit": [True]}, "row 1, column exit", "true or false"),
        ({"id": [True]}, "row 1, column id", "text or a whole number"),
        ({"id": [2.0**53]}, "row 1, column id", "store it as text"),
        ({"exit": [np.inf]}, "row 1, column exit", "1e15"),
        ({"exit": [datetime.timedelta(days=9)]}, "column exit", "durations"),
        ({"tags": [[1, 2]]}, "column tags", "`ignore`"),
        ({"site": ["a\x00b"]}, "row 1, column site", "null character"),
    ],
)
def test_parquet_faults(columns, place, cause):
    content = parquet(**({"id": [1], "exit": [9]} | columns))
    assert_problems(problems(from_files, content), {f"patients.csv, {place}": cause})


def test_sparks_old_timestamps_reach_the_year_9999():
    table = pa.table({"id": [1], "entry": [datetime.datetime(2020, 1, 1)], "exit": [datetime.datetime(9999, 12, 31)]})
    content = saved(lambda file: pq.write_table(table, file, use_deprecated_int96_timestamps=True, store_schema=False))
    assert dates(from_files(content).exit) == ["9999-12-31"]


def test_stata_labels_replace_codes_only_if_every_value_has_one():
    table = pd.DataFrame({"id": pd.Categorical(["b", "a"]), "exit": [9, 9], "sex": [1, 2], "age": [63, 999]})
    content = stata(table, value_labels={"sex": {1: "M", 2: "F"}, "age": {999: "unknown"}})
    loaded = from_files(content)
    assert loaded.ids.to_pylist() == ["a", "b"]
    assert loaded.covariates["sex"].to_pylist() == ["F", "M"]
    assert "column age" in warnings(loaded)["labels_ignored"].message
    assert from_files(content, missing=["999"]).covariates["age"].to_pylist() == [None, 63]


def test_statas_clock_with_leap_seconds():
    # By the end of 2020 there had been 27, so this is ten seconds before midnight.
    moment = pd.Timestamp("2021-01-01 00:00:17")
    table = pd.DataFrame({"id": [1], "entry": [pd.Timestamp("2020-01-01")], "exit": [moment]})
    content = stata(table, convert_dates={"entry": "td", "exit": "tc"})
    assert dates(from_files(content).exit) == ["2021-01-01"]
    assert dates(from_files(content.replace(b"%tc", b"%tC")).exit) == ["2020-12-31"]
    assert_problems(problems(from_files, content.replace(b"%tc", b"%tm")), {"patients.csv, column exit": "months"})


@pytest.mark.parametrize(
    ("display", "value"),
    [
        ("DATE9.", 22280),
        ("YYMMDD10.", 22280),
        ("E8601DA.", 22280),
        ("DATETIME20.", 1925078399),
        ("E8601DT.", 1925078399),
    ],
)
def test_sas_dates_are_known_by_their_format(display, value):
    table = pd.DataFrame({"id": [1.0], "entry": [0.0], "exit": [float(value)]})
    cohort = from_files(transport(table, variable_format={"entry": display, "exit": display}))
    assert dates(cohort.entry) + dates(cohort.exit) == ["1960-01-01", "2020-12-31"]


@pytest.mark.parametrize("rows", range(1, 8))
@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_keeps_every_row_and_digit(rows, version):
    exits = np.random.default_rng(rows).lognormal(0, 8, rows)
    table = pd.DataFrame({"id": np.arange(rows), "exit": exits, "note": ["sixteen letters."] + [""] * (rows - 1)})
    assert from_files(transport(table, file_format_version=version)).exit.tolist() == exits.tolist()


def test_a_transport_file_with_long_labels():
    content = transport(SMALL, column_labels=[f"{name} " * 30 for name in SMALL])
    assert from_files(content).sha256 == from_files(transport(SMALL)).sha256
