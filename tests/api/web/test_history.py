"""The history: what changed, what is running, and a chart that can be read."""

import uuid
from datetime import timedelta

import pytest
import sqlalchemy as sa
from playwright.sync_api import expect

from perr.app.store.tables import jobs
from tests.support.deployment import finished, result_at, submit
from tests.support.requests import ENDLESS, cohort, store

QUICK = {"placebo_draws": 0, "bootstrap": 0, "risk_set": None}
METHODS = {"paper": "Published PERR method", "within_patient": "Within-patient method"}


@pytest.fixture
def tenant(named_tenant):
    return named_tenant


def test_it_says_what_changed_and_puts_the_recommended_estimate_first(user, api, warehouse):
    def analysed(classes, exact, **design):
        events = warehouse["events"] | {"where": {"class": {"in": classes}}}
        body = {"source": "warehouse", "extract": warehouse | {"events": events}, "label": "series"}
        return submit(api, body | {"design": QUICK | {"matching": {"exact": exact}} | design})

    locations = [
        analysed(["emergency", "day case"], ["sex", "cancer_type"]),
        analysed(["day case", "emergency"], ["cancer_type", "sex"]),
        analysed(["emergency"], ["sex", "cancer_type"]),
        analysed(["emergency"], ["no such column"]),
        analysed(["emergency"], ["sex"], post_window=150, ties="efron"),
    ]
    ended = [finished(api, location) for location in locations]
    user.follow("History")
    user.follow("series")
    user.sees("series")
    rows = user.page.locator(".runs li").all()[::-1]
    assert [row.get_by_text("Changed:").locator("..").all_inner_texts() for row in rows] == [
        [],
        [],
        ["Changed: the event’s definition."],
        [],
        [
            "Changed: what is matched on (from sex and cancer_type to sex); the window after treatment (from no "
            "limit to 150); design.ties (from breslow to efron)."
        ],
    ]
    expect(user.page.locator(".trend .change")).to_have_count(2)
    expect(rows[3]).to_contain_text("Failed" + ended[3]["error"]["detail"].replace("`", ""))
    for position in (0, 4):
        advice = result_at(api, locations[position])["recommendation"]
        figures = "{hr:.2f} ({ci_low:.2f} to {ci_high:.2f})".format(**advice["estimate"])
        expect(rows[position].locator("> div").nth(1)).to_contain_text(
            f"{METHODS[advice['use']]}, recommended{figures}"
        )
    assert result_at(api, locations[2])["recommendation"]["use"] == "neither"
    assert rows[2].locator(".badge").all_inner_texts() == ["Do not rely on it"] * 2  # As its report says
    user.keep_screenshots("history-changes")


def test_a_run_that_ends_is_shown_to_have_ended_and_the_focus_stays(user, api):
    location = submit(api, {"cohort": cohort(), "design": QUICK | ENDLESS, "label": "long"})
    user.follow("History")
    expect(user.page.locator(".runs li")).to_contain_text("Running")
    user.page.locator(".runs a").first.focus()
    api.post(f"{location}/cancel").raise_for_status()
    expect(user.page.locator(".runs li")).to_contain_text("Cancelled")
    expect(user.page.locator(".runs a").first).to_be_focused()

    stored = api.get(location).json()["cohort_id"]
    submit(api, {"cohort_id": stored, "design": QUICK | {"bootstrap": 500}, "label": "long"})
    user.follow("long")
    expect(user.page.locator(".runs li").first).to_contain_text(METHODS["paper"])


def test_a_queued_run_shows_its_place(user, api, deployed_service):
    body = {"cohort_id": store(api), "design": QUICK | ENDLESS}
    locations = [submit(api, body) for _ in range(deployed_service.settings["concurrency"] + 2)]
    user.follow("History")
    user.page.locator(".runs a").first.click()
    expect(user.page.get_by_role("status").first).to_have_text("Waiting for a worker, at place 2 in the queue…")
    user.follow("History")
    user.sees("History")
    for location in reversed(locations):
        api.delete(location)
    expect(user.page.get_by_text("There are no analyses yet.")).to_be_visible()


def test_a_label_with_many_runs_hides_no_other(user, api, deployed_service):
    stored = store(api, cohort(200))
    for label in ("quiet", None, None, "busy"):
        last = finished(api, submit(api, {"cohort_id": stored, "label": label, "design": QUICK}))
    with deployed_service.database.writing() as connection:
        job = connection.execute(sa.select(jobs).filter_by(id=last["id"])).one()
        copies = [
            {"id": str(uuid.uuid4()), "status": "cancelled", "created_at": job.created_at + timedelta(minutes=later)}
            for later in range(1, 211)
        ]
        connection.execute(jobs.insert(), [job._asdict() | copy for copy in copies])
    user.follow("History")
    expect(user.page.get_by_role("heading", level=2)).to_have_text(["busy", "With no label", "quiet"])
    busy = user.page.locator("section").first
    expect(busy.locator("li")).to_contain_text(["Cancelled", METHODS["paper"]])
    expect(busy).to_contain_text("Its history has 209 more runs.")
    user.keep_screenshots("history-labels")

    user.follow("busy")
    for shown in (50, 100, 150, 200):
        expect(user.page.locator(".runs li")).to_have_count(shown)
        user.press("Show older analyses")
    expect(user.page.locator(".runs li")).to_have_count(211)
    expect(user.button("Show older analyses")).to_have_count(0)
    user.follow("History")
    user.follow("With no label")
    user.sees("With no label")
    assert [user.page.locator(shown).count() for shown in (".runs li", ".trend")] == [2, 0]


def test_one_wide_interval_does_not_flatten_the_chart(user, api):
    def analysed(size):
        return result_at(api, submit(api, {"cohort": cohort(size), "design": QUICK, "label": "series"}))["headline"]

    def first_interval():
        user.page.reload()
        return user.page.locator(".trend > svg line.paper").first.bounding_box()["height"]

    narrow, _ = analysed(2000), analysed(1900)
    user.follow("History")
    user.follow("series")
    user.sees("series")
    before = first_interval()
    assert user.page.locator(".trend .arrow").count() == 0
    wide = analysed(20)
    assert wide["ci_high"] / wide["ci_low"] > (narrow["ci_high"] / narrow["ci_low"]) ** 4
    assert first_interval() == pytest.approx(before, abs=1)
    expect(user.page.locator("figcaption")).to_contain_text("An arrow goes beyond the scale.")
    expect(user.page.locator(".runs li").first).to_contain_text(f"{wide['ci_high']:.2f})")
    user.keep_screenshots("history-wide")
