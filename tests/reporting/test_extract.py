from perr.inputs.extracts.spec import Extract
from perr.reporting.extract import extract_in_words


def in_words(extract):
    return dict(extract_in_words(Extract.model_validate(extract).for_results({("patients", "id")})))


def test_every_part_and_test_has_its_words():
    where = {"code": {"in": list(range(5000)), "not_in": [None, "x\u202e"]}, "id": {"min": 7}}
    assert in_words(
        {
            "patients": {"table": "p", "id": "id", "death_time": "dod", "covariates": ["a", "b"], "where": where},
            "population": {"table": "c", "id": "id", "time": "t", "from_first_row": True},
            "period": {"to": "2022-12-31"},
            "observation": {"table": "o", "id": "id", "entry": "from", "join_within": 30},
            "treatment": {"table": "m", "id": "id", "time": "t", "where": {"drug": {"starts_with": ["<b>", "fur"]}}},
            "events": {"table": "e", "id": "id", "time": "in", "end": "out", "where": {"los": {"max": 2.5}}},
        }
    ) == {
        "Patients": "One for each row of “p” where “code” is 0, 1, 2, 3, 4, 5, 6, 7 or 4,992 more, and “code” is not "
        "empty or “x\ufffd”, and “id” is at least (1 value withheld). Covariates come from “a” and “b”. Follow-up ends "
        "at death, in “dod”.",
        "Population": "Only patients with a row of “c”. Each is observed only from their first such row.",
        "Period": "To 2022-12-31.",
        "Observation": "From “from” to the end of the period in the rows of “o”. Spells up to 30 apart are joined.",
        "Treatment": "Starts at “t” in a patient’s earliest row of “m” where “drug” starts with “<b>” or “fur”.",
        "Events": "One at “in”, lasting until “out”, for each row of “e” where “los” is at most 2.5.",
    }


def test_an_omop_extract_names_its_concepts_and_cohorts():
    omop = {"treatment": {"drug_concept_ids": [1, 2], "procedure_concept_ids": [3]}, "outcome": {"cohort_id": 0}}
    assert in_words({"omop": omop, "period": {}}) == {
        "Treatment": "OMOP records of drug concept 1 or 2, or of procedure concept 3, with any descendants.",
        "Events": "The rows of OMOP cohort 0.",
    }
