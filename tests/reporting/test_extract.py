from perr.design import Design
from perr.inputs.extracts.spec import Extract
from perr.reporting.extract import extract_in_words, with_streams_used


def in_words(extract):
    return dict(extract_in_words(Extract.model_validate(extract).for_results({("patients", "id")}), "days"))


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
        "Observation": "From “from” to the end of the period in the rows of “o”. Spells up to 30 days apart are "
        "joined.",
        "Treatment": "Starts with a patient’s earliest row of “m” where “drug” starts with “<b>” or “fur”, at “t”.",
        "Events": "One for each row of “e” where “los” is at most 2.5, at “in”, lasting until “out”.",
    }


def test_lists_links_and_the_parts_before_entry_have_their_words():
    rows = {"table": "t", "id": "id", "time": "day"}
    codes = {"codes": ["I50*"]}
    linked = {"table": "dx", "on": ["stay", "stay_id"], "id": "p", "any_of": [{"a": {"in": [1]}}, {"b": {"min": 2}}]}
    words = in_words(
        {
            "patients": {"table": "p", "id": "id", "birth_year": "yob"},
            "period": {"to": "2022-12-31"},
            "deaths": rows,
            "look_back": 365,
            "exclude": [rows, rows | {"within": 30}],
            "covariates": {"stays": rows | {"as": "count"}, "ever": rows},
            "treatment": [rows | {"days": "supply"}, rows | {"end": "day"}],
            "comparator": rows,
            "refill_gap": 14,
            "events": rows | {"amount": "cost", "merge_within": 1, "linked": linked},
            "streams": {"hf": rows | {"count": "n", "any_of": [{"dx1": codes}, {"dx2": codes}]}},
            "format": {"time_zone": "europe/paris"},
        }
    )
    assert words == {
        "Patients": "One for each row of “p”. Age at entry comes from “yob”.",
        "Deaths": "Follow-up ends with a patient’s earliest row of “t”, at “day”.",
        "Period": "To 2022-12-31.",
        "Look-back": "Entry comes 365 days after a patient’s observation starts.",
        "Exclusions": "Left out are patients with a row of “t”, before entry; or of “t”, up to 30 days before entry.",
        "Covariate “stays”": "The number of a patient’s rows of “t”, before entry.",
        "Covariate “ever”": "Whether a patient has a row of “t”, before entry.",
        "Treatment": "Starts with a patient’s earliest row of “t”, at “day” and for the days in “supply”; or of “t”, "
        "at “day” and until “day”. It ends at the first gap longer than 14 days between its rows, unless a row has no "
        "end.",
        "Comparator treatment": "Starts with a patient’s earliest row of “t”, at “day”.",
        "Events": "One for each row of “t” where “stay” is in a row of the same patient (of “dx” where "
        "either “a” is 1, or else “b” is at "
        "least 2), at “day”, with the amount in “cost”. A row that begins up to 1 day after another ends continues it.",
        "Stream “hf”": "One for each row of “t” where any of “dx1” or “dx2” has the code “I50*”, at “day”, or as many "
        "as given in “n”.",
        "Dates": "Taken in the time zone Europe/Paris.",
    }


def test_an_omop_extract_names_its_concepts_and_cohorts():
    omop = {
        "treatment": {"procedure_concept_ids": [3], "condition_concept_ids": [1, 2]},
        "outcome": {"cohort_id": 0},
        "streams": {"ed": {"visit_concept_ids": [9203]}},
        "concept_names": {"2": "Gout"},
    }
    assert in_words({"omop": omop, "period": {}}) == {
        "Patients": "One for each person of the OMOP tables, in an observation period until any death.",
        "Treatment": "Starts with a patient’s earliest row of OMOP procedure concept 3, or of condition concept 1 or 2 "
        "(Gout), with any descendants.",
        "Events": "One for each row of OMOP cohort 0.",
        "Stream “ed”": "One for each row of OMOP visit concept 9203 (Emergency Room Visit), with any descendants.",
    }


def test_only_the_streams_that_the_design_names_are_defined():
    streams = {name: {"cohort_id": 1} for name in ("Stays", "falls", "scans", "burns", "calls")}
    design = Design(
        outcome="stays", other_outcomes=["falls"], negative_controls=["burns"], within_patient={"signals": ["scans"]}
    )
    used = ["Stays", "falls", "scans", "burns"]
    assert list(with_streams_used({"streams": streams}, design)["streams"]) == used
    assert list(with_streams_used({"omop": {"streams": streams}}, design)["omop"]["streams"]) == used
