"""Scheduling an analysis from its report, and the list of schedules."""

import json
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from perr.app.store.tables import schedules
from tests.api.web.test_accessibility import AXE
from tests.inputs.extracts.hospital import changed
from tests.support.deployment import finished, submit
from tests.support.requests import cohort

QUICK = {"bootstrap": 0, "placebo_draws": 0, "risk_set": None, "matching": {"exact": ["sex"]}}


@pytest.fixture
def tenant(named_tenant):
    return named_tenant


def open_report(user, api, body):
    job = finished(api, submit(api, body))
    user.page.evaluate("address => location.hash = address", f"#/analyses/{job['id']}")
    expect(user.button("Run again with changes")).to_be_visible()
    return job


def listed(api):
    return api.get("/v1/schedules").json()["items"]


def check_screen(user, name):
    user.keep_screenshots(name)
    if AXE.exists():  # test_accessibility.py says so if it is absent.
        user.page.evaluate(AXE.read_text(encoding="utf-8"))
        assert user.page.evaluate("() => axe.run()")["violations"] == []


def test_a_report_is_scheduled_and_the_schedule_is_run_paused_and_deleted(user, api, warehouse, receiver):
    extract = changed(warehouse, period={"to": "2022-06-30"})
    job = open_report(user, api, {"source": "warehouse", "extract": extract, "design": QUICK, "label": "<b>visits"})
    user.press("Run again with changes")
    user.unfold("The same request")
    for reads_again, advice in ((False, "To put it on a schedule, tick"), (True, "perr can repeat this by itself")):
        user.field("Read “warehouse” again").set_checked(reads_again)
        expect(user.page.get_by_text(advice)).to_be_visible()
    user.page.evaluate("address => location.hash = address", f"#/analyses/{job['id']}")
    user.press("Repeat on a schedule")
    user.field("How often").select_option(label="Every week")
    user.field("Day of the week").select_option(label="Sunday")
    user.field("Time of day").fill("03:05")
    user.field("Time zone").fill("London")
    user.field("Who is told").select_option(label="alerts")
    check_screen(user, "new-schedule")
    user.press("Make the schedule")
    user.problem.get_by_role("button", name="Time zone").click()
    expect(user.field("Time zone")).to_be_focused()
    user.field("Time zone").fill("Europe/London")
    user.press("Make the schedule")
    user.sees("Schedules")
    (schedule,) = listed(api)
    wanted = {name: job[name] for name in ("label", "source", "design")} | {"webhook": "alerts", "keep_cohorts": 1}
    wanted |= {"cron": "5 3 * * 0", "time_zone": "Europe/London", "extract": changed(extract, period={"to": "today"})}
    assert {name: schedule[name] for name in wanted} == wanted
    item = user.page.locator(".schedules > li")
    expect(item).to_contain_text("<b>visitsActiveEvery Sunday at 03:05 (Europe/London)")

    user.press("Pause")
    expect(user.button("Resume")).to_be_focused()
    assert listed(api)[0]["status"] == "paused"
    user.press("Run now")
    expect(item).to_contain_text("succeeded")
    last = listed(api)[0]["last_job"]
    assert receiver.about(last["id"])[0].message["data"]["previous_analysis_id"] == job["id"]
    user.press("Resume")
    expect(item).to_contain_text("The next is on")
    assert listed(api)[0]["status"] == "active"

    user.page.go_back()
    expect(user.page.locator(".caution")).to_contain_text("This label already has a schedule")
    user.follow("Schedules")
    user.page.once("dialog", lambda dialog: dialog.dismiss())
    user.press("Delete")
    assert len(listed(api)) == 1
    user.page.once("dialog", lambda dialog: dialog.accept())
    user.press("Delete")
    expect(user.page.get_by_text("There are no schedules yet.")).to_be_visible()
    assert listed(api) == []


def test_withheld_values_are_asked_for_and_fixed_dates_are_named(user, api, warehouse):
    open_report(user, api, {"cohort": cohort(200), "design": QUICK | {"matching": {}}})
    assert user.button("Repeat on a schedule").count() == 0  # Files cannot be read again.

    user.follow("History")
    user.sees("History")
    patients, events = warehouse["patients"], warehouse["events"]
    extract = warehouse | {
        "patients": patients | {"where": {patients["id"]: {"not_in": ["opted-out"]}}},
        "events": events | {"where": events["where"] | {events["time"]: {"max": "2022-06-30"}}},
    }
    open_report(user, api, {"source": "warehouse", "extract": extract, "design": QUICK})
    user.press("Repeat on a schedule")
    expect(user.page.locator(".caution li")).to_have_text(
        [
            f"patients.where.{patients['id']}.not_in: (1 value withheld)",
            f"events.where.{events['time']}.max: 2022-06-30",
        ]
    )
    user.field("How often").select_option(label="Every month")
    user.press("Make the schedule")
    expect(user.problem.get_by_role("button")).to_contain_text(["Label", "The extract, as JSON"])
    check_screen(user, "new-schedule-withheld")
    assert listed(api) == []
    user.field("Label").fill("monthly")
    user.field("The extract, as JSON").fill(json.dumps(extract))
    user.press("Make the schedule")
    expect(user.page.locator(".schedules")).to_contain_text("On day 1 of each month at 02:30 (UTC)")
    assert [listed(api)[0]["extract"][part] for part in ("patients", "events")] == [
        extract["patients"],
        extract["events"],
    ]


def test_a_lost_source_is_explained_and_a_reader_gets_no_buttons(user, visit, api, deployed_service, tenant, warehouse):
    body = {"time_zone": "UTC", "source": "warehouse", "extract": warehouse, "design": QUICK}
    for label in ("leap days", "lost"):
        made = api.post("/v1/schedules", json=body | {"label": label, "cron": "0 0 29 2 *"}).raise_for_status().json()
    with deployed_service.database.writing() as connection:
        lost = schedules.update().where(schedules.c.id == made["id"])
        connection.execute(lost.values(source="withdrawn", next_run_at=datetime.now(UTC)))
    user.follow("Schedules")
    stopped, other = (user.page.locator(".schedules > li").nth(position) for position in (0, 1))
    expect(stopped).to_contain_text("It stopped because you can no longer use that source")
    expect(other).to_contain_text("By the cron line 0 0 29 2 * (UTC)")
    user.press("Resume")
    expect(stopped.get_by_role("alert")).to_contain_text("no source")
    check_screen(user, "schedules")

    reader = visit(deployed_service, deployed_service.new_key(tenant, read_only=True), "#/schedules")
    expect(reader.page.locator(".schedules > li")).to_have_count(2)
    assert reader.page.locator("main").get_by_role("button").count() == 0
