"""The look-back, the exclusions and covariates that come from it, and deaths in a table of their own."""

import pytest

import perr
from tests.inputs.extracts.hospital import TABLES, changed, flow, follow_up, frame, in_folder
from tests.inputs.extracts.test_omop import CDM, OMOP
from tests.inputs.loading import assert_problems, problems, warnings

# With a look-back of 365 days, ann enters on 2020-01-01, bob on 2020-05-31 and eve on 2021-02-28.
CONDITIONS = """PATIENT,ONSET,CODE
ann,2001-01-01,E11
ann,2019-12-02,E11
ann,2019-12-01,E11
ann,2020-01-01,E11
bob,2020-05-31,E11
eve,2021-02-27,N18
"""
ROWS = {"table": "conditions", "id": "PATIENT", "time": "ONSET"}
DIABETES, KIDNEY = (ROWS | {"where": {"CODE": {"in": [code]}}} for code in ("E11", "N18"))


def test_entry_comes_after_the_look_back(extracted):
    cohort = extracted(changed() | {"look_back": 365})
    assert {id: entry for id, (entry, *_) in follow_up(cohort).items()} == {
        "ann": "2020-01-01",
        "bob": "2020-05-31",
        "eve": "2021-02-28",
    }
    assert (flow(cohort)[-1], cohort.covariates["age"].to_pylist()) == (("look_back", 4, 3), [69, 60, 0])
    assert (cohort.summary.events, cohort.summary.events_observed) == (3, 1)
    assert ["cat" in follow_up(extracted(changed() | {"look_back": days})) for days in (121, 122)] == [True, False]


def test_covariates_and_exclusions_see_only_rows_before_entry(extracted):
    covariates = {
        "Ever": DIABETES,
        "rows": DIABETES | {"as": "count"},
        "lately": DIABETES | {"as": "count", "within": 30},
    }
    extract = changed() | {"look_back": 365, "covariates": covariates, "exclude": [KIDNEY, DIABETES | {"within": 29}]}
    cohort = extracted(extract, conditions=CONDITIONS)
    assert (list(follow_up(cohort)), flow(cohort)[-1]) == (["ann", "bob"], ("excluded", 3, 2))
    assert [cohort.covariates[name].to_pylist() for name in ("ever", "rows", "lately")] == [[1, 0], [3, 0], [1, 0]]


def test_an_exclusion_that_can_see_nothing_says_so(extracted):
    extract = changed(exclude=KIDNEY)
    assert "`look_back`" in warnings(extracted(extract, conditions=CONDITIONS))["no_rows_before_entry"].message
    mended = extracted(extract | {"look_back": 365}, conditions=CONDITIONS)
    assert ("eve" in follow_up(mended), "no_rows_before_entry" in warnings(mended)) == (False, False)


def test_with_numbers_the_moment_of_entry_is_not_observed():
    rows = {"table": "t", "id": "id", "time": "at"}
    extract = {"patients": {"table": "p", "id": "id"}, "period": {"from": 0, "to": 9}, "look_back": 2.5}
    extract |= {"treatment": rows, "events": rows, "covariates": {"n": rows | {"as": "count", "within": 2}}}
    cohort = perr.extract(extract, {"p": frame("id\na\n"), "t": frame("id,at\na,0.5\na,0.6\na,2.5\na,2.6\n")})
    assert (cohort.covariates["n"].to_pylist(), cohort.observed_event_count) == ([2], 1)


@pytest.mark.parametrize("name", ["Age", "gender"])
def test_a_covariate_needs_a_name_of_its_own(extracted, name):
    assert_problems(problems(extracted, changed(covariates={name: ROWS})), {"extract.covariates": "rename it"})


def test_omop_takes_them_by_concept_ids(tmp_path):
    condition, visits = {"condition_concept_ids": [400]}, {"visit_concept_ids": [9203, 9202], "as": "count"}
    extract = {
        "omop": OMOP | {"exclude": condition | {"within": 100}, "covariates": {"visits": visits}},
        "look_back": 90,
    }
    cohort = perr.extract(extract, in_folder(tmp_path, CDM))
    assert (list(follow_up(cohort)), cohort.covariates["visits"].to_pylist()) == (["2", "3"], [0, 1])


def test_the_earliest_death_in_any_table_ends_follow_up(extracted):
    deaths = "who,day\nann,2021-05-05\nann,2021-04-04\nbob,2020-12-01\ncat,\n"
    patients = TABLES["patients"].replace(",,", ",1900-01-01,")
    cohort = extracted(
        changed(deaths={"table": "deaths", "id": "who", "time": "day"}), deaths=deaths, patients=patients
    )
    assert [exit for _, exit, _ in follow_up(cohort).values()] == [
        "2021-04-04",
        "2020-09-30",
        "2020-12-31",
        "2021-12-31",
    ]
    assert any("deaths.csv, row 5, column day" in each.message for each in cohort.warnings)
