"""From files to a report, in a real browser."""

import json
import zipfile

import pandas as pd
import pytest
from playwright.sync_api import expect

import perr
from tests.inputs.extracts.hospital import TABLES
from tests.support.deployment import embedded, finished, result_at, result_of, submit
from tests.support.requests import ENDLESS, cohort, omop_tables

QUICK = {"placebo_draws": 0, "bootstrap": 0}
MARKUP = "<img src=x onerror=alert(1)>\"'&amp;"


def write(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    return [folder / f"{name}.csv" for name in files]


def stored(api):
    (only,) = api.get("/v1/cohorts").json()["items"]
    return only


def assert_report_shows(report, result):
    for approach, hr in (
        ("paper", result["headline"]["hr"]),
        ("within_patient", result["estimates"]["within_patient"]["perr"]["hr"]),
    ):
        expect(report.locator(f"#answer-{approach} .figure")).to_contain_text(f"{hr:.2f} (")


def test_the_example_gives_a_report_in_one_click_with_no_keys(visit):
    with embedded() as service:
        user = visit(service)
        user.press("Try the example")
        assert_report_shows(user.report(), result_at(service.client, user.analysis))
        assert user.page.locator("iframe").bounding_box()["height"] > 3000
        assert user.page.get_by_role("button", name="Sign out").count() == 0
        assert user.storage() == {"local": {}, "session": {}, "cookies": "", "databases": [], "caches": []}


def test_raw_tables_give_the_apis_estimates(user, api, key, example):
    user.give(*sorted((example / "tables").iterdir()))
    emergencies = (pd.read_csv(example / "tables" / "encounters.csv")["class"] == "emergency").sum()
    expect(user.part("The event")).to_contain_text(f"emergency {emergencies:,} rows")
    expect(user.part("The patients")).to_contain_text("synthetic-")
    user.choose_the_examples_values()
    user.build()
    files = {name: (example / f"{name}.csv").read_bytes() for name in ("patients", "events")}
    ready = api.post("/v1/cohorts", files=files).json()
    period = [f"{day.day} {day:%b %Y}" for day in pd.to_datetime([ready["first_day"], ready["last_day"]])]
    assert user.facts == [*(f"{ready[name]:,}" for name in ("patients", "treated", "events")), " to ".join(period)]

    user.design()
    user.field("The treatment").fill("palliative care")
    user.field("The events").fill("emergency visits")
    user.field("cancer_type", "What to match on").check()
    user.field("Before treatment (days)").fill("150")
    user.field("After treatment (days)").fill("150")
    user.unfold("More choices")
    user.field("Gaps before treatment").fill("6")
    user.field("Width of each gap (days)").fill("7")
    user.press("Run the analysis")

    expected = result_of(api, {"cohort_id": ready["id"], "design": json.loads((example / "design.json").read_text())})
    assert_report_shows(user.report(), expected)
    user.sees("palliative care and emergency visits")
    user.unfold("Downloads")
    assert json.loads(user.saved("Every number (JSON)"))["estimates"] == expected["estimates"]
    for name, route in (
        ("Report (HTML)", "report"),
        ("Matched sets (CSV)", "matches.csv"),
        ("Figure (SVG)", "figures/forest.svg"),
    ):
        assert user.saved(name) == api.get(f"{user.analysis}/{route}").content
    assert user.storage() == {"local": {}, "session": {"perr.key": key}, "cookies": "", "databases": [], "caches": []}
    assert not [address for address in [*user.addresses, user.page.url] if key in address]


def test_a_bad_cell_is_pointed_at_and_what_was_entered_is_kept(user, api, tmp_path):
    patients = (
        "Study No,First seen,Last seen,Went on drug,sex\na,2020-01-01,{},2020-06-01,F\nb,2020-01-01,2020-12-01,,F\n"
    )
    files = write(tmp_path, people=patients.format("2020-13-45"), visits="Study No,Seen on\na,2020-02-02\n")
    user.give(*files)
    user.field("Table", "The patients").select_option(label="people.csv")
    user.field("Last day observed").select_option(label="Last seen")
    user.field("Start of treatment").select_option(label="Went on drug")
    user.press("Build the cohort")
    expect(user.problem).to_contain_text("people.csv, row 2, column Last seen")
    expect(user.problem).to_be_focused()
    assert user.page.locator(".faulty").all_inner_texts() == ["Last seen", "2020-13-45"]
    assert api.get("/v1/cohorts").json()["items"] == []

    user.choose_files(*write(tmp_path, people=patients.format("2020-12-31")))
    expect(user.part("The patients")).to_contain_text("2020-12-31")
    expect(user.field("Start of treatment")).to_have_value("Went on drug")
    user.build()
    assert user.facts == ["2", "1", "1", "1 Jan 2020 to 31 Dec 2020"]
    user.follow("New analysis")
    expect(user.button("Try the example")).to_be_visible()
    assert api.get("/v1/cohorts").json()["items"] == []


def test_a_file_that_is_no_table_is_named_and_files_may_come_one_at_a_time(user, tmp_path):
    (tmp_path / "notes.pdf").write_bytes(b"%PDF-1.7")
    user.choose_files(tmp_path / "notes.pdf")
    expect(user.problem).to_contain_text("notes.pdf: is a PDF document")
    first, *others = write(tmp_path, **TABLES)
    user.give(first)
    expect(user.page.locator(".caution")).to_contain_text("notes.pdf: is a PDF document")
    user.choose_files(*others)
    expect(user.field("These files are")).to_have_value("Raw tables")
    expect(user.field("Table", "The treatment")).to_have_value("medications.csv")


def test_files_can_be_dropped_and_without_spells_the_period_is_that_of_the_events(user, api):
    tables = {f"{name}.csv": text for name, text in TABLES.items() if name != "payer_transitions"}
    dragged = user.page.evaluate_handle(
        """tables => {
            const dragged = new DataTransfer();
            for (const [name, text] of Object.entries(tables)) dragged.items.add(new File([text], name));
            return dragged;
        }""",
        tables,
    )
    user.page.get_by_text("or drop them here").dispatch_event("drop", {"dataTransfer": dragged})
    user.tick_value("The treatment", "Aspirin 81 MG")
    user.field("Choose rows by", "The event").select_option(label="Take every row")
    user.build()
    assert stored(api)["extract"]["period"] == {"from": "2019-03-01", "to": "2021-03-01"}
    assert stored(api)["events"] == 7


def test_errors_lead_to_the_control_that_mends_them(user, tmp_path):
    user.give(
        *write(
            tmp_path,
            patients="id,entry,exit,treatment_start\na,01/02/2020,01/12/2020,01/06/2020\n",
            events="id,date\na,01/03/2020\n",
        )
    )
    user.press("Build the cohort")
    user.problem.get_by_role("button", name="Go to “Order of dates”").first.click()
    expect(user.field("Order of dates")).to_be_focused()
    user.field("Order of dates").select_option(label="Day first")
    user.field("First day observed").select_option(label="None")
    user.press("Build the cohort")
    expect(user.problem).to_contain_text("perr always reads a column entry as this")
    user.field("First day observed").select_option(label="entry")
    user.build()
    assert user.facts[-1] == "1 Feb 2020 to 1 Dec 2020"

    user.design()
    user.field("The treatment").fill("home care")
    user.field("Before treatment (days)").fill("half a year")
    user.press("Run the analysis")
    expect(user.problem).to_contain_text("Before treatment (days): must be a number")
    expect(user.field("Before treatment (days)")).to_have_attribute("aria-invalid", "true")
    user.field("Before treatment (days)").fill("0")
    user.press("Run the analysis")
    expect(user.problem).to_contain_text("Before treatment (days): must be more than 0")
    user.field("Before treatment (days)").fill("")
    user.press("Run the analysis")
    expect(user.problem).to_contain_text("Every eligible patient is treated")
    user.press("Run again with changes")
    expect(user.field("The treatment")).to_have_value("home care")


def test_a_zip_shaped_like_syntheas_needs_only_its_values_and_its_last_day(user, api, tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        for name, text in TABLES.items():
            archive.writestr(f"csv/{name}.csv", text.replace("2022-06-30", ""))  # A spell is still open.
    user.give(tmp_path / "export.zip")
    user.press("Build the cohort")
    expect(user.problem).to_contain_text("Values that are the treatment: tick at least one value")
    user.field("Find values", "The treatment").fill("lisinopril")
    user.field("Take every value that contains this text", "The treatment").check()
    expect(user.part("The treatment")).to_contain_text("Chosen: 3 values, in 4 rows.")
    user.part("The event").get_by_role("checkbox", name="emergency 5 rows").check()  # In three spellings
    user.press("Build the cohort")
    expect(user.problem).to_contain_text("The study period › To: is needed")
    user.field("To").press_sequentially("12")
    user.press("Build the cohort")
    expect(user.problem).to_contain_text("To: is not a whole date")
    user.field("To").fill("2021-12-31")
    user.build()
    extract = {
        "patients": {"table": "patients", "id": "Id", "birth_date": "BIRTHDATE", "death_time": "DEATHDATE"},
        "period": {"to": "2021-12-31"},
        "observation": {"table": "payer_transitions", "id": "PATIENT", "entry": "START_DATE", "exit": "END_DATE"},
        "treatment": {
            "table": "medications",
            "id": "PATIENT",
            "time": "START",
            "where": {"DESCRIPTION": {"contains": "lisinopril"}},
        },
        "events": {
            "table": "encounters",
            "id": "PATIENT",
            "time": "START",
            "end": "STOP",
            "where": {"ENCOUNTERCLASS": {"in": ["emergency"]}},
        },
    }
    assert stored(api)["sha256"] == perr.extract(extract, tmp_path / "export.zip").sha256
    for warning in stored(api)["warnings"]:
        expect(user.page.locator(".caution")).to_contain_text(warning["message"].replace("`", ""))
    expect(user.part("Patients left out")).to_contain_text("Had no record of being under observation")
    user.design()
    expect(user.field("No new event can happen until an event has ended")).to_be_checked()


def test_omop_tables_use_the_death_table(user, api, tmp_path):
    patients = [
        {"id": number, "entry": "2020-01-01", "exit": "2020-12-01", "treatment_start": start, "events": ["2020-03-01"]}
        for number, start in ((1, "2020-06-01"), (2, None))
    ]
    tables = {name: text for name, (_, text) in omop_tables({"patients": patients}).items()}
    user.give(*write(tmp_path, **tables, death="person_id,death_date\n1,2020-08-01\n2,2020-09-01\n"))
    for part, cohort_id in (("The treatment", "1"), ("The event", "2")):
        user.field("Table", part).select_option(label="cohort.csv")
        user.tick_value(part, cohort_id)
    user.build()
    assert user.facts == ["2", "1", "2", "1 Jan 2020 to 1 Sept 2020"]
    assert stored(api)["extract"] == {"omop": {"treatment": {"cohort_id": 1}, "outcome": {"cohort_id": 2}}}


@pytest.mark.parametrize("shape", ["workbook", "long table"])
def test_a_ready_cohort_in_one_file_is_that_of_two(user, api, tmp_path, shape):
    patients = pd.DataFrame({"id": ["a", "b"], "exit": [300, 200], "treatment_start": [100, None], "sex": ["F", "M"]})
    events = pd.DataFrame({"id": ["a", "a", "b"], "time": [20, 120, 30]})
    path = tmp_path / ("cohort.xlsx" if shape == "workbook" else "cohort.csv")
    if shape == "workbook":
        with pd.ExcelWriter(path) as workbook:
            events.to_excel(workbook, sheet_name="Sheet1", index=False)
            patients.to_excel(workbook, sheet_name="Sheet2", index=False)
    else:
        patients.merge(events).to_csv(path, index=False)
    user.give(path)
    user.field("sex").check()
    user.build()
    assert stored(api)["sha256"] == perr.read_cohort(patients, events).sha256
    user.design()
    user.field("The times in the files count").select_option(label="Weeks")
    expect(user.field("Before treatment (weeks)")).to_be_visible()


def test_intervals_with_the_headers_of_stays_are_read_as_a_plain_upload_reads_them(user, api, tmp_path):
    files = write(
        tmp_path,
        patients="id,entry,exit,treatment_start\na,2020-01-01,2020-12-31,2020-06-01\n",
        events="id,start_date,end_date,status\na,2020-01-01,2020-03-01,1\na,2020-03-01,2020-12-31,0\n",
    )
    user.give(*files)
    user.build()
    assert (stored(api)["events"], stored(api)["sha256"]) == (1, perr.read_cohort(*files).sha256)


def test_a_job_shows_its_progress_and_can_be_cancelled(user, api, deployed_service):
    location = submit(api, {"cohort": cohort(), "design": QUICK | ENDLESS})
    user.page.goto(f"{deployed_service.url}/#{location.removeprefix('/v1')}")
    expect(user.page.get_by_role("status").first).to_have_text("Drawing bootstrap samples…")
    user.press("Cancel the analysis")
    expect(user.page.get_by_text("This analysis was cancelled.")).to_be_visible()
    assert api.get(location).json()["status"] == "cancelled"


def test_running_again_changes_only_what_was_changed(user, api):
    covariate = next(iter(cohort()["patients"][0]["covariates"]))
    design = QUICK | {"matching": {"exact": [covariate], "repeats": 2}, "ties": "efron", "risk_set": None}
    design |= {"time_unit": "hours", "prior_window": 4000, "edt": {"alpha": 0.01, "gap_width": 10}}
    first = finished(api, submit(api, {"cohort": cohort(), "design": design, "label": " nightly "}))
    user.follow("History")
    user.follow("Run again with changes")
    user.field("After treatment (hours)").fill("90")
    user.press("Run the analysis")
    second = finished(api, user.analysis)
    assert second["design"] == first["design"] | {"post_window": 90}
    assert (second["label"], second["cohort_id"]) == (first["label"], first["cohort_id"])

    user.press("History of this label")
    expect(user.page.locator(".runs li")).to_have_count(2)
    for row, job in zip(user.page.locator(".runs li").all(), (second, first), strict=True):
        expect(row).to_contain_text(f"{result_at(api, '/v1/analyses/' + job['id'])['headline']['hr']:.2f} (")
    expect(user.page.locator(".runs li").first).to_contain_text("Changed: the window after treatment")
    expect(user.page.locator(".trend > svg line.paper")).to_have_count(2)

    user.page.locator(".runs a").first.click()
    user.unfold("Downloads")
    user.delete_patient_data()
    assert api.get("/v1/cohorts").json()["items"] == []
    user.press("Run again with changes")
    expect(user.page.locator(".caution")).to_contain_text("Give its files again")


def test_markup_in_labels_columns_and_values_stays_text(user, api, example, tmp_path):
    for path in (example / "tables").iterdir():
        table = pd.read_csv(path).rename(columns={"cancer_type": MARKUP, "class": "__proto__"})
        table.replace({"emergency": f"<b>{MARKUP}", "lung": "<script>alert(1)</script>"}).to_csv(
            tmp_path / path.name, index=False
        )

    def is_text():
        expect(user.page.locator("main")).to_contain_text("<img")
        assert user.page.locator("main :is(img, b, script)").count() == 0

    user.page.on("dialog", lambda dialog: user.faults.append(dialog.message))
    user.give(*tmp_path.iterdir())
    is_text()
    user.tick_value("The treatment", "Palliative care clinic")
    user.tick_value("The event", f"<b>{MARKUP}")
    user.build()
    is_text()
    assert stored(api)["extract"]["events"]["where"] == {"__proto__": {"in": [f"<b>{MARKUP}"]}}
    user.design()
    user.field("Label").fill(MARKUP)
    user.part("Subgroups").get_by_label("<img").check()
    is_text()
    user.press("Run the analysis")
    report = user.report()
    expect(report.locator("#study")).to_contain_text(MARKUP)
    expect(report.locator("#subgroup-levels")).to_contain_text("<script>alert(1)</script>")
    assert report.locator("img, script").count() == 0
    user.follow("History")
    user.follow(MARKUP)
    user.sees(MARKUP)
    is_text()
    refusal = "() => { try { document.body.innerHTML = '<i>' } catch (error) { return error.name } }"
    assert user.page.evaluate(refusal) == "TypeError"
    assert "Trusted" in user.faults.pop()
