"""The ready-made extract for OMOP."""

import sqlite3
import zipfile
from contextlib import closing

import pandas as pd
import psycopg
import pytest

import perr
from tests.inputs.extracts.hospital import events, flow, follow_up, in_folder, in_postgres, in_sqlite
from tests.inputs.extracts.test_omop_cohort_tables import COHORT, PERIODS, PERSON
from tests.inputs.loading import assert_problems, dates, from_omop, problems, public_path, warnings
from tests.inputs.preview.test_preview import preview

CDM = {
    "PERSON": PERSON,
    "OBSERVATION_PERIOD": PERIODS,
    "COHORT": COHORT,
    "DEATH": "person_id,death_date\n2,2012-10-31\n",
    "CONCEPT_ANCESTOR": "ancestor_concept_id,descendant_concept_id\n100,100\n100,101\n100,102\n200,201\n9203,9204\n",
    "DRUG_EXPOSURE": """person_id,drug_concept_id,drug_exposure_start_date
1,101,2018-06-01
1,102,2018-03-01
2,201,2011-01-01
3,100,2015-05-05
""",
    "PROCEDURE_OCCURRENCE": "person_id,procedure_concept_id,procedure_date\n2,300,2011-02-02\n",
    "CONDITION_OCCURRENCE": "person_id,condition_concept_id,condition_start_date\n1,400,2018-02-01\n2,400,2009-01-01\n",
    "VISIT_OCCURRENCE": """person_id,visit_concept_id,visit_start_date,visit_end_date
1,9203,2018-02-01,2018-02-02
2,9204,2011-03-01,2011-03-01
3,9202,2015-03-01,2015-03-01
""",
}
OMOP = {"treatment": {"drug_concept_ids": [100]}, "outcome": {"visit_concept_ids": [9203]}}
TYPES = dict.fromkeys(("drug_concept_id", "visit_concept_id", "ancestor_concept_id", "person_id"), "integer")


@pytest.fixture
def cdm(tmp_path):
    return in_folder(tmp_path, CDM)


def test_concepts_stand_for_their_descendants_and_death_ends_follow_up(cdm):
    cohort = perr.extract({"omop": OMOP}, cdm)
    assert follow_up(cohort) == {
        "1": ("2018-01-01", "2018-12-31", "2018-03-01"),
        "2": ("2010-01-01", "2012-10-31", "NaT"),
        "3": ("2015-01-01", "2015-12-31", "2015-05-05"),
        "4": ("2016-01-01", "2016-01-01", "NaT"),
    }
    assert (events(cohort), dates(cohort.events.ends)[0]) == ([("1", "2018-02-01"), ("2", "2011-03-01")], "2018-02-02")
    assert (flow(cohort), cohort.covariates["age"].to_pylist()) == ([("no_observation", 5, 4)], [68, 50, 45, 36])


def test_domains_are_pooled_within_a_population_and_a_period(cdm):
    omop = OMOP | {
        "treatment": {"drug_concept_ids": [100, 555], "procedure_concept_ids": [300]},
        "population": {"condition_concept_ids": [400], "from_first_row": True},
    }
    cohort = perr.extract({"omop": omop, "period": {"from": "2010-06-01"}}, cdm)
    assert follow_up(cohort) == {
        "1": ("2018-02-01", "2018-12-31", "2018-03-01"),
        "2": ("2010-06-01", "2012-10-31", "2011-02-02"),
    }
    assert "drug_concept_ids`, `555` chose no row" in warnings(cohort)["extract_value_unmatched"].message


def test_cohort_ids_give_what_the_three_tables_alone_do(cdm):
    cohort = perr.extract({"omop": {"treatment": {"cohort_id": 1}, "outcome": {"cohort_id": 2}}}, cdm)
    expected = from_omop(PERSON, PERIODS, COHORT, death=CDM["DEATH"])
    assert (follow_up(cohort), events(cohort), flow(cohort)) == (follow_up(expected), events(expected), flow(expected))


def test_a_cdm_in_a_database(cdm, postgres, tmp_path):
    expected = perr.extract({"omop": OMOP}, cdm).sha256
    assert perr.extract({"omop": OMOP}, in_sqlite(tmp_path / "cdm.db", CDM, TYPES)).sha256 == expected
    tables = {name.lower(): text for name, text in CDM.items()}
    url = in_postgres(postgres.new_database(), {"ancestry": tables.pop("concept_ancestor")}, TYPES, "vocabulary")
    placed = OMOP | {"schema": "cdm", "tables": {"concept_ancestor": "vocabulary.ancestry"}}
    assert perr.extract({"omop": placed}, in_postgres(url, tables, TYPES, "cdm")).sha256 == expected


def test_absent_deaths_and_descendants_bring_warnings(cdm):
    for name in ("DEATH", "CONCEPT_ANCESTOR"):
        (cdm / f"{name}.csv").unlink()
    cohort = perr.extract({"omop": OMOP}, cdm)
    assert {"omop_no_death_table", "omop_no_descendants"} <= set(warnings(cohort))
    assert (cohort.treated_count, cohort.event_count) == (1, 1)


@pytest.mark.parametrize(
    ("parts", "place", "cause"),
    [
        ({"treatment": {"cohort_id": 7}}, "extract.omop.treatment.cohort_id", "are `1`, `2`, `9`"),
        ({"outcome": {"visit_concept_ids": [9201]}}, "extract.omop.outcome.visit_concept_ids", "matches no row"),
        ({"outcome": {"cohort_id": 2, "visit_concept_ids": [1]}}, "extract.omop.outcome", "needs either"),
        ({"outcome": OMOP["treatment"]}, "extract.omop", "differs"),
        ({"tables": {"death": "deaths_2"}}, "extract.omop", "nearest is `DEATH`"),
    ],
)
def test_faults(cdm, parts, place, cause):
    assert_problems(problems(perr.extract, {"omop": OMOP | parts}, cdm), {place: cause})


def test_the_remedy_for_emergencies_that_led_to_an_admission_works(cdm):
    in_folder(cdm, {"VISIT_OCCURRENCE": CDM["VISIT_OCCURRENCE"] + "3,262,2015-04-01,2015-04-05\n"})
    code = "omop_emergency_admissions_left_out"
    assert warnings(perr.extract({"omop": OMOP}, cdm))[code].count == 1
    both = perr.extract({"omop": OMOP | {"outcome": {"visit_concept_ids": [9203, 262]}}}, cdm)
    assert (both.event_count, code in warnings(both)) == (3, False)


CONCEPT = "concept_id,concept_name\n100,lisinopril\n101,lisinopril 10 MG\n555,ramipril\n"


def test_concepts_are_named_in_the_extract_in_messages_and_in_previews(cdm):
    omop = {"treatment": {"drug_concept_ids": [100, 555]}, "outcome": {"visit_concept_ids": [9203, 9201]}}
    cohort = perr.extract({"omop": omop}, in_folder(cdm, {"CONCEPT": CONCEPT}))
    assert cohort.extract["omop"]["concept_names"] == {"100": "lisinopril", "555": "ramipril"}
    assert all(name in str(cohort.warnings) for name in ("`555` (ramipril) chose", "`9201` (Inpatient Visit) chose"))
    assert perr.extract(cohort.extract, cdm).extract == cohort.extract
    tables = preview({f"{name}.csv": text for name, text in (CDM | {"CONCEPT": CONCEPT}).items()}).tables
    names = {
        each.value: each.name for table in tables for column in table.columns for each in column.common if each.name
    }
    assert names == {
        "100": "lisinopril",
        "101": "lisinopril 10 MG",
        "9202": "Outpatient Visit",
        "9203": "Emergency Room Visit",
    }


def test_a_table_of_concepts_that_cannot_be_read_costs_only_the_names(cdm, postgres):
    expected = perr.extract({"omop": OMOP}, cdm)
    url = in_postgres(postgres.new_database(), {name.lower(): text for name, text in CDM.items()}, TYPES)
    with psycopg.connect(url) as connection:
        connection.execute(
            "CREATE VIEW concept (concept_id, concept_name) AS SELECT 100 / (person_id - 1), 1 FROM drug_exposure"
        )
    for place in (in_folder(cdm, {"CONCEPT": "concept_id\n100\n"}), url):
        cohort = perr.extract({"omop": OMOP}, place)
        assert (cohort.sha256, cohort.extract) == (expected.sha256, {"omop": OMOP})


def test_a_public_cdm_against_plain_sql():
    sample = public_path("omop-synthea27nj.zip")
    cohort = perr.extract({"omop": OMOP | {"treatment": {"drug_concept_ids": [1127433]}}}, sample)
    with closing(sqlite3.connect(":memory:")) as database, zipfile.ZipFile(sample) as archive:
        for name in archive.namelist():
            pd.read_csv(archive.open(name)).to_sql(name.removesuffix(".csv"), database)
        patients = database.execute("""
            SELECT CAST(person_id AS text), observation_period_start_date,
                   min(observation_period_end_date, coalesce(death_date, '9999')), coalesce(first_dose, 'NaT')
            FROM observation_period LEFT JOIN death USING (person_id) LEFT JOIN (
                SELECT person_id, min(drug_exposure_start_date) AS first_dose FROM drug_exposure
                WHERE drug_concept_id = 1127433 GROUP BY person_id) USING (person_id)
        """).fetchall()
        visits = database.execute(
            "SELECT CAST(person_id AS text), visit_start_date FROM visit_occurrence WHERE visit_concept_id = 9203"
        ).fetchall()
    assert follow_up(cohort) == {id: tuple(times) for id, *times in patients}
    assert events(cohort) == sorted(visits)
    assert cohort.treated_count == sum(entry <= start < exit for _, entry, exit, start in patients) > 0
