"""No id, name or free text of a `where` reaches a cohort's description, its warnings or an error."""

import pandas as pd
import pytest

import perr
from perr.result import Notice
from perr.result.identifying_values import screened_by_headers
from tests.inputs.extracts.hospital import in_folder, in_postgres, in_sqlite
from tests.inputs.loading import problems, warnings

ROWS = range(200)
# The headers `a` to `d` say nothing, so only their values can tell.
COLUMNS = {
    "nhs_number": [str(4_857_773_000 + k) for k in ROWS],
    "Surname": [f"Smith{'abcd'[k % 4]}" for k in ROWS],
    "note": ["seen again" if k else "lives at the lighthouse" for k in ROWS],
    "a": [f"X{7_000 + k}" for k in ROWS],
    "b": [f"Okafor{k // 2}" for k in ROWS],
    "c": ["none" if k > 9 else f"keeps {k} bees" for k in ROWS],
    "code": [f"Z{k}" for k in ROWS],
    "drug": [("furosemide", "aspirin")[k % 2] if k > 60 else f"orphan{k}" for k in ROWS],
    "name": [("furosemide", "aspirin")[k % 2] for k in ROWS],
    "d": [("I50", "I21", "E11")[k % 3] for k in ROWS],
}


@pytest.fixture(scope="module", params=["folder", "sqlite", pytest.param("postgres", marks=pytest.mark.servers)])
def place(request, tmp_path_factory):
    tables = {"t": pd.DataFrame({"id": [f"p{k}" for k in ROWS], "day": 5} | COLUMNS).to_csv(index=False)}
    folder = tmp_path_factory.mktemp("identifying")
    if request.param == "postgres":
        return in_postgres(request.getfixturevalue("postgres").new_database(), tables)
    return in_folder(folder, tables) if request.param == "folder" else in_sqlite(folder / "a.db", tables)


def extract_with(part, where):
    rows = {"table": "t", "id": "id"}
    extract = {"patients": rows, "period": {"from": 0, "to": 9}}
    extract |= dict.fromkeys(("treatment", "events"), rows | {"time": "day"})
    return extract | {part: extract[part] | {"where": where}}


@pytest.mark.parametrize("part", ["patients", "events"])
@pytest.mark.parametrize("column", ["nhs_number", "Surname", "note", "a", "b", "c", "code"])
def test_a_column_that_tells_patients_apart_gives_only_counts(place, part, column):
    value = COLUMNS[column][0]
    cohort = perr.extract(extract_with(part, {column: {"not_in": [value, f"{value}-x", None]}}), place)
    assert cohort.extract[part]["where"] == {column: {"not_in": [None, "(2 values withheld)"]}}
    assert warnings(cohort)["extract_value_unmatched"].count == 1
    assert value not in str((cohort.extract, cohort.warnings, cohort.attrition, cohort.reading))
    found = problems(perr.extract, extract_with(part, {column: {"in": [f"{value}-x"]}}), place)
    assert list(found.values()) == ["matches no row of `t`"]


@pytest.mark.parametrize("column", ["drug", "name", "d"])
def test_drugs_and_codes_stay(place, column):
    extract = extract_with("treatment", {column: {"in": [COLUMNS[column][0], "misspelt"]}})
    cohort = perr.extract(extract, place)
    assert cohort.extract == extract
    assert "`misspelt` chose no row" in warnings(cohort)["extract_value_unmatched"].message


def test_only_a_value_that_enough_patients_share_is_offered(place, monkeypatch):
    def offer(value):
        (detail,) = problems(perr.extract, extract_with("treatment", {"drug": {"in": [value]}}), place).values()
        return detail.partition("; ")[2]

    assert offer("asprin") == "the nearest value is `aspirin`"
    assert offer("orphan7x") == "the commonest values of `drug` are `aspirin`, `furosemide`"
    monkeypatch.setenv("PERR_MASK_BELOW", "100")
    assert offer("asprin") == ""


def test_a_bound_stays_unless_it_picks_out_a_patient(place):
    where = {"nhs_number": {"min": 4_857_773_001}, "day": {"min": 2}, "id": {"starts_with": "p1"}}
    assert perr.extract(extract_with("events", where), place).extract["events"]["where"] == {
        "nhs_number": {"min": "(1 value withheld)"},
        "day": {"min": 2},
        "id": {"starts_with": "(1 value withheld)"},
    }


def test_an_extract_that_is_copied_from_a_result_cannot_lose_its_opt_outs_in_silence(place):
    shown = perr.extract(extract_with("patients", {"a": {"not_in": ["X7001"]}}), place).extract
    assert "give the values themselves" in str(problems(perr.extract, shown, place))


def test_an_unscreened_extract_keeps_only_what_its_headers_vouch_for():
    private = ["nhs_number", "x1", "patientCode", "diagnosis_note", "drug_exposure_id", "description", "day"]
    public = ["drug_name", "ENCOUNTERCLASS", "ICD9_CODE", "CODE", "drug_concept_id"]
    where = {column: {"in": ["secret", 7]} for column in private} | {column: {"in": ["kept"]} for column in public}
    where |= {"DESCRIPTION": {"contains": "kept"}, "id": {"in": "(ids withheld)"}, "dose": {"min": 5}}
    notices = [
        Notice(
            code="extract_value_unmatched", message=f"In `extract.events.where.{column}.in`, `{value}` chose no row."
        )
        for column, value in (("x1", "secret"), ("CODE", "kept"))
    ]
    extract, (first, second) = screened_by_headers(extract_with("events", where), notices)
    assert extract["events"]["where"] == where | {column: {"in": "(2 values withheld)"} for column in private}
    assert first.message == "In `extract.events.where.x1.in`, some values chose no row. Check for a mistake."
    assert second == notices[1]
