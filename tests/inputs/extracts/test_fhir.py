"""FHIR bulk exports: the manual's extract on made-up resources, and a public sample against pandas."""

import gzip
import json
import re

import pandas as pd
import pytest

import perr
from perr.inputs.options import FileFormat
from perr.inputs.preview.tables import preview_zip
from perr.limits import Limits
from tests.inputs.extracts.hospital import changed, events, flow, follow_up, in_folder, zipped
from tests.inputs.loading import assert_problems, problems, public_path, source, warnings
from tests.support.reference import ROOT

MANUAL = (ROOT / "docs" / "fhir.md").read_text(encoding="utf-8")
EXTRACT = json.loads(re.search(r"```json\n(.*?)```", MANUAL, re.DOTALL)[1])
TO_CONDITIONS, TO_MEDICATIONS = (json.loads(f"{{{text}}}") for text in re.findall(r'`("linked": .*)`', MANUAL))


def lines(kind, *resources):
    return "".join(json.dumps({"resourceType": kind} | resource) + "\n" for resource in resources)


def coded(*codes):
    return {"coding": [{"system": "urn:example", "code": code, "display": f"Named {code}"} for code in codes]}


def encounter(id, patient, start, code="AMB", status="finished", **more):
    fields = {"id": id, "status": status, "class": {"code": code}, "subject": {"reference": patient}}
    return fields | {"period": {"start": start, "end": start}} | more


def request(patient, day, status="active", **drug):
    return {"status": status, "subject": {"reference": f"Patient/{patient}"}, "authoredOn": day} | drug


def condition(id, patient, visit, *codes):
    references = {"subject": {"reference": f"Patient/{patient}"}, "encounter": {"reference": f"Encounter/{visit}"}}
    return {"id": id, "code": coded(*codes)} | references


def reasons(*references):
    return [{"reference": reference} for reference in references]


EXPORT = {
    "Patient.000.ndjson": lines(
        "Patient",
        {"id": "1", "gender": "female", "birthDate": "1950-03-14", "address": [{"state": "NJ"}, {"state": "NY"}]},
        {"id": "3", "gender": "male", "birthDate": "1960-01-01"},
    ),
    "Patient.001.ndjson": lines(
        "Patient", {"id": "2", "gender": "male", "birthDate": "1948-11-02", "deceasedDateTime": "2020-10-01T03:00:00Z"}
    ),
    "Encounter.000.ndjson": lines(
        "Encounter",
        encounter("a", "Patient/1", "2019-01-10T09:00:00-05:00"),
        encounter("b", "Patient/1", "2020-02-15T02:00:00Z", "EMER", reasonReference=reasons("Observation/6")),
        encounter("c", "Patient/1", "2020-03-01", "EMER", "entered-in-error"),
        encounter("d", "urn:uuid:1", "2021-06-01"),
        encounter("e", "Group/1", "2020-04-01", "EMER"),
    ),
    "Encounter.001.ndjson.gz": gzip.compress(
        lines(
            "Encounter",
            encounter("f", "Patient/2", "2019-05-05"),
            encounter("g", "https://example.org/fhir/Patient/2/_history/4", "2020-09-29", "EMER")
            | {"reasonReference": reasons("Condition/5", "Condition/6")},
            encounter("h", "Patient/2", "2020-10-02"),
            encounter("i", "Patient/3", "2020-07-07", "EMER"),
        ).encode()
    ),
    "Encounter.002.ndjson": "",
    "MedicationRequest.000.ndjson": lines(
        "MedicationRequest",
        request("1", "2020-05-17", medicationCodeableConcept=coded("314076", "Lisinopril 10 MG")),
        request("1", "2019-02-02", "cancelled", medicationCodeableConcept=coded("Lisinopril")),
        request("2", "2020-01-01", medicationReference={"reference": "Medication/m"}),
    ),
    "Medication.000.ndjson": lines("Medication", {"id": "m", "code": {"text": "Lisinopril 5 MG"}}),
    "Condition.000.ndjson": lines(
        "Condition",
        condition("4", "1", "a", "38341003", "I10"),
        condition("5", "2", "f", "59621000"),
        condition("6", "2", "g", "84114007", "I50.9"),
        condition("7", "3", "i", "J18"),
    ),
}


@pytest.fixture
def export(tmp_path):
    return in_folder(tmp_path, EXPORT)


def test_the_manuals_extract(export):
    cohort = perr.extract(EXTRACT, export)
    assert follow_up(cohort) == {
        "1": ("2019-01-10", "2021-06-01", "2020-05-17"),
        "2": ("2019-05-05", "2020-09-30", "NaT"),
    }
    assert events(cohort) == [("1", "2020-02-14"), ("2", "2020-09-29")]
    assert flow(cohort) == [("not_in_population", 3, 2)]
    assert warnings(cohort)["unknown_patients_ignored"].count == 1
    assert not [code for code in warnings(cohort) if code.startswith("table_")]


def test_references_link_tables_in_either_direction(export):
    by_reason = {"linked": TO_CONDITIONS["linked"] | {"on": ["reasonReference.reference", "id"]}}
    by_patient = {"linked": by_reason["linked"] | {"id": "subject.reference"}}
    for link in (TO_CONDITIONS, by_reason, by_patient):
        assert events(perr.extract(changed(EXTRACT, events=link), export)) == [("2", "2020-09-29")]
    cohort = perr.extract(changed(EXTRACT, treatment=TO_MEDICATIONS | {"where": None}), export)
    assert [start for *_, start in follow_up(cohort).values()] == ["NaT", "2020-01-01"]


@pytest.mark.parametrize(
    ("where", "patients"),
    [
        ({"code.coding.code": {"in": ["I10", "J18"]}}, ["1", "3"]),
        ({"code.coding.code": {"starts_with": "I"}}, ["1", "2"]),
        ({"code.coding.code": {"not_in": ["I10", "J18"]}}, ["1", "2"]),
        ({"code.coding.code": {"not_in": ["I10", "38341003"]}}, ["2", "3"]),
        ({"code.coding[1].code": {"in": [None]}}, ["2", "3"]),
        ({"code.coding[0].code": {"in": ["I10", "J18"]}}, ["3"]),
    ],
)
def test_a_test_passes_if_any_element_does(export, where, patients):
    assert perr.extract(changed(EXTRACT, population={"where": where}), export).ids.to_pylist() == patients


def test_a_row_that_not_in_keeps_for_its_other_values_brings_a_warning(export):
    def warned(*codes):
        extract = changed(EXTRACT, population={"where": {"code.coding.code": {"not_in": codes}}})
        return warnings(perr.extract(extract, export)).get("extract_list_kept")

    assert (warned("I10").count, warned("I10", "38341003")) == (1, None)


def test_a_range_takes_each_element_by_itself(export):
    subject = {"subject": {"reference": "Patient/1"}, "at": "2020-01-01"}
    doses = [[1, 20], [1, 7.5], [], [8]]
    (export / "Dose.ndjson").write_text(lines("Dose", *(subject | {"mg": each} for each in doses)))
    part = {"table": "Dose", "time": "at", "end": None, "where": {"mg": {"min": 5, "max": 10}}}
    assert perr.extract(changed(EXTRACT, events=part), export).event_count == 2


def test_a_covariate_with_several_values_is_refused_and_an_index_mends_it(export):
    found = problems(perr.extract, changed(EXTRACT, patients={"covariates": ["address.state"]}), export)
    assert_problems(found, {f"{export}/Patient.000.ndjson, row 1, column address.state": "`address[0].state`"})
    cohort = perr.extract(changed(EXTRACT, patients={"covariates": ["address[0].state"]}), export)
    assert cohort.covariates["address[0].state"].to_pylist() == ["NJ", None]


@pytest.mark.parametrize(("part", "field"), [("events", "time"), ("treatment", "time")])
def test_a_path_that_no_part_holds_is_refused_with_the_nearest(export, part, field):
    found = problems(perr.extract, changed(EXTRACT, **{part: {field: EXTRACT[part][field] + "ed"}}), export)
    assert_problems(found, {f"extract.{part}.{field}": f"`{EXTRACT[part][field]}`"})


def test_a_preview_joins_the_parts_and_guesses_the_paths():
    found = preview_zip(source("export.zip", zipped(EXPORT)), FileFormat(), Limits())
    tables = {table.name: table for table in found.tables}
    assert (found.parts["patients"], found.parts["events"], found.unread) == ("Patient", "Encounter", [])
    assert (tables["Encounter"].rows, tables["Encounter"].kind) == (9, "jsonl")
    guesses = {"id": "subject.reference", "time": "period.start", "end": "period.end", "category": "class.code"}
    assert tables["Encounter"].suggested.items() >= guesses.items()
    assert tables["Patient"].suggested["death_time"] == "deceasedDateTime"
    (states,) = [column for column in tables["Patient"].columns if column.header == "address.state"]
    assert (states.filled, [each.value for each in states.common]) == (1, ["NJ", "NY"])
    assert "NJ; NY" in tables["Patient"].first_rows[0]


def test_a_public_export_gives_what_pandas_does():
    sample = public_path("fhir-bulk")

    def frame(name):
        with gzip.open(sample / f"{name}.000.ndjson.gz", "rt") as file:
            return pd.json_normalize([json.loads(line) for line in file])

    def rows(chosen, time):
        return sorted(zip(chosen["subject.reference"].str[len("Patient/") :], chosen[time].str[:10], strict=True))

    def has(codes):
        return lambda concepts: (
            isinstance(concepts, list)
            and any(coding["code"] in codes for concept in concepts for coding in concept["coding"])
        )

    visits, requests = frame("Encounter"), frame("MedicationRequest")
    coding = requests["medicationCodeableConcept.coding"]
    chosen = requests[coding.map(lambda each: any("lisinopril" in one["display"].lower() for one in each))]
    starts = dict(reversed(rows(chosen, "authoredOn")))
    prescribing = visits[("Encounter/" + visits["id"]).isin(chosen["encounter.reference"])]
    link = {"table": "MedicationRequest", "on": ["id", "encounter.reference"]}
    link["where"] = {"medicationCodeableConcept.coding.display": {"contains": "lisinopril"}}
    whole = changed(
        EXTRACT, population=None, observation=None, format=None, period={"from": "1900-01-01", "to": "2030-01-01"}
    )
    reason, kinds = {"reasonCode.coding.code": {"in": ["46177005"]}}, ["185349003", "162673000"]
    questions = [
        ({"end": None}, visits[visits["class.code"] == "EMER"]),
        ({"where": reason}, visits[visits["reasonCode"].map(has(["46177005"]))]),
        ({"where": {"type.coding.code": {"in": kinds}}}, visits[visits["type"].map(has(kinds))]),
        ({"where": None, "linked": link}, prescribing),
    ]
    assert (len(questions[0][1]), min(len(each) for _, each in questions) > 5, len(starts) > 1) == (23, True, True)
    for part, expected in questions:
        cohort = perr.extract(changed(whole, events=part), sample)
        assert (cohort.patient_count, sorted(events(cohort))) == (13, rows(expected, "period.start"))
        assert {id: start for id, (*_, start) in follow_up(cohort).items() if start != "NaT"} == starts
