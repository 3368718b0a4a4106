"""What each kind of key sees on the page."""

import pytest
from playwright.sync_api import expect

from perr.app.store.keys import revoke_key
from tests.support.deployment import finished, result_at, submit
from tests.support.requests import ENDLESS, cohort


def address_of(location):
    return f"#{location.removeprefix('/v1')}"


def test_a_colleagues_link_asks_for_a_key_once_and_then_shows_the_report(visit, deployed_service, api, key):
    location = submit(api, {"cohort": cohort(300), "label": "shared"})
    colleague = visit(deployed_service, "perr_wrong_ключ", address_of(location))
    expect(colleague.problem).to_contain_text("That key does not work")
    colleague.sign_in(f" {key} ")
    colleague.report()
    colleague.page.reload()
    colleague.report()
    colleague.sees("shared")
    assert not [address for address in colleague.addresses if key in address]
    assert key not in deployed_service.all_logs()

    colleague.sign_out()
    assert key not in str(colleague.storage())
    colleague.field("Remember it on this computer").check()
    colleague.sign_in(key)
    colleague.sees("shared")
    assert colleague.storage()["local"]["perr.key"] == key

    stranger = visit(deployed_service, deployed_service.key, address_of(location))
    stranger.sees("This cannot be shown")


def test_a_key_that_is_revoked_midway_is_asked_for_again_and_nothing_is_lost(
    user, deployed_service, tenant, key, example
):
    user.give(*(example / "tables").iterdir())
    user.choose_the_examples_values()
    revoke_key(deployed_service.database, key)
    user.press("Build the cohort")
    expect(user.problem).to_contain_text("That key does not work")
    user.sign_in(deployed_service.new_key(tenant))
    user.build()


@pytest.mark.parametrize("kind", ["read_only", "masked"])
def test_a_reader_sees_no_control_that_they_cannot_use(visit, deployed_service, tenant, api, kind):
    patients = cohort(300)["patients"]
    treated = [each for each in patients if (each["treatment_start"] or 1e9) < each["exit"]][:3]
    few = {"patients": [*treated, *(each for each in patients if not each["treatment_start"])]}
    location = submit(api, {"cohort": few, "label": "rare"})
    assert result_at(api, location)["matching"]["treated"] == 3
    endless = submit(api, {"cohort": cohort(300), "design": ENDLESS, "label": "rare"})

    reader = visit(deployed_service, deployed_service.new_key(tenant, **{kind: True}), "#/design")
    answers = []
    reader.page.on("response", lambda answer: answers.append(answer))
    reader.sees("History")
    assert reader.page.locator("header nav").get_by_role("link").all_inner_texts() == ["History", "Schedules", "API"]
    assert reader.page.get_by_text("Run again").count() == 0
    reader.page.locator(".runs a").first.click()
    expect(reader.page.get_by_role("progressbar")).to_be_visible()
    assert reader.page.locator("main").get_by_role("button").count() == 0
    api.post(f"{endless}/cancel")
    finished(api, endless)

    reader.page.goto(f"{deployed_service.url}/{address_of(location)}")
    expect(reader.report().locator("#attrition")).to_contain_text("<5")
    reader.unfold("Downloads")
    saves = ["Report (HTML)", *["Every number (JSON)"] * (kind == "read_only"), "Figure (PNG)", "Figure (SVG)"]
    saves.append("One-page summary (HTML)")
    others = ["History of this label", "Copy the link", "Print, or save as PDF"]
    assert sorted(reader.page.locator("main").get_by_role("button").all_inner_texts()) == sorted(saves + others)
    assert all(map(reader.saved, saves))
    assert 403 not in [answer.status for answer in answers]
    if kind == "masked":
        rows = deployed_service.client_for(reader.storage()["session"]["perr.key"]).get("/v1/estimates").json()["items"]
        assert {row["treated"] for row in rows} == {None}
