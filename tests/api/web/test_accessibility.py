"""Every step works by keyboard alone and on a phone, and axe-core finds no fault in it."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.api.web.visitor import SCREENSHOTS
from tests.support.deployment import submit
from tests.support.reference import ROOT
from tests.support.requests import ENDLESS, cohort

AXE = ROOT / "node_modules" / "axe-core" / "axe.min.js"
MOST_TABS = 150


class Keyboard:
    """It never uses the mouse, and never sets the focus."""

    def __init__(self, user):
        self.user, self.keys = user, user.page.keyboard

    def reach(self, target):
        expect(target).to_be_attached()
        element = target.element_handle()
        for _ in range(MOST_TABS):
            if element.evaluate("element => element === document.activeElement"):
                return
            self.keys.press("Tab")
        raise AssertionError(f"Tab does not reach {target}")

    def use(self, target, key="Enter"):
        self.reach(target)
        self.keys.press(key)

    def press(self, name):
        self.use(self.user.button(name))

    def type(self, label, text):
        self.reach(self.user.field(label))
        self.keys.insert_text(text)


def journey(user, key, api, example):
    """Goes through every step by keyboard, and yields each one's name once it is shown."""
    keyboard, page = Keyboard(user), user.page
    page.on("filechooser", lambda _: None)  # Catching it takes a moment to set up, in which a key press is quicker.

    def give(*paths):
        keyboard.reach(page.locator("input[type=file]"))
        with page.expect_file_chooser() as chooser:
            keyboard.keys.press("Space")
        chooser.value.set_files(paths)
        user.sees("Say what the columns are")

    user.sees("Sign in")
    yield "sign-in"
    keyboard.type("API key", key)
    keyboard.keys.press("Enter")
    expect(user.button("Try the example")).to_be_visible()
    yield "start"
    give(example / "patients.csv", example / "events.csv")
    yield "ready-cohort"
    keyboard.use(page.get_by_role("link", name="New analysis"))
    expect(user.button("Try the example")).to_be_visible()
    give(*sorted((example / "tables").iterdir()))
    keyboard.press("Build the cohort")
    expect(user.problem).to_be_focused()
    yield "error"
    keyboard.use(user.problem.get_by_role("button"))
    for value in ("Palliative care clinic", "Home palliative care", "emergency"):
        keyboard.use(page.get_by_role("checkbox", name=value), "Space")
    keyboard.use(page.locator("summary", has_text="Are there more outcomes?"))
    keyboard.press("Add an outcome")
    keyboard.keys.insert_text("admissions")
    keyboard.keys.press("Tab")
    keyboard.keys.press("a")
    expect(user.field("End", "Outcome 1")).to_have_value("discharge_date")
    yield "raw-tables"
    keyboard.press("Build the cohort")
    user.sees("Check what was read")
    yield "cohort"
    keyboard.press("Go on to the design")
    keyboard.type("The treatment", "palliative care")
    keyboard.type("The events", "emergency visits")
    yield "design"
    keyboard.press("Run the analysis")
    user.report()
    yield "report"
    job = api.get(user.analysis).json()
    for window in (100, 200):
        body = {"cohort_id": job["cohort_id"], "label": job["label"]}
        submit(api, body | {"design": job["design"] | {"prior_window": window}}, Prefer="wait=120")
    endless = submit(api, {"cohort": cohort(300), "design": ENDLESS})
    keyboard.press("History of this label")
    expect(page.locator(".trend")).to_be_visible()
    yield "label"
    keyboard.use(page.get_by_role("link", name="History", exact=True))
    user.sees("History")
    yield "history"
    keyboard.use(page.locator(".runs a").first)
    assert user.analysis == endless
    expect(page.get_by_role("progressbar")).to_be_visible()
    yield "running"
    keyboard.press("Cancel the analysis")
    expect(page.get_by_text("This analysis was cancelled.")).to_be_visible()
    yield "cancelled"
    keyboard.use(page.get_by_role("link", name="Patient data"))
    user.sees("Patient data on the server")
    yield "patient-data"


def unfolded(page, is_open):
    page.evaluate(
        "open => document.querySelectorAll('details:not(:has(> .rows))').forEach(each => each.open = open)", is_open
    )


def keep_screenshot(page, name):
    if SCREENSHOTS:
        page.screenshot(path=Path(SCREENSHOTS) / f"{name}.png", full_page=True)


def test_every_step_works_by_keyboard_and_fits_a_phone(visit, deployed_service, key, api, example):
    user = visit(deployed_service, width=390)
    overflow = "() => document.documentElement.scrollWidth - document.documentElement.clientWidth"
    for step in journey(user, key, api, example):
        unfolded(user.page, True)
        assert [frame.evaluate(overflow) for frame in user.page.frames] == [0] * len(user.page.frames), step
        keep_screenshot(user.page, f"{step}-phone")
        unfolded(user.page, False)


@pytest.mark.skipif(not AXE.exists(), reason="needs axe-core: run `npm ci`")
def test_axe_finds_no_fault(visit, deployed_service, key, api, example):
    def faults(page):
        page.evaluate(AXE.read_text(encoding="utf-8"))
        found = page.evaluate("() => axe.run({iframes: false})")
        assert found["passes"]
        return [(each["id"], each["impact"], [node["html"] for node in each["nodes"]]) for each in found["violations"]]

    user = visit(deployed_service)
    for step in journey(user, key, api, example):
        keep_screenshot(user.page, step)
        unfolded(user.page, True)
        assert faults(user.page) == [], step
        unfolded(user.page, False)
        if step == "report":  # No script runs in its frame, so axe reads it in a page of its own.
            with user.page.context.new_page() as alone:
                alone.set_content(api.get(f"{user.analysis}/report").text)
                assert faults(alone) == []
