"""Varied questions put to the MIMIC-IV demo and to SMART's bulk FHIR sample, against pandas."""

import numpy as np
import pandas as pd
import pytest

import perr
from tests.inputs.extracts.by_the_manual import Manual
from tests.inputs.loading import dates, public_path

pytestmark = pytest.mark.slow

OF_MIMIC, OF_FHIR = {"id": "subject_id"}, {"id": "subject.reference"}
STAYS = OF_MIMIC | {"table": "admissions", "time": "admittime", "end": "dischtime"}
ADMITTED = OF_MIMIC | {"table": "admissions", "time": "admittime"}
VISITS = OF_FHIR | {"table": "Encounter", "time": "period.start"}
URGENT = {"admission_type": {"starts_with": ["urgent", "ew "]}}


def diagnosed(*codes, **where):
    return {"linked": {"table": "diagnoses_icd", "on": "hadm_id", "where": {"icd_code": {"codes": [*codes]}, **where}}}


def ordered(drug, **fields):
    where = {"drug": {"contains": drug}} | {name: {"not_in": [None]} for name in ("starttime", *fields.values())}
    return OF_MIMIC | {"table": "prescriptions", "time": "starttime", "where": where, **fields}


def given(drug):
    where = {"medication": {"contains": drug}, "event_txt": {"not_in": ["Not Given", None]}}
    return OF_MIMIC | {"table": "emar", "time": "charttime", "end": "charttime", "where": where}


def requested(drug, **fields):
    where = {"medicationCodeableConcept.coding.display": {"contains": drug}}
    return OF_FHIR | {"table": "MedicationRequest", "time": "authoredOn", "where": where, **fields}


def prescribing(drug):
    return {"table": "MedicationRequest", "on": ["id", "encounter.reference"], "where": requested(drug)["where"]}


MIMIC = {
    "patients": OF_MIMIC | {"table": "patients", "death_time": "dod"},
    "observation": OF_MIMIC | {"table": "admissions", "entry": "admittime", "exit": "dischtime", "span": True},
    "treatment": ordered("furosemide"),
    "events": STAYS | diagnosed("428*", "I50*"),
}
FHIR = {
    "patients": {"table": "Patient", "id": "id", "birth_date": "birthDate", "death_time": "deceasedDateTime"},
    "period": {"from": "1975-01-01", "to": "2022-12-31"},
    "treatment": requested("lisinopril"),
    "events": VISITS | {"end": "period.end", "where": {"class.code": {"in": ["EMER"]}}},
}
TO_MIMIC = {
    "a first diagnosis": {"events": STAYS | diagnosed("I2*", "41*", "038.9", seq_num={"max": 1})},
    "either of two links": {"events": STAYS | {"linked": [diagnosed("N17*")["linked"], diagnosed("584.9")["linked"]]}},
    "a link of a link": {
        "treatment": ordered("insulin")
        | {"linked": {"table": "admissions", "on": "hadm_id", "where": URGENT, **diagnosed("E11*", "250*")}}
    },
    "alternatives": {
        "events": STAYS | {"any_of": [URGENT, {"edregtime": {"not_in": [None]}, "insurance": {"in": ["medicare"]}}]}
    },
    "courses from two tables": {
        "treatment": [ordered("heparin", end="stoptime"), given("heparin")],
        "comparator": given("enoxaparin"),
        "refill_gap": 2,
    },
    "days of supply": {"treatment": ordered("metoprolol", days="doses_per_24_hrs"), "refill_gap": 0},
    "merged stays": {
        "events": STAYS | {"merge_within": 7, "amount": "hospital_expire_flag"},
        "streams": {"doses": given("vancomycin") | {"merge_within": 1}, "urgent": STAYS | {"where": URGENT}},
    },
    "history": {
        "look_back": 30,
        "exclude": [ADMITTED | diagnosed("N18.6", "585.6"), ordered("warfarin") | {"within": 25}],
        "covariates": {
            "diabetes": ADMITTED | diagnosed("E11*", "250*"),
            "doses": [each | {"as": "count", "within": 28} for each in (ordered("insulin"), ordered("heparin"))],
        },
    },
    "a population and its deaths": {
        "patients": OF_MIMIC | {"table": "patients", "birth_year": "anchor_year", "where": {"anchor_age": {"min": 60}}},
        "population": ADMITTED | diagnosed("I48*", "427.31") | {"from_first_row": True},
        "deaths": [
            OF_MIMIC | {"table": "patients", "time": "dod", "where": {"dod": {"not_in": [None]}}},
            ADMITTED | {"time": "dischtime", "where": {"discharge_location": {"in": ["hospice"]}}},
        ],
    },
    "linked patients": {
        "patients": MIMIC["patients"] | {"linked": diagnosed("I10", "401.9")["linked"] | {"on": "subject_id"}}
    },
}
TO_FHIR = {
    "east": {"format": {"time_zone": "Asia/Tokyo"}, "events": VISITS},
    "west": {
        "format": {"time_zone": "America/Los_Angeles"},
        "observation": OF_FHIR | {"table": "Encounter", "entry": "period.start", "exit": "period.end", "span": True},
        "events": VISITS | {"end": "period.end", "merge_within": 3},
    },
    "lists of codings": {
        "events": VISITS
        | {
            "any_of": [
                {"reasonCode.coding.code": {"codes": ["4617*"]}},
                {"type.coding.display": {"contains": "check up"}},
            ]
        }
    },
    "references both ways": {
        "events": VISITS | {"linked": prescribing(["acetaminophen", "ibuprofen"])},
        "treatment": OF_FHIR
        | {
            "table": "MedicationRequest",
            "time": "authoredOn",
            "linked": {"table": "Encounter", "on": ["encounter.reference", "id"], "where": FHIR["events"]["where"]},
        },
    },
    "history and a comparator": {
        "look_back": 3_650,
        "exclude": requested("simvastatin"),
        "covariates": {"visits": VISITS | {"as": "count", "within": 2_000}, "pressure": requested("lisinopril")},
        "treatment": requested("lisinopril", end="authoredOn"),
        "comparator": requested("acetaminophen", days="dosageInstruction.timing.repeat.frequency"),
        "refill_gap": 400,
    },
}


@pytest.mark.parametrize("question", [*TO_MIMIC, *TO_FHIR])
def test_the_cohort_is_that_of_pandas(question):
    folder = public_path("mimic-iv-demo" if question in TO_MIMIC else "fhir-bulk")
    extract = MIMIC | TO_MIMIC[question] if question in TO_MIMIC else FHIR | TO_FHIR[question]
    cohort, manual = perr.extract(extract, folder), Manual(extract, folder)
    expected, ids = manual.patients(), cohort.ids.to_pylist()
    assert (ids, expected.treatment_start.notna().any()) == (expected.index.tolist(), True)

    times = {"entry": cohort.entry, "exit": cohort.exit, "treatment_start": cohort.treatment_start}
    for name, values in expected.items():
        if name in cohort.covariates:
            assert cohort.covariates[name].to_pylist() == values.tolist(), name
        else:
            found = (times | dict(cohort.optional_times)).get(name, np.full(len(ids), np.nan))
            assert dates(found) == dates(pd.to_datetime(values).to_numpy()), name

    for name, part in ({"events": extract["events"]} | extract.get("streams", {})).items():
        stream, records = cohort.streams[name], manual.records(part, ids)
        ends, amounts = (stream.columns.get(each, np.full(len(stream), np.nan)) for each in ("ends", "amounts"))
        owners = np.array(ids)[stream.owners].tolist()
        found = zip(owners, dates(stream.times), dates(ends), map(str, amounts), strict=True)
        wanted = [(id, str(time)[:10], str(end)[:10], str(amount)) for id, time, end, amount in records]
        assert (sorted(found), bool(records)) == (sorted(wanted), True), name
