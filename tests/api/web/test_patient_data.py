"""Patient data stays with its tenant, and its owner can see where it is held and delete it."""

from datetime import UTC, datetime

import pandas as pd
import pytest
from playwright.sync_api import expect

import perr
from perr.app.store.keys import revoke_key
from perr.app.store.tables import api_keys
from tests.support.deployment import finished, submit
from tests.support.requests import ENDLESS, cohort, store
from tests.support.servers import wait_until

QUICK = {"placebo_draws": 0, "bootstrap": 0}
HELD, NOT_HELD = "The server holds this analysis’s patient data", "The server holds no patient data for this analysis."


@pytest.fixture
def files(tmp_path):
    patients = pd.DataFrame(
        {
            "id": range(30),
            "Full name": [f"Surname-{number}" for number in range(30)],
            "born": [f"19{40 + number}-02-03" for number in range(30)],
            "left": 300,
            "treatment_start": [100, None] * 15,
            "treatment_end": [200, None] * 15,
            "sex": ["F", "F", "M"] * 10,
            "score": range(100, 130),
        }
    )
    patients.to_csv(tmp_path / "patients.csv", index=False)
    pd.DataFrame({"id": [0, 1], "time": [20, 30]}).to_csv(tmp_path / "events.csv", index=False)
    return [tmp_path / "patients.csv", tmp_path / "events.csv"]


def give(user, files):
    user.give(*files)
    user.field("Last day observed").select_option(label="left")


def open_analysis(user, service, location):
    user.page.goto(f"{service.url}/#{location.removeprefix('/v1')}")


def assert_starts_empty(user):
    expect(user.button("Try the example")).to_be_visible()
    assert user.page.get_by_text("patients.csv").count() == 0
    for step in ("columns", "cohort", "design"):
        user.page.evaluate("step => { location.hash = `#/${step}` }", step)
        user.page.wait_for_url("**/#/")
    assert "Surname" not in user.page.content()


@pytest.mark.parametrize("how", ["revoked", "expired"])
def test_another_tenant_starts_empty_after_a_key_has_ended(user, deployed_service, tenant, key, files, how):
    give(user, files)
    expect(user.page.locator("main")).to_contain_text("Surname-0")
    if how == "revoked":
        revoke_key(deployed_service.database, key)
        user.press("Build the cohort")
    else:
        with deployed_service.database.writing() as connection:
            connection.execute(api_keys.update().filter_by(tenant=tenant).values(expires_at=datetime.now(UTC)))
        user.page.evaluate("() => document.dispatchEvent(new Event('visibilitychange', {bubbles: true}))")
    user.sees("Sign in")
    assert "Surname" not in user.page.content()
    user.sign_in(deployed_service.new_key(f"{tenant}-other"))
    assert_starts_empty(user)


def test_signing_out_reaches_every_tab_even_one_that_was_elsewhere(visit, user, deployed_service, api, key, files):
    expect(user.button("Try the example")).to_be_visible()
    second, away = (visit(deployed_service, key, beside=user) for _ in range(2))
    give(second, files)
    second.build()
    expect(away.button("Try the example")).to_be_visible()
    away.page.goto(f"{deployed_service.url}/page/frame.html")

    user.sign_out()
    second.sees("Sign in")
    wait_until(lambda: api.get("/v1/cohorts").json()["items"] == [], "the second tab's unused cohort is deleted")
    away.page.go_back()
    away.sees("Sign in")
    assert key not in str([tab.storage() for tab in (user, second, away)])
    second.sign_in(key)
    assert_starts_empty(second)
    second.page.reload()
    expect(second.button("Try the example")).to_be_visible()


@pytest.mark.parametrize("status", ["succeeded", "failed", "cancelled"])
def test_every_ended_analysis_says_whether_its_data_are_held_and_deletes_them(user, deployed_service, api, status):
    patients = [each | {"treatment_start": None} if status == "failed" else each for each in cohort(200)["patients"]]
    design = QUICK | ENDLESS if status == "cancelled" else QUICK
    location = submit(api, {"cohort": {"patients": patients}, "design": design})
    if status == "cancelled":
        api.post(f"{location}/cancel")
    job = finished(api, location)
    assert job["status"] == status
    open_analysis(user, deployed_service, location)
    expect(user.page.get_by_text(HELD)).to_be_visible()
    patient_files = user.page.locator("button", has_text="(CSV)")
    assert patient_files.count() == 2 * (status == "succeeded")
    user.keep_screenshots(f"held-{status}")

    user.delete_patient_data()
    assert deployed_service.query("SELECT id FROM patient_data WHERE cohort_id = :id", id=job["cohort_id"]) == []
    assert patient_files.count() == 0
    user.page.reload()
    expect(user.page.get_by_text(NOT_HELD)).to_be_visible()
    assert patient_files.count() == user.button("Delete the patient data").count() == 0


def test_a_tenants_stored_cohorts_are_listed_and_can_be_deleted(user, deployed_service, api):
    store(deployed_service.client, cohort(7))  # Another tenant's
    for _ in range(50):
        store(api, cohort(2))
    analysed = finished(api, submit(api, {"cohort": cohort(200), "design": QUICK, "label": "heart failure"}))
    user.follow("Patient data")
    listed = user.page.locator(".cohorts li")
    expect(listed).to_have_count(50)
    user.press("Show older cohorts")
    expect(listed).to_have_count(51)
    expect(listed.first).to_contain_text("200 patients")
    expect(listed.first).to_contain_text("Its latest analysis is heart failure.")
    expect(listed.last).to_contain_text("No analysis uses it.")
    user.keep_screenshots("stored-cohorts")
    user.delete_patient_data(listed.first)
    left = [each["id"] for each in api.get("/v1/cohorts?limit=100").json()["items"]]
    assert (len(left), analysed["cohort_id"] in left) == (50, False)


def test_only_the_ticked_columns_of_a_ready_cohort_are_stored(user, api, files):
    give(user, files)
    ticks = user.part("Columns to keep, for matching and subgroups")
    assert ticks.locator("label").all_inner_texts() == ["Full name", "born", "sex", "score"]
    assert [box.is_checked() for box in ticks.get_by_role("checkbox").all()] == [False, False, True, False]
    user.field("score").check()
    user.keep_screenshots("columns-to-keep")
    user.build()
    (stored,) = api.get("/v1/cohorts").json()["items"]
    kept = pd.read_csv(files[0]).drop(columns=["Full name", "born"]).rename(columns={"left": "exit"})
    expected = perr.read_cohort(kept, files[1])
    assert {"sex", "score"} <= set(stored["covariates"]) == set(expected.covariate_kinds)
    assert "treatment_end" in stored["optional_fields"]


def test_a_long_table_keeps_its_flag_of_treatment_and_not_its_names(user, api, tmp_path):
    rows = [
        f"{name},{name}-surname,{day},{day + 10},{day // 10 % 2},{int(name == 'a' and day > 40)}"
        for name in "ab"
        for day in range(0, 100, 10)
    ]
    (tmp_path / "intervals.csv").write_text("\n".join(["id,name,tstart,tstop,status,treated", *rows]))
    user.give(tmp_path / "intervals.csv")
    user.field("These files are").select_option(label="A ready-made cohort")
    user.field("Last day observed").select_option(label="tstop")
    user.build()
    (stored,) = api.get("/v1/cohorts").json()["items"]
    assert (stored["treated"], stored["events"], stored["covariates"]) == (1, 10, {})
