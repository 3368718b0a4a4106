"""Headers, ids and covariates."""

import pytest

from perr.inputs.payload import CohortPayload, cohort_from_payload
from perr.limits import Limits
from tests.inputs.loading import assert_problems, from_files, from_json, problems, warnings


def covariate(*values, **format):
    rows = "".join(f"p{k:03},9,{value}\n" for k, value in enumerate(values))
    loaded = from_files(f"id,exit,x\n{rows}", **format)
    return loaded.covariates["x"].to_pylist(), warnings(loaded)


def test_the_answer_says_how_each_column_was_read():
    loaded = from_files(",Patient ID,END_DATE,Rx,Cancer Type,notes\n0,a,9,4,lung,\n", "pid,date\na,1\n", **MAPPED)
    patients, events = loaded.reading.files
    assert [(column.header, column.role, column.name, column.kind) for column in patients.columns] == [
        ("", "ignored", None, None),
        ("Patient ID", "id", None, "text"),
        ("END_DATE", "exit", None, "number"),
        ("Rx", "treatment_start", None, "number"),
        ("Cancer Type", "covariate", "cancer_type", "text"),
        ("notes", "ignored", None, None),
    ]
    assert (patients.kind, patients.encoding, patients.delimiter, patients.header_row) == ("csv", "utf-8", ",", 1)
    assert [column.role for column in events.columns] == ["id", "time"]
    assert list(warnings(loaded)) == ["empty_covariate"]


MAPPED = {"columns": {"patients": {"treatment_start": "rx"}}}


@pytest.mark.parametrize(
    ("patients", "events", "format", "place", "cause"),
    [
        ("id,until\n", "", {}, "patients.csv, row 1, column exit", "`columns.patients.exit`"),
        ("id,exit\n", "", MAPPED, "patients.csv, row 1, column treatment_start", "has no column `rx`"),
        ("id,end,stop\n", "", {}, "patients.csv, row 1", "`end` and `stop` could each be `exit`"),
        ("id,exit,EXIT\n", "", {}, "patients.csv, row 1", "could each be `exit`"),
        ("id,exit,age,Age\n", "", {}, "patients.csv, row 1, column Age", "same header"),
        ("id,exit\n", "", {"covariates": {"age": "text"}}, "patients.csv, row 1", "no covariate `age`"),
        ("id,exit\n\n", "", {}, "patients.csv", "has no patients"),
        ("id,exit\na,1\n", " \n", {}, "events.csv", "is empty"),
        ("id,exit\na,1\n", "id,patient_id,time\n", {}, "events.csv, row 1", "`columns.events.id`"),
        ("id,patient_id,exit\n1,2,9\n", "patient_id,time\n1,3\n", {}, "patients.csv, row 1", "`columns.patients.id`"),
    ],
)
def test_faults_of_headers(patients, events, format, place, cause):
    assert_problems(problems(from_files, patients, events, **format), {place: cause})


@pytest.mark.parametrize("first_row", ["MARKER,987,MARKER", "MARKER,987,patient"])
def test_a_file_without_a_header_is_not_quoted(first_row):
    said = str(problems(from_files, f"{first_row}\nb,9,F\n"))
    assert "`exit`" in said
    assert "MARKER" not in said
    assert "987" not in said


@pytest.mark.parametrize(
    ("header", "field"),
    [
        ("treatmnt_start", "treatment_start"),
        ("index_date", "treatment_start"),
        ("enrty", "entry"),
        ("pair", "match_set"),
    ],
)
def test_a_near_miss_is_pointed_out(header, field):
    assert f"If it is `{field}`" in warnings(from_files(f"id,exit,{header}\na,9,1\n"))["column_near_miss"].message


def test_ordinary_covariates_are_no_near_miss():
    patients = "id,exit,treatment_start,age,sex,country,treatment_site\na,9,1,50,F,SG,A\n"
    assert not from_files(patients, "id,time\na,1\n").warnings


def test_other_columns_among_the_events_are_pointed_out():
    loaded = from_files("id,exit\na,9\n", "id,time,status\na,1,0\n")
    assert "`status`" in warnings(loaded)["columns_ignored"].message


def test_ids_stay_text():
    cohort = from_files("id,exit\n007,9\n7,9\n7.0,9\n1e+05,9\nA,9\na,9\n", "id,time\n7.0,1\n 007 ,2\n")
    assert cohort.ids.to_pylist() == ["007", "1e+05", "7", "7.0", "A", "a"]
    assert cohort.events.offsets.tolist() == [0, 1, 1, 1, 2, 2, 2]


def test_whole_numbers_as_r_and_pandas_write_them_are_the_same_ids():
    cohort = from_files("id,exit,match_set\n1e+05,9,3.0\n7,9,NA\n", "id,time\n100000.0,1\n7.0,2\n")
    assert cohort.ids.to_pylist() == ["100000", "7"]
    assert cohort.match_set.to_pylist() == ["3", None]
    assert cohort.events.offsets.tolist() == [0, 1, 2]


def test_an_id_that_a_spreadsheet_has_rounded_is_refused():
    assert_problems(problems(from_files, "id,exit\n1.23457E+11,9\n"), {"patients.csv, row 2, column id": "lost digits"})


def test_an_id_na_is_kept_and_pointed_out():
    loaded = from_files("id,exit\nNA,9\nNB,9\n", "id,time\nNA,1\n")
    assert loaded.ids.to_pylist() == ["NA", "NB"]
    assert "row 2" in warnings(loaded)["id_like_missing"].message


def test_events_of_unknown_patients_are_refused_by_row_or_counted():
    patients, events = "id,exit\n007,9\n", "id,time\n007,1\n7,2\n\nb,3\n"
    expected = {"events.csv, row 3, column id": "`leading_zeros`", "events.csv, row 5, column id": "`unknown_patients`"}
    assert_problems(problems(from_files, patients, events), expected)
    loaded = from_files(patients, events + "c,unreadable\n", unknown_patients="ignore")
    assert (loaded.events.times.tolist(), warnings(loaded)["unknown_patients_ignored"].count) == ([1], 3)
    assert "is missing" in str(problems(from_files, patients, "id,time\n,1\n", unknown_patients="ignore"))


@pytest.mark.parametrize(
    ("written", "sent", "expected"),
    [
        (["63", "-0.5", "1e3", "", "NA", ".", "NULL"], [63, -0.5, 1000, *[None] * 4], [63, -0.5, 1000, *[None] * 4]),
        (["63", "7"], ["63", "7"], [63, 7]),
        (["02139", "10001"], ["02139", 10001], ["02139", "10001"]),
        (["12345678901234567", "2"], [12345678901234567, 2], ["12345678901234567", "2"]),
        (["TRUE", "false", ""], [True, False, None], [1, 0, None]),
        (["F", "T", " F "], ["F", "T", " F "], ["F", "T", "F"]),
        (["None", "Na", "N/A", "NULL"], ["None", "Na", "N/A", None], ["None", "Na", "N/A", None]),
        (["é", "e\u0301"], ["é", "e\u0301"], ["é", "é"]),
        (["31DEC1950", ""], ["1950-12-31", ""], ["1950-12-31", None]),
    ],
)
def test_covariates_are_the_same_from_csv_and_json(written, sent, expected):
    assert covariate(*written)[0] == expected
    patients = [{"id": f"p{k:03}", "exit": 9, "covariates": {"X": value}} for k, value in enumerate(sent)]
    assert from_json(patients).covariates["x"].to_pylist() == expected


def test_a_covariate_that_is_numeric_but_for_a_few_cells_is_pointed_out():
    values, notices = covariate("63", "71", "old")
    assert values == ["63", "71", "old"]
    assert "patients.csv, row 4, column x" in notices["covariate_partly_numeric"].message
    assert covariate("63", "71", ">89", missing=[">89"])[0] == [63, 71, None]
    found = problems(covariate, "63", "old", covariates={"X": "number"})
    assert_problems(found, {"patients.csv, row 3, column x": "is not a number"})


def test_na_among_words_is_missing_with_a_warning_unless_told_otherwise():
    values, notices = covariate("ZA", "NA")
    assert (values, notices["text_read_as_missing"].count) == (["ZA", None], 1)
    assert covariate("ZA", "NA", missing=[])[0] == ["ZA", "NA"]
    patients = [{"id": 1, "exit": 9, "covariates": {"x": "NA"}}]
    assert from_json(patients).covariates["x"].to_pylist() == ["NA"]


def test_codes_that_are_equal_as_numbers_do_not_merge_in_silence():
    assert "covariate_spellings_merged" in covariate("250.0", "250.00")[1]
    assert covariate("250.0", "250.00", covariates={"x": "text"})[0] == ["250.0", "250.00"]


def test_an_empty_or_ignored_covariate_is_as_if_absent():
    absent = from_json([{"id": "a", "exit": 9}]).sha256
    assert from_json([{"id": "a", "exit": 9, "covariates": {"x": None}}]).sha256 == absent
    assert from_files("id,exit,x\na,9,NA\n").sha256 == absent
    assert from_files("id,exit,Full Name\na,9,A B\n", covariates={"full name": "ignore"}).sha256 == absent


@pytest.mark.parametrize(
    ("patient", "event", "options"),
    [
        ("0042", "42", ["leading_zeros"]),
        ("42", "00042", ["leading_zeros"]),
        ("P007", "P7", ["leading_zeros"]),
        ("A17", "a17", ["id_case"]),
        ("A017", "a17", ["leading_zeros", "id_case"]),
    ],
)
def test_ids_that_nearly_match_name_the_option_that_joins_them(patient, event, options):
    files = f"id,exit\n{patient},9\n1043,9\n", f"id,time\n{event},1\n1043,2\n"
    (said,) = problems(from_files, *files).values()
    assert [name for name in ("leading_zeros", "id_case", "unknown_patients") if f"`{name}`" in said] == options
    assert warnings(from_files(*files, unknown_patients="ignore"))["ids_nearly_match"].count == 1
    joined = from_files(*files, **dict.fromkeys(options, "ignore"))
    assert joined.sha256 == from_files(files[0], f"id,time\n{patient},1\n1043,2\n").sha256


def test_an_id_that_could_be_either_of_two_patients_is_refused():
    found = problems(from_files, "id,exit\n07,9\n7,9\n", "id,time\n7,1\n", leading_zeros="ignore")
    assert_problems(found, {"events.csv, row 2, column id": "either of two patients"})


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("F", "f"),
        ("Stage 1", "stage  1"),
        ("St Mary", "St\u00a0Mary"),
        ("Lung", "Lung."),
        ("F", "\uff26"),
        ("Crohn's", "Crohn\u2019s"),
        ("West", "West\u200b"),
    ],
)
def test_spellings_of_one_category_become_the_commonest(usual, other):
    values, notices = covariate(other, usual, usual, "M", "")
    assert values == [usual, usual, usual, "M", None]
    assert notices["covariate_spellings_merged"].count == 1
    assert covariate(usual, other)[0] == covariate(other, usual)[0]
    assert covariate(other, usual, covariates={"x": "text"})[0] == [other, usual]


def test_categories_that_differ_stay_apart():
    written = ["A+", "A-", "1 2", "12", "H33..", "H33.", "e", "é"]
    values, notices = covariate(*written)
    assert (values, "covariate_spellings_merged" in notices) == (written, False)


def test_json_can_keep_a_covariate_as_written():
    patients = [{"id": k, "exit": 9, "covariates": {"Rh": value}} for k, value in enumerate("Cc")]
    assert from_json(patients).covariates["rh"].to_pylist() == ["C", "C"]
    kept = cohort_from_payload(CohortPayload(patients=patients, text_covariates=["Rh"]), limits=Limits())
    assert kept.covariates["rh"].to_pylist() == ["C", "c"]


@pytest.mark.parametrize("oldest", ["90+", ">89", "> 89", ">=90", "≥90", "90 or older"])
def test_the_oldest_ages_are_90(oldest):
    values, notices = covariate("70", oldest, "90+", "NA")
    assert (values, notices["covariate_top_coded"].count) == ([70, 90, 90, None], 2)
    assert covariate("70", oldest, covariates={"x": "text"})[0] == ["70", oldest]


def test_any_age_may_be_top_coded_but_categories_stay_text():
    loaded = from_files("id,exit,age_at_entry,stage,band\na,9,70.5,2,65-84\nb,9,85+,3+,85+\n")
    assert loaded.covariate_kinds == {"age_at_entry": "number", "band": "text", "stage": "text"}
    assert covariate("2", "3+", covariates={"x": "number"})[0] == [2, 3]
