"""What was entered is neither lost nor changed in silence."""

import shutil
import zipfile

import pandas as pd
from playwright.sync_api import expect

from tests.api.web import two_drugs
from tests.support.deployment import finished, submit
from tests.support.requests import cohort

QUICK = {"placebo_draws": 0, "bootstrap": 0}
NAMES = {"treatment_name": "home care", "outcome_name": "falls"}


def stored(api):
    return api.get("/v1/cohorts").json()["items"]


def ready_files(folder, events="id,time\na,20\n"):
    folder.mkdir(exist_ok=True)
    (folder / "patients.csv").write_text("id,exit,treatment_start\na,300,100\nb,300,\n")
    (folder / "events.csv").write_text(events)
    return folder / "patients.csv", folder / "events.csv"


def test_only_an_automatic_label_follows_new_names(user, api):
    for label, expected in (("home care and falls", "home care and fractures"), ("mine", "mine"), (None, None)):
        user.run_again(finished(api, submit(api, {"cohort": cohort(20), "design": QUICK | NAMES, "label": label})))
        user.field("The events").fill("fractures")
        expect(user.field("Label")).to_have_value(expected or "")
        user.press("Run the analysis")
        assert api.get(user.analysis).json()["label"] == expected


def test_a_column_that_the_new_files_lack_stays_until_it_is_unticked(user, api, tmp_path):
    patients = [each | {"covariates": {"Ward": "a"}} for each in cohort(20)["patients"]]
    job = finished(api, submit(api, {"cohort": {"patients": patients}, "design": {"matching": {"exact": ["Ward"]}}}))
    api.delete(f"/v1/cohorts/{job['cohort_id']}")
    user.run_again(job)
    user.give(*ready_files(tmp_path))
    user.build()
    user.design()
    expect(user.page.locator(".caution")).to_contain_text("The design names what this cohort lacks: ward.")
    user.press("Run the analysis")
    expect(user.problem).to_contain_text("What to match on: The cohort has no covariate named ward")
    user.keep_screenshots("lacking")
    user.field("ward (not in this cohort)").uncheck()
    user.press("Run the analysis")
    assert api.get(user.analysis).json()["design"]["matching"]["exact"] == []


def test_a_draft_is_lost_to_a_reload_or_to_running_again_only_after_a_question(user, api, tmp_path):
    job = finished(api, submit(api, {"cohort": cohort(20), "design": QUICK}))
    asked, answers = [], ["dismiss", "dismiss", "accept"]
    user.page.on("dialog", lambda dialog: (asked.append(dialog.type), getattr(dialog, answers.pop(0))()))
    user.give(*ready_files(tmp_path))
    user.build()
    with user.page.expect_event("dialog"):
        user.page.evaluate("() => location.reload()")
    user.sees("Check what was read")
    user.run_again(job)
    user.sees("Analysis")
    assert len(stored(api)) == 2
    user.press("Run again with changes")
    user.sees("Choose the design")
    assert len(stored(api)) == 1
    user.page.reload()  # Nothing has been entered since.
    assert asked == ["beforeunload", "confirm", "confirm"]


def test_a_mended_file_under_a_new_name_keeps_its_ticks_and_columns(user, api, tmp_path):
    user.give(*two_drugs.write_tables(tmp_path))
    user.tick_value("The treatment", "torsemide")
    user.choose("Table", "stays.csv", "The event")
    user.choose("End", "None", "The event")
    user.unfold("Add or replace files")
    user.press("Remove prescriptions.csv")
    expect(user.field("Table", "The treatment")).to_have_value("prescriptions (not found)")
    user.press("Build the cohort")
    expect(user.problem).to_contain_text("The treatment › Table: is no longer there")

    user.choose_files((tmp_path / "prescriptions.csv").rename(tmp_path / "mended.csv"))
    expect(user.part("The treatment")).to_contain_text("mended.csv has taken the place of prescriptions.csv")
    user.choose_files(shutil.copy(tmp_path / "stays.csv", tmp_path / "final.csv"))
    user.press("Use final.csv instead")
    user.build()
    extract = stored(api)[0]["extract"]
    assert extract["treatment"] == two_drugs.rows("mended", where={"drug": {"in": ["torsemide"]}})
    assert extract["events"] == two_drugs.rows("final")


def test_a_file_that_is_replaced_during_a_build_is_not_used(user, api, tmp_path):
    user.give(*ready_files(tmp_path / "old"))
    held = []
    user.page.route("**/v1/cohorts", lambda route: held.append(route), times=1)
    with user.page.expect_request("**/v1/cohorts"):
        user.press("Build the cohort")
    user.choose_files(ready_files(tmp_path / "new", "id,time\na,20\nb,30\n")[1])
    held[0].continue_()
    expect(user.page.locator(".caution")).to_contain_text("The files changed while the cohort was being built")
    assert stored(api) == []
    user.build()
    assert stored(api)[0]["events"] == 2


def test_a_zip_that_was_removed_is_not_used_and_contains_keeps_earlier_ticks(user, api, tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        for path in two_drugs.write_tables(tmp_path):
            archive.write(path, path.name)
    user.give(tmp_path / "export.zip")
    user.tick_value("The treatment", "torsemide")
    user.field("Find values", "The treatment").fill("furo")
    user.field("Take every value that contains this text", "The treatment").check()
    expect(user.part("The treatment")).to_contain_text("Chosen: 2 values")
    expect(user.part("The treatment")).to_contain_text("That includes your earlier torsemide.")
    user.build()
    assert stored(api)[0]["treated"] == two_drugs.SIZE

    user.press("Change the columns")
    user.unfold("Add or replace files")
    with user.page.expect_response(lambda answer: answer.request.method == "DELETE"):
        user.press("Remove export.zip")
    for step in ("columns", "design"):
        user.page.wait_for_url("**/#/")
        user.page.evaluate("step => { location.hash = `#/${step}` }", step)
    expect(user.button("Try the example")).to_be_visible()
    assert (stored(api), user.button("Go on with these files").count()) == ([], 0)


def test_a_bad_cell_of_a_workbook_is_marked_on_its_own_sheet(user, tmp_path):
    with pd.ExcelWriter(tmp_path / "cohort.xlsx") as workbook:
        patients = {"id": ["a", "b"], "exit": [300, 200], "treatment_start": [100, None]}
        pd.DataFrame(patients).to_excel(workbook, sheet_name="People", index=False)
        pd.DataFrame({"id": ["a", "c"], "time": [20, 30]}).to_excel(workbook, sheet_name="Visits", index=False)
    user.give(tmp_path / "cohort.xlsx")
    user.press("Build the cohort")
    expect(user.problem).to_contain_text("cohort.xlsx, sheet Visits, row 3, column id")
    assert user.page.locator(".faulty").all_inner_texts() == ["id", "c"]
