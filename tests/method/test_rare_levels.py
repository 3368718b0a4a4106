"""No subgroup's name may be the value of a handful of patients."""

import pytest

from perr.method.rare_levels import with_rare_levels_pooled
from perr.reporting.view import build_view
from tests.method.cohorts import patient, random_patients, result_of


def with_level(treated, controls, **covariates):
    return [patient(0, 200, start, [20, 120], **covariates) for start in [100] * treated + [None] * controls]


@pytest.fixture(scope="module")
def result():
    patients = random_patients(1, 400)
    patients += with_level(1, 0, group="a lone case", age=95) + with_level(0, 2, group="never treated", age=105)
    patients += with_level(6, 3, group="nine", age=65) + with_level(1, 9, group="ten", age=75)
    return result_of(patients, subgroups=["Group", "age"], matching={"bands": {"age": 10}})


def treated_by_level(subgroups):
    return {level.level: level.treated for level in subgroups.levels[2:]}


def test_text_is_named_where_the_balance_table_names_it_and_bands_where_enough_are_treated(result):
    by_group, by_age = with_rare_levels_pooled(result, 5).subgroups
    assert treated_by_level(by_group) == {"ten": 1, "(other)": 7}
    in_balance = [row.level for row in result.matching.balance.before if row.covariate == "group"]
    assert [level.level for level in by_group.levels] == in_balance
    assert treated_by_level(by_age) == {"60 to <70": 6, "(other)": 2}
    assert treated_by_level(with_rare_levels_pooled(result, 11).subgroups[1]) == {"(other)": 8}


@pytest.mark.parametrize("below", [5, 1000])
def test_no_estimate_or_test_is_lost_and_pooling_twice_changes_nothing(result, below):
    pooled = with_rare_levels_pooled(result, below)
    for before, after in zip(result.subgroups, pooled.subgroups, strict=True):
        assert [level for level in before.levels if level.paper.hr] == after.levels[:2]
        assert before.paper_difference == after.paper_difference
    assert with_rare_levels_pooled(pooled, below) == pooled


def test_with_masking_off_every_level_is_named(result):
    assert with_rare_levels_pooled(result, 0) == result
    assert "a lone case" in [level.level for level in build_view(result, 0).subgroups[0].levels]


def test_the_report_names_no_rare_level_whether_or_not_the_result_does(result):
    for each in (result, with_rare_levels_pooled(result, 5)):
        by_group = build_view(each, 5).subgroups[0]
        assert ([level.level for level in by_group.levels], by_group.has_unnamed_levels) == (["g0", "g1"], True)
