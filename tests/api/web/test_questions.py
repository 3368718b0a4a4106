"""Studies that go beyond the simple one, from raw tables, OMOP, a ready-made cohort and a source."""

import json

import pandas as pd
import pytest
from playwright.sync_api import expect

import perr
from tests.api.web import two_drugs
from tests.api.web.two_drugs import DESIGN, EXTRACT, rows
from tests.support.deployment import finished, result_at, result_of, submit

COMPARATOR, STOPS = "Is there another treatment to compare with?", "Does treatment stop?"
SIGNALS, OUTCOMES = "What else brings on treatment?", "Are there more outcomes?"
COSTS, CONTROLS = "Do costs or days in hospital matter too?", "Are there outcomes that the treatment cannot affect?"
QUICK = {"placebo_draws": 0, "bootstrap": 0}


@pytest.fixture
def tenant(named_tenant):
    return named_tenant


def extracted(api, extract, files):
    parts = {path.stem: (path.name, path.read_bytes()) for path in files}
    return api.post("/v1/cohorts/extract", files=parts, data={"extract": json.dumps(extract)}).raise_for_status().json()


def newest_cohort(api):
    return api.get("/v1/cohorts").json()["items"][0]


def add_stream(user, question, button, legend, table, name=None):
    user.unfold(question)
    user.press(button)
    if name:
        user.field("Name", legend).fill(name)
    user.choose("Table", table, legend)


def test_two_drugs_that_stop_with_more_outcomes_and_costs_give_the_apis_figures(user, api, tmp_path):
    files = two_drugs.write_tables(tmp_path)
    user.give(*files)
    assert user.page.locator(".question[open]").count() == 0
    user.tick_value("The treatment", "torsemide")
    for bound, day in EXTRACT["period"].items():
        user.field(bound.capitalize()).fill(day)
    user.unfold(COMPARATOR)
    user.choose("Table", "prescriptions.csv", "The other treatment")
    user.tick_value("The other treatment", "furosemide")
    user.unfold(STOPS)
    for legend in ("Each row of the treatment", "Each row of the other treatment"):
        user.choose("Or days of supply", "supply", legend)
    user.field("Longest gap that does not end it (days)").fill("14")
    add_stream(user, SIGNALS, "Add such records", "Signal 1", "other.csv", "echo")
    user.tick_value("Signal 1", "low ejection fraction")
    add_stream(user, OUTCOMES, "Add an outcome", "Outcome 1", "stays.csv", "Echo")
    user.choose("Amount", "cost", "Outcome 1")
    user.unfold(COSTS)
    user.question(COSTS).get_by_label("Amount").select_option(label="cost")
    add_stream(user, CONTROLS, "Add negative controls", "Negative control 1", "other.csv")
    for kind in two_drugs.CONTROLS:
        user.tick_value("Negative control 1", kind)
    user.press("Build the cohort")
    expect(user.problem).to_contain_text("Outcome 1: the name Echo is taken")
    user.field("Name", "Outcome 1").fill("admissions")
    user.keep_screenshots("questions-columns")
    user.build()
    assert newest_cohort(api)["extract"] == EXTRACT
    expect(user.part("Other records")).to_contain_text(f"admissions{len(two_drugs.tables()['stays']):,}")
    user.keep_screenshots("questions-cohort")

    user.design()
    user.field("The treatment").fill("torsemide")
    user.field("The events").fill("emergency visits")
    user.field("Name of the other treatment").fill("furosemide")
    user.field("Go on for this long afterwards (days)").fill("30")
    user.field("Called", "For the events, compare").fill("cost in euros")
    user.field("Its days, from start to end", "For admissions, compare").check()
    user.part("For admissions, compare").get_by_placeholder("bed-days").fill("bed-days")
    user.keep_screenshots("questions-design")
    user.press("Run the analysis")
    user.sees("torsemide versus furosemide and emergency visits")

    expected = result_of(api, {"cohort_id": extracted(api, EXTRACT, files)["id"], "design": DESIGN})
    result = result_at(api, user.analysis)
    for part in ("estimates", "outcomes", "recommendation"):
        assert result[part] == expected[part]
    assert result["provenance"]["design"] == expected["provenance"]["design"]
    admissions = [each for each in expected["outcomes"] if each["name"] == "admissions"]
    amounts = [expected["estimates"]["within_patient"]["amount"], *(each["amount"] for each in admissions)]
    for estimate in (admissions[0]["within_patient"], *(amount["ratio"] for amount in amounts)):
        expect(user.report().locator("#outcome-table")).to_contain_text(f"{estimate['hr']:.2f} (")


def test_what_has_no_control_survives_running_again_on_new_files(user, api, tmp_path):
    files = two_drugs.write_tables(tmp_path)
    drug = {"drug": {"in": ["Torsemide"]}, "supply": {"min": 1}}
    extract = EXTRACT | {
        "look_back": 20,
        "treatment": EXTRACT["treatment"] | {"table": "PRESCRIPTIONS", "where": drug},
        "comparator": [
            EXTRACT["comparator"],
            rows("other", end="date", where={"kind": {"not_in": [None]}, "date": {"min": "2021-06-01"}}),
        ],
        "events": EXTRACT["events"] | {"merge_within": 1},
        "exclude": rows("stays"),
        "streams": EXTRACT["streams"] | {"echo": rows("other", where={"kind": {"starts_with": "low"}})},
        "format": {"date_order": "ymd", "missing": ["n, a"]},
    }
    design = DESIGN | {"ties": "efron", "negative_controls": [{"name": "eye_test", "not_at_risk": {"after_events": 3}}]}
    cohort = extracted(api, extract, files)
    first = finished(api, submit(api, {"cohort_id": cohort["id"], "design": design}))
    api.delete(f"/v1/cohorts/{cohort['id']}")
    user.run_again(first)
    expect(user.page.locator(".caution")).to_contain_text("its design and its columns are kept")
    user.give(*files)
    expect(user.page.locator(".kept").first).to_contain_text("events.merge_within")
    user.keep_screenshots("again-columns")
    user.choose("Table", "prescriptions.csv", "The other treatment")
    user.tick_value("The other treatment", "furosemide")
    user.press("Build the cohort")
    expect(user.problem).to_contain_text("The other treatment: is also given in the field for JSON")
    user.choose("Table", "As in the field for JSON", "The other treatment")
    user.build()
    assert newest_cohort(api)["sha256"] == cohort["sha256"]
    user.design()
    expect(user.page.locator(".kept")).to_contain_text("ties")
    user.keep_screenshots("again-design")
    user.press("Run the analysis")
    second = finished(api, user.analysis)
    assert (second["design"], second["label"]) == (first["design"], None)


def test_a_ready_cohort_sends_its_streams_and_its_optional_columns(user, api, tmp_path):
    texts = {
        "patients": "id,exit,treatment_start,quit,rival,rival_quit\na,300,100,150,,\nb,300,,,120,200\n",
        "events": "id,time,seizures,price\na,20,3,10\nb,30,1,20\n",
        "streams": "id,stream,time,end,paid\na,stays,40,44,500\nb,stays,50,51,70\n",
    }
    files = [tmp_path / f"{name}.csv" for name in texts]
    for path in files:
        path.write_text(texts[path.stem])
    user.give(*files)
    user.choose("Number of events", "seizures", "The events")
    for question in (COMPARATOR, STOPS, COSTS):
        user.unfold(question)
    user.choose("Start of the other treatment", "rival")
    user.choose("Last day of treatment", "quit")
    user.choose("Last day of the other treatment", "rival_quit")
    user.question(COSTS).get_by_label("Amount").select_option(label="price")
    user.choose("Amount", "paid", "The other records")
    user.keep_screenshots("questions-ready")
    user.build()
    names = {"quit": "treatment_end", "rival": "comparator_start", "rival_quit": "comparator_end", "seizures": "count"}
    plain = [pd.read_csv(path).rename(columns=names | {"price": "amount", "paid": "amount"}) for path in files]
    expected, stored = perr.read_cohort(*plain[:2], streams=plain[2]), newest_cohort(api)
    assert (stored["events"], stored["optional_fields"]) == (4, expected.optional_fields)
    assert stored["stream_fields"] == {"stays": ["ends", "amounts"]}

    user.design()
    user.field("The events").fill("seizures")
    design = user.design_to_send()
    assert (design["compare_with"], design["on_treatment"], design["amount"]) == ("comparator", {}, "given")
    user.unfold(OUTCOMES)
    user.choose("The main outcome", "stays")
    user.field("events", "Other outcomes").check()
    design = user.design_to_send()
    assert (design["outcome"], design["outcome_name"], design["not_at_risk"]) == (
        "stays",
        "stays",
        {"during_events": True},
    )
    assert ("amount" in design, design["other_outcomes"]) == (False, [{"name": "events", "amount": "given"}])


def test_omop_takes_a_comparator_and_streams_by_their_ids_and_keeps_them(user, api, tmp_path):
    texts = {
        "person": "person_id,gender_concept_id,year_of_birth\n1,8532,1950\n2,8532,1950\n",
        "observation_period": "person_id,observation_period_start_date,observation_period_end_date\n"
        "1,2020-01-01,2020-12-31\n2,2020-01-01,2020-12-31\n",
        "drug_exposure": "person_id,drug_concept_id,drug_exposure_start_date,drug_exposure_end_date\n"
        "1,11,2020-05-01,2020-06-01\n2,12,2020-05-01,2020-07-01\n",
        "visit_occurrence": "person_id,visit_concept_id,visit_start_date,visit_end_date\n"
        "1,9203,2020-02-01,2020-02-01\n2,9201,2020-03-01,2020-03-05\n2,9202,2020-04-01,2020-04-01\n",
    }
    for name, text in texts.items():
        (tmp_path / f"{name}.csv").write_text(text)
    user.give(*tmp_path.iterdir())
    user.tick_value("The treatment", "11")
    user.part("The event").get_by_role("checkbox", name="9203").check()
    user.unfold(COMPARATOR)
    user.choose("Table", "drug_exposure.csv", "The other treatment")
    user.tick_value("The other treatment", "12")
    add_stream(user, OUTCOMES, "Add an outcome", "Outcome 1", "visit_occurrence.csv", "admissions")
    user.field("Other ids", "Outcome 1").fill("9201")
    add_stream(user, CONTROLS, "Add negative controls", "Negative control 1", "visit_occurrence.csv")
    user.part("Negative control 1").get_by_role("checkbox", name="9202").check()
    user.keep_screenshots("questions-omop")
    user.build()
    stored = newest_cohort(api)
    assert stored["extract"]["omop"]["comparator"] == {"drug_concept_ids": [12]}
    assert stored["streams"] == {"admissions": 1, "outpatient_visit": 1}
    user.design()
    user.unfold(STOPS)
    user.field("End follow-up when treatment ends").check()
    user.press("Run the analysis")
    job = finished(api, user.analysis)
    design = job["design"]
    assert (design["compare_with"], design["on_treatment"]) == ("comparator", {"grace": 0})
    assert [design[role][0]["name"] for role in ("other_outcomes", "negative_controls")] == list(stored["streams"])

    user.page.reload()
    user.press("Run again with changes")
    user.follow("Columns")
    user.give(*tmp_path.iterdir())
    user.build()
    assert newest_cohort(api)["id"] != stored["id"]
    assert newest_cohort(api)["extract"] == stored["extract"]


def test_a_source_is_read_by_its_names_and_its_faults_lead_back_to_them(user, api, warehouse, example):
    user.keep_screenshots("start-with-a-source")
    user.press("Read warehouse")
    user.choose("The value", "Contains one of these", "The treatment")
    user.field("One on each line", "The treatment").fill("palliative")
    user.field("One on each line", "The event").fill("emergancy")
    user.field("Look-back (days)").fill("-1")
    assert "synthetic" not in user.page.content()
    user.design()
    user.press("Run the analysis")
    expect(user.page.locator(".problem")).to_contain_text("Look-back (days): must be greater than or equal to 0")
    user.field("Look-back (days)").fill("")
    user.design()
    assert user.page.locator(".problem").count() == 0
    user.unfold("More choices")
    for label in ("Placebo draws", "Bootstrap samples"):
        user.field(label).fill("0")
    user.keep_screenshots("source-design")
    user.press("Run the analysis")
    user.follow("The columns")
    expect(user.field("The value", "The event")).to_be_focused()
    user.keep_screenshots("source-columns")
    user.field("One on each line", "The event").fill("emergency")
    user.design()
    user.press("Run the analysis")
    first = finished(api, user.analysis)
    design = QUICK | {"matching": {"exact": ["sex"], "bands": {"age": 5}}}
    extract = warehouse | {"streams": None, "patients": warehouse["patients"] | {"covariates": ["sex"]}}
    expected = result_of(api, {"source": "warehouse", "extract": extract, "design": design})
    assert (first["source"], result_at(api, user.analysis)["estimates"]) == ("warehouse", expected["estimates"])

    user.page.reload()
    user.press("Run again with changes")
    user.field("Read “warehouse” again").check()
    assert user.request_to_send()["source"] == "warehouse"
    user.follow("Columns")
    expect(user.field("One on each line", "The treatment")).to_have_value("palliative")
    user.design()
    read = api.get(f"/v1/cohorts/{first['cohort_id']}").json()
    assert user.request_to_send()["extract"] == read["extract"]

    user.follow("Files")
    user.page.once("dialog", lambda dialog: dialog.accept())
    user.give(*(example / "tables").iterdir())
    expect(user.part("The treatment")).to_contain_text("Chosen: 2 values")
    expect(user.part("The event")).to_contain_text("Chosen: 1 value")
