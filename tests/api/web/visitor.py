"""What a person does on the page, by the words that they see."""

import json
import os
import re
from pathlib import Path

from playwright.sync_api import expect

SCREENSHOTS = os.environ.get("PERR_TEST_SCREENSHOTS")


class Visitor:
    def __init__(self, page, *origins):
        self.page, self.faults, self.addresses = page, [], []
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("console", self._logged)
        page.on("request", lambda request: self._requested(request.url, origins))

    def _logged(self, message):
        # A breach of the security policy is logged as an error. So is each refusal, which the tests cause on purpose.
        if message.type == "error" and not re.match(r"Failed to load resource.* status of (4|503)", message.text):
            self.faults.append(message.text)

    def _requested(self, url, origins):
        self.addresses.append(url)
        if not url.startswith((*(f"{origin}/" for origin in origins), "blob:", "data:")):
            self.faults.append(url)

    def sees(self, heading):
        expect(self.page.get_by_role("heading", level=1)).to_have_text(heading)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def press(self, name):
        self.button(name).click()

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).first.click()

    def unfold(self, summary):
        self.page.locator("summary", has_text=summary).click()

    def part(self, legend):
        return self.page.get_by_role("group", name=legend, exact=True)

    def field(self, label, within=None):
        return (self.part(within) if within else self.page).get_by_label(label, exact=True)

    def choose(self, label, option, within=None):
        self.field(label, within).select_option(label=option)

    def question(self, text):
        return self.page.locator(".question", has=self.page.locator("summary", has_text=text))

    def open(self, job, then=""):
        self.page.evaluate("address => { location.hash = address }", f"#/analyses/{job['id']}{then}")

    def run_again(self, job):
        """Waits for the step that it leads to."""
        shown = self.page.get_by_role("heading", level=1).element_handle()
        self.open(job, "/again")
        shown.wait_for_element_state("hidden")

    def request_to_send(self):
        if not self.part("JSON").is_visible():
            self.unfold("The same request")
        return json.loads(self.part("JSON").inner_text())

    def design_to_send(self):
        return self.request_to_send()["design"]

    def tick_value(self, part, value):
        self.part(part).get_by_role("checkbox", name=re.compile(rf"^{re.escape(value)} [\d,]+ rows?$")).check()

    def sign_in(self, key):
        self.field("API key").fill(key)
        self.press("Sign in")

    def choose_files(self, *paths):
        self.page.locator("input[type=file]").set_input_files(paths)

    def give(self, *paths):
        self.choose_files(*paths)
        self.sees("Say what the columns are")

    def build(self):
        self.press("Build the cohort")
        self.sees("Check what was read")

    def design(self):
        self.press("Go on to the design")
        self.sees("Choose the design")

    def choose_the_examples_values(self):
        self.tick_value("The treatment", "Palliative care clinic")
        self.tick_value("The treatment", "Home palliative care")
        self.tick_value("The event", "emergency")

    @property
    def problem(self):
        return self.page.get_by_role("alert")

    @property
    def facts(self):
        return self.page.locator(".facts dd").all_inner_texts()

    def report(self):
        """Waits for it."""
        report = self.page.frame_locator("iframe")
        expect(report.locator("#provenance")).to_be_attached()
        return report

    @property
    def analysis(self):
        """The API's address of the analysis that is shown."""
        self.page.wait_for_url(re.compile(r"#/analyses/[\w-]+$"))
        return f"/v1/{self.page.url.partition('#/')[2]}"

    def saved(self, name):
        with self.page.expect_download() as download:
            self.press(name)
        return download.value.path().read_bytes()

    def delete_patient_data(self, within=None):
        self.page.once("dialog", lambda dialog: dialog.accept())
        (within or self.page).get_by_role("button", name="Delete the patient data").click()
        expect(self.page.get_by_text("The patient data has been deleted")).to_be_visible()

    def sign_out(self):
        self.page.get_by_role("button", name="Sign out").click()
        self.sees("Sign in")

    def keep_screenshots(self, name):
        """At a desktop's width and a phone's, where nothing may stick out."""
        size = self.page.viewport_size
        for suffix, width in (("-phone", 390), ("", size["width"])):
            self.page.set_viewport_size(size | {"width": width})
            assert self.page.evaluate("() => document.documentElement.scrollWidth") <= width
            if SCREENSHOTS:
                self.page.screenshot(path=Path(SCREENSHOTS) / f"{name}{suffix}.png", full_page=True)

    def storage(self):
        return self.page.evaluate(
            """async () => ({
                local: {...localStorage}, session: {...sessionStorage}, cookies: document.cookie,
                databases: await indexedDB.databases(), caches: await caches.keys()})"""
        )
