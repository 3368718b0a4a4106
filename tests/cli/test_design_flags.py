"""Flags for the design's common fields."""

import json

import pytest

from perr import analysis
from perr.design import Design
from perr.errors import InvalidInputError
from tests.cli.test_analyse import run, words

QUICK = {"placebo_draws": 0, "bootstrap": 0}
ROWS = [
    f"{k},400,{150 + k if k % 2 else ''},{'FM'[k // 2 % 2]},{50 + k % 9},{(k * step) % 397 + 1},399"
    for k in range(1, 41)
    for step in (31, 57, 101)
]


@pytest.fixture
def analysed(tmp_path):
    (tmp_path / "long.csv").write_text("\n".join(["id,exit,treatment_start,sex,age,time,end", *ROWS]))
    return lambda written, flags: run(
        tmp_path / "long.csv", "--json", "--design", json.dumps(QUICK | written), *flags.split()
    )


@pytest.mark.parametrize(
    ("written", "flags", "expected"),
    [
        (
            {},
            "--match-on sex --band age=5 --ratio 2 --window 150 --gaps 3 --gap-width 7 --stays --subgroup sex,age=9 "
            "--adjust age --headline within-patient --treatment-name care --outcome-name visits --seed 4",
            {"matching": {"exact": ["sex"], "bands": {"age": 5}, "ratio": 2}, "prior_window": 150, "post_window": 150}
            | {"edt": {"gaps": 3, "gap_width": 7}, "not_at_risk": {"during_events": True}, "subgroups": ["sex", "age"]}
            | {"subgroup_bands": {"age": 9}}
            | {"within_patient": {"adjust": ["age"]}, "headline": "within_patient", "seed": 4}
            | {"treatment_name": "care", "outcome_name": "visits"},
        ),
        ({"seed": 3, "edt": {"gaps": 2, "alpha": 0.1}}, "--seed 0 --gaps 4", {"edt": {"gaps": 4, "alpha": 0.1}}),
        ({"prior_window": 9, "post_window": 9}, "--prior-window none --window 90", {"post_window": 90}),
        ({"matching": {"bands": {"Age": 5}}}, "--match-on sex,age", {"matching": {"exact": ["sex", "age"]}}),
        (
            {"matching": {"exact": ["sex", "age"]}},
            "--band age=9",
            {"matching": {"exact": ["sex"], "bands": {"age": 9}}},
        ),
        ({"matching": {"exact": ["age"]}}, "--match-on sex", {"matching": {"exact": ["sex"]}}),
        ({"not_at_risk": {"during_events": True}, "sensitivity": {}}, "--no-stays --no-sensitivity", {}),
        ({"sensitivity": {"deltas": [5]}}, "--sensitivity", {"sensitivity": {"deltas": [5]}}),
        ({"within_patient": None}, "--headline within_patient", {"headline": "within_patient"}),
        ({}, "--time-unit hours", {"time_unit": "hours"}),
        (
            {},
            "--outcome events --other-outcome events=days",
            {"outcome": "events", "other_outcomes": [{"name": "events", "amount": "days"}]},
        ),
        ({}, "--negative-control events", {"negative_controls": ["events"]}),
    ],
)
def test_flags_outrank_the_file_and_leave_its_other_fields(analysed, written, flags, expected):
    design = json.loads(analysed(written, flags).stdout)["provenance"]["design"]
    assert design == Design(**QUICK, **expected).model_dump(mode="json")


@pytest.mark.parametrize(
    ("written", "flags", "expected"),
    [
        (
            {},
            "--comparator --comparator-name other --grace 30 --amount given --amount-name cost",
            {"compare_with": "comparator", "comparator_name": "other", "on_treatment": {"grace": 30}}
            | {"amount": "given", "amount_name": "cost"},
        ),
        (
            {"within_patient": {"adjust": ["age"]}},
            "--signal falls,visits --untreated-share 0.1 --on-treatment",
            {"within_patient": {"adjust": ["age"], "signals": ["falls", "visits"], "untreated_share": 0.1}}
            | {"on_treatment": {}},
        ),
        ({"on_treatment": {"grace": 7}}, "--on-treatment", {"on_treatment": {"grace": 7}}),
        (
            {"on_treatment": {"grace": 7}, "compare_with": "comparator", "amount": "days"},
            "--no-on-treatment --compare-with untreated --amount none",
            {},
        ),
    ],
)
def test_flags_of_what_is_compared_reach_the_analysis(analysed, monkeypatch, written, flags, expected):
    def stop(cohort, design, *_, **__):
        raise LookupError(design)

    monkeypatch.setattr(analysis, "analyse", stop)
    assert analysed(written, flags).exception.args == (Design(**QUICK, **expected),)


@pytest.mark.parametrize("flags", ["--no-on-treatment --grace 3", "--comparator --compare-with untreated"])
def test_flags_that_contradict_each_other_are_refused(analysed, flags):
    assert analysed({}, flags).exit_code == 2


@pytest.mark.parametrize(
    ("flags", "place"),
    [
        ("--window -5", "--window"),
        ("--match-on sx", "--match-on"),
        ("--band sex=5", "--band"),
        ("--ratio 999", "--ratio"),
        ("--headline ours", "--headline"),
        ("--on-treatment --grace -1", "--grace"),
        ("--signal falls", "--signal"),
        ("--untreated-share 10", "--untreated-share"),
        ("--amount cost", "--amount"),
    ],
)
def test_an_error_names_the_flag(analysed, flags, place):
    error = analysed({}, flags).exception
    assert isinstance(error, InvalidInputError)
    assert {problem.where for problem in error.problems} == {place}


@pytest.mark.parametrize("flags", ["--band age", "--band age=old", "--band age=5 --band age=9", "--window long"])
def test_a_flag_that_cannot_be_read_says_how_to_write_it(analysed, flags):
    done = analysed({}, flags)
    assert done.exit_code == 2
    assert f"{flags.split()[0]}: give" in words(done.stderr)
