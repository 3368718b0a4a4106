from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from perr.analysis import analyse
from perr.design import Design
from tests.inputs.forms import FORMS, tables_of, text
from tests.inputs.loading import assert_problems, dates, from_files, from_json, from_omop, problems, warnings
from tests.support.reference import case, payload_of

PERSON = """PERSON_ID,gender_concept_id,year_of_birth,month_of_birth
1,8507,1950,1
2,8532,1960,
3,0,1970,
4,8551,1980,
5,8532,1990,
"""
PERIODS = """person_id,observation_period_start_date,observation_period_end_date
1,2010-01-01,2015-12-31
1,2018-01-01,2018-12-31
2,2019-01-01,2019-12-31
2,2010-01-01,2012-12-31
3,2015-01-01,2015-06-30
3,2015-07-01,2015-12-31
3,2015-02-01,2015-02-02
4,2016-01-01,2016-01-01
"""
COHORT = """cohort_definition_id,subject_id,cohort_start_date,cohort_end_date
1,1,2019-05-05,
1,1,2018-12-31,
1,3,2001-01-01,
2,1,2018-01-01,
2,1,2012-01-01,
2,5,2012-01-01,
9,unknown,unreadable,
"""


def test_the_period_of_the_first_treatment_is_used_else_the_longest():
    cohort = from_omop(PERSON, PERIODS, COHORT)
    assert cohort.ids.to_pylist() == ["1", "2", "3", "4"]
    assert dates(cohort.entry) == ["2018-01-01", "2010-01-01", "2015-01-01", "2016-01-01"]
    assert dates(cohort.exit) == ["2018-12-31", "2012-12-31", "2015-12-31", "2016-01-01"]
    assert dates(cohort.treatment_start) == ["2018-12-31", "NaT", "2001-01-01", "NaT"]
    assert dates(cohort.events.times) == ["2012-01-01", "2018-01-01"]
    assert cohort.covariates["sex"].to_pylist() == ["M", "F", None, "8551"]
    assert cohort.covariates["year_of_birth"].to_pylist() == [1950, 1960, 1970, 1980]


def test_whatever_that_leaves_out_is_counted():
    assert {code: notice.count for code, notice in warnings(from_omop(PERSON, PERIODS, COHORT)).items()} == {
        "omop_periods_joined": 2,
        "omop_periods_left_out": 2,
        "omop_persons_without_period": 1,
        "omop_treatment_outside_periods": 1,
        "omop_outcomes_without_period": 1,
        "omop_outcomes_outside_period": 1,
    }


def test_the_flow_starts_at_the_persons_who_were_sent():
    (row,) = from_omop(PERSON, PERIODS, COHORT).attrition
    assert (row.code, row.before, row.remaining) == ("no_observation", 5, 4)


def test_death_ends_a_period_that_runs_past_it():
    death = "PERSON_ID,death_date\n2,2010-03-01\n3,2015-11-02\n3,2015-11-01\n4,2015-12-31\n"
    cohort = from_omop(PERSON, PERIODS, COHORT, death=death)
    assert dates(cohort.exit) == ["2018-12-31", "2010-03-01", "2015-11-01"]
    assert dates(cohort.death_time) == ["NaT", "2010-03-01", "2015-11-01"]
    assert [(row.code, row.remaining) for row in cohort.attrition] == [
        ("no_observation", 4),
        ("died_before_observation", 3),
    ]
    nobody_died = from_omop(PERSON, PERIODS, COHORT, death="person_id,death_date\n")
    assert nobody_died.sha256 == from_omop(PERSON, PERIODS, COHORT).sha256


@pytest.mark.parametrize(
    ("table", "row", "place", "cause"),
    [
        (0, "5,8532,1990,", "person.csv, row 7, column PERSON_ID", "repeats"),
        (0, "6,female,1990,", "person.csv, row 7, column gender_concept_id", "whole number"),
        (1, "5,2020-01-02,", "observation_period.csv, row 10, column observation_period_end_date", "is missing"),
        (1, "6,2020-01-01,2020-01-02", "observation_period.csv, row 10, column person_id", "not the id"),
        (2, "2,6,2020-01-01,", "cohort.csv, row 9, column subject_id", "not the id"),
        (2, "2,1,soon,", "cohort.csv, row 9, column cohort_start_date", "neither"),
        (2, ",1,2020-01-01,", "cohort.csv, row 9, column cohort_definition_id", "is missing"),
    ],
)
def test_faults_name_their_row(table, row, place, cause):
    tables = [PERSON, PERIODS, COHORT]
    tables[table] += row
    assert_problems(problems(from_omop, *tables), {place: cause})


def test_a_period_that_ends_before_it_begins_is_left_out():
    cohort = from_omop(PERSON, PERIODS + "5,2020-01-02,2020-01-01", COHORT)
    assert cohort.sha256 == from_omop(PERSON, PERIODS, COHORT).sha256
    assert "row 10, column observation_period_end_date" in warnings(cohort)["spells_reversed"].message


def test_faults_of_the_request():
    tables = (PERSON, PERIODS, COHORT)
    assert_problems(problems(from_omop, *tables, 1, 3), {"cohort.csv, column cohort_definition_id": "cohort 3"})
    assert_problems(problems(from_omop, *tables, 1, 1), {"outcome_cohort_id": "must differ"})
    assert_problems(problems(from_omop, *tables, covariates={"sex": "ignore"}), {"format.covariates": "OMOP"})
    assert "person table needs a column `year_of_birth`" in str(problems(from_omop, PERIODS, PERSON, COHORT))


def test_unknown_persons_can_be_left_out():
    loaded = from_omop(PERSON, PERIODS, COHORT + "2,6,2020-01-01,\n", unknown_patients="ignore")
    assert warnings(loaded)["unknown_patients_ignored"].count == 1
    assert loaded.sha256 == from_omop(PERSON, PERIODS, COHORT).sha256


@pytest.mark.parametrize("form", ["csv", "excel-german", "parquet"])
def test_json_csv_and_omop_give_the_same_result_with_our_own_matching(form):
    folder = case("dates-two-controls-efron")
    patients, events = tables_of(folder)
    born = np.random.default_rng(0).integers(1930, 1960, len(patients))
    patients = patients.assign(sex=np.where(patients.z, "M", "F"), year_of_birth=born).drop(columns=["z", "match_set"])
    sent = [
        patient | {"match_set": None, "covariates": {"sex": sex, "year_of_birth": year}}
        for patient, sex, year in zip(payload_of(folder)["patients"], patients.sex, born.tolist(), strict=True)
    ]
    person = {"person_id": patients.id, "gender_concept_id": patients.sex.map({"M": 8507, "F": 8532})}
    periods = {"observation_period_start_date": patients.entry, "observation_period_end_date": patients.exit}
    treated = patients.dropna(subset="treatment_start")
    records = [
        pd.DataFrame({"cohort_definition_id": number, "subject_id": ids, "cohort_start_date": days})
        for number, ids, days in ((1, treated.id, treated.treatment_start), (2, events.id, events.time))
    ]
    omop = [
        pd.DataFrame(person | {"year_of_birth": born}),
        pd.DataFrame(periods | {"person_id": patients.id}),
        pd.concat(records),
    ]
    design = Design.model_validate({"matching": {"exact": ["sex"], "bands": {"year_of_birth": 5}}, "bootstrap": 20})
    loaded = [from_json(sent), from_files(text(patients), text(events)), from_omop(*map(FORMS[form], omop))]
    # Excel's German CSV brings a warning about its encoding.
    first, *others = [analyse(replace(each, warnings=[]), design).result for each in loaded]
    assert first.headline.hr < 1
    assert others == [first, first]
