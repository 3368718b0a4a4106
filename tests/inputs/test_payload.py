import math

import pytest
from pydantic import ValidationError

from perr.app.records import CohortDescription
from perr.design import Design
from perr.errors import TooLargeError
from perr.inputs.payload import CohortPayload, cohort_from_payload, problems_from_validation
from perr.limits import Limits
from tests.inputs.loading import assert_problems, dates, from_json, problems, refusal, warnings

DATED = {"id": "a", "entry": "2020-01-01", "exit": "2020-12-31"}


def test_the_cohort_holds_times_as_written():
    cohort = from_json(
        [
            {"id": 7, "exit": 100, "treatment_start": -5, "events": [300, 4, 4, -1.5], "match_set": 1.0},
            {"id": "007", "entry": None, "exit": 50.5, "events": None, "covariates": None, "match_set": "1"},
        ]
    )
    assert cohort.ids.to_pylist() == ["007", "7"]
    assert cohort.entry.tolist() == [0, 0]
    assert cohort.treatment_start[1] == -5
    assert cohort.events.offsets.tolist() == [0, 0, 4]
    assert cohort.events.times.tolist() == [-1.5, 4, 4, 300]
    assert cohort.match_set.to_pylist() == ["1", "1"]


def test_of_a_date_time_the_date_as_written_counts_and_one_day_is_enough():
    cohort = from_json([{"id": 1, "entry": "2020-12-31T00:10:00+14:00", "exit": "2020-12-31T23:50:00-11:00"}])
    assert dates(cohort.entry) == dates(cohort.exit) == ["2020-12-31"]


def test_the_documented_example_is_valid():
    (example,) = CohortPayload.model_json_schema()["examples"]
    facts = CohortDescription.describing(from_json(example["patients"]))
    assert (facts.patients, facts.events, facts.treated, facts.time_kind) == (2, 4, 1, "date")
    assert facts.covariates == {"age": "number", "sex": "text"}


def test_treated_means_a_start_under_observation():
    starts = ["2019-12-31", "2020-01-01", "2020-12-30", "2020-12-31", None]
    patients = [DATED | {"id": k, "treatment_start": start} for k, start in enumerate(starts)]
    assert CohortDescription.describing(from_json(patients)).treated == 2


@pytest.mark.parametrize(
    ("change", "place", "cause"),
    [
        ({"id": "first"}, "id", "repeats the id at patients[0].id"),
        ({"id": " "}, "id", "is missing"),
        ({"id": True}, "id", "text or a whole number"),
        ({"id": 1.5}, "id", "text or a whole number"),
        ({"id": "a\x00"}, "id", "null character"),
        ({"id": "\ud800"}, "id", "surrogate"),
        ({"match_set": [1]}, "match_set", "text or a whole number"),
        ({"match_set": 1.5}, "match_set", "text or a whole number"),
        ({"exit": None}, "exit", "is missing"),
        ({"exit": -1}, "exit", "before entry"),
        ({"entry": 11}, "exit", "before entry"),
        ({"exit": math.nan}, "exit", "finite"),
        ({"entry": -math.inf}, "entry", "finite"),
        ({"treatment_start": math.nan}, "treatment_start", "finite"),
        ({"treatment_start": "NaN"}, "treatment_start", "neither a number nor a date"),
        ({"treatment_start": False}, "treatment_start", "a number, or a date"),
        ({"exit": 1.1e15}, "exit", "1e15"),
        ({"exit": 10**400}, "exit", "1e15"),
        ({"exit": "2020-01-01"}, "exit", "is a date, but most times are numbers"),
        ({"events": [1, None]}, "events[1]", "is missing"),
        ({"events": [1, [2]]}, "events[1]", "a number, or a date"),
        ({"events": 3}, "events", "must be a list"),
        ({"covariates": [1]}, "covariates", "must be an object"),
        ({"covariates": {"age": math.nan}}, "covariates.age", "finite"),
        ({"covariates": {"age": 1e300}}, "covariates.age", "1e100"),
        ({"covariates": {"age": {}}}, "covariates.age", "a number, text"),
        ({"covariates": {"": 1}}, "covariates.", "must have a name"),
        ({"covariates": {"sex": "F", "Sex": "F"}}, "covariates.Sex", "letter case"),
        ({"treatment_strat": 4}, "treatment_strat", "did you mean `treatment_start`"),
        ({"age": 4}, "age", "belongs in `covariates`"),
    ],
)
def test_each_fault_is_named_with_its_place(change, place, cause):
    patients = [{"id": "first", "exit": 10, "events": [1, 2]}, {"id": "second", "exit": 10} | change]
    assert_problems(problems(from_json, patients), {f"patients[1].{place}": cause})


@pytest.mark.parametrize(
    ("change", "place", "cause"),
    [
        ({"entry": None}, "entry", "with dates"),
        ({"exit": "2019-12-31"}, "exit", "before entry"),
        ({"exit": "2021-02-29"}, "exit", "not a date on the calendar"),
        ({"events": [18400]}, "events[0]", "is a number, but most times are dates"),
        ({"events": ["03/04/2020"]}, "events[0]", "write dates as 2020-12-31"),
    ],
)
def test_faults_of_dates(change, place, cause):
    assert_problems(problems(from_json, [DATED | change]), {f"patients[0].{place}": cause})


@pytest.mark.parametrize(
    ("patients", "expected"),
    [([], {"patients": "no patients"}), ({}, {"patients": "a list"}), ([None], {"patients[0]": "an object"})],
)
def test_faults_of_shape(patients, expected):
    assert_problems(problems(from_json, patients), expected)


def test_the_number_and_the_text_7_are_one_id():
    assert "repeats" in problems(from_json, [{"id": 7, "exit": 1}, {"id": "7", "exit": 1}])["patients[1].id"]


def test_all_faults_are_counted_and_a_common_one_hides_no_other():
    patients = [{"id": "same", "exit": 10} for _ in range(5_000)] + [{"id": "last", "exit": math.inf, "x": 1}]
    error = refusal(from_json, patients)
    assert (error.total, len(error.problems)) == (5_001, 100)
    assert {"patients[5000].exit", "patients[5000].x"} < {problem.where for problem in error.problems}


def test_a_million_bad_entries_are_counted():
    assert refusal(from_json, [{"id": 1, "exit": 1, "events": [True] * 1_000_000}]).total == 1_000_000


def test_no_refusal_or_warning_quotes_a_value():
    bad = {"id": "MARKER", "entry": 987654, "exit": "MARKER", "events": [["MARKER"]], "covariates": {"a": ["MARKER"]}}
    said = str(refusal(from_json, [bad, bad, bad | {"exit": 987653}]))
    said += str(from_json([{"id": k, "exit": 9, "covariates": {"a": k or "MARKER"}} for k in range(3)]).warnings)
    assert "covariate_partly_numeric" in said
    assert "MARKER" not in said
    assert "98765" not in said


def test_a_body_keyed_by_ids_is_refused_without_them():
    with pytest.raises(ValidationError) as caught:
        CohortPayload.model_validate({"MARKER": {"exit": 1}})
    said = str(problems_from_validation(caught.value.errors(), "cohort."))
    assert said == "cohort: must be an object with the field `patients`, a list"


def test_places_start_with_the_given_path():
    payload = CohortPayload.model_validate({"patients": [{"id": 1}]})
    assert list(problems(cohort_from_payload, payload, limits=Limits(), path="cohort.")) == ["cohort.patients[0].exit"]


def test_pydantic_errors_become_paths_without_the_input():
    with pytest.raises(ValidationError) as caught:
        Design.model_validate({"matching": {"exact": ["sex", 987], "ratio": 0}, "tie": "MARKER"})
    assert str(problems_from_validation(caught.value.errors(), "design.")).splitlines() == [
        "design.matching.exact[1]: must be text",
        "design.matching.ratio: must be greater than or equal to 1",
        "design.tie: is not a known field",
    ]


@pytest.mark.parametrize("limit", ["max_patients", "max_events", "max_covariates"])
def test_counts_are_limited(limit):
    patients = [{"id": k, "exit": 9, "events": [1], "covariates": {f"c{k}": 1}} for k in range(3)]
    assert from_json(patients, Limits(**{limit: 3})).patient_count == 3
    assert f"PERR_{limit.upper()}" in problems(from_json, patients, Limits(**{limit: 2}))["patients"]


def test_a_small_body_cannot_ask_for_a_huge_table():
    wide = {"id": "wide", "exit": 9, "covariates": {f"c{k}": 1 for k in range(200)}}
    with pytest.raises(TooLargeError, match="as files"):
        from_json([wide, *({"id": k, "exit": 9} for k in range(1_000))], Limits(max_json_bytes=100_000))


def test_an_entry_left_out_among_given_ones_is_pointed_out():
    loaded = from_json([{"id": 1, "entry": 500, "exit": 900}, {"id": 2, "exit": 900}])
    assert "patients[1].entry" in warnings(loaded)["entry_taken_as_zero"].message


def test_a_field_put_among_the_covariates_is_pointed_out():
    loaded = from_json([{"id": 1, "exit": 9, "covariates": {"treatment_start": 4}}])
    assert "move it out of `covariates`" in warnings(loaded)["column_near_miss"].message


def test_the_treated_are_counted_as_the_analysis_counts_them():
    patients = [{"id": k, "exit": 0.1 + 0.2, "treatment_start": start} for k, start in enumerate([0.3, 0.1])]
    assert CohortDescription.describing(from_json(patients)).treated == 1
