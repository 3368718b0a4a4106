"""The report as a real browser lays it out: 390 pixels wide, and on paper."""

import html
import json
import re
import shutil
import subprocess

import pytest
from playwright.sync_api import sync_playwright

from perr.reporting.page import render_report
from tests.reporting.reading import sheets_in
from tests.reporting.results import result_in

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
STATES = ("example", "widest", "high-users", "small", "evaluation", "two-drugs")
pytestmark = [pytest.mark.browser, pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome")]
MEASURE = """function measure(frame) {
  const page = frame.contentDocument;
  page.querySelectorAll("details").forEach(each => each.open = true);
  const edge = page.documentElement.clientWidth, boxes = [...page.querySelectorAll("table, .verdict, .rows li, dd")];
  const clipped = boxes.filter(
    box => box.getBoundingClientRect().right > edge || box.scrollWidth > box.clientWidth + 1);
  return [page.querySelectorAll("table").length > 2, page.documentElement.scrollWidth, clipped.map(box => box.id)];
}
onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(measure));"""


def test_nothing_is_clipped_or_scrolls_sideways(tmp_path):
    frames = "".join(
        f'<iframe width="390" srcdoc="{html.escape(render_report(result_in(state)))}"></iframe>' for state in STATES
    )
    page = tmp_path / "frames.html"
    page.write_text(f'<meta charset="utf-8"><script>{MEASURE}</script><body>{frames}', "utf-8")
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--disable-background-networking"]
    command = [BROWSER, *options, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()
    measured = json.loads(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1])
    assert dict(zip(STATES, measured, strict=True)) == {state: [True, 390, []] for state in STATES}


def crowded(name_length):
    """Every part that a summary can have, with more outcomes than it shows."""
    result = result_in("evaluation").model_copy(deep=True)
    name = ("home visits by a nurse " * 5)[:name_length]
    design, admissions = result.provenance.design, result.outcomes[0]
    entries = [
        design.other_outcomes[0].model_copy(update={"name": f"{name} {k}", "amount_name": name}) for k in range(9)
    ]
    names = {"treatment_name": name, "outcome_name": name, "amount_name": name, "other_outcomes": entries}
    result.provenance.design = design.model_copy(update=names)
    result.outcomes[:2] = [admissions.model_copy(update={"name": each.name}) for each in entries]
    ours = result.estimates.within_patient
    ours.amount, ours.death_ratio = admissions.amount, ours.perr
    return render_report(result, view="summary", label=name * 3, analysis_id="0" * 32)


def test_every_summary_prints_on_one_sheet():
    states = ("example", "evaluation", "two-readings", "two-drugs", "harm", "high-users", "costs", "widest")
    pages = {state: render_report(result_in(state), view="summary") for state in states}
    pages |= {length: crowded(length) for length in (10, 40, 100)}
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=BROWSER).new_page()

        def sheets(page):
            tab.set_content(page)
            return sheets_in(tab.pdf(prefer_css_page_size=True))

        assert {name: sheets(page) for name, page in pages.items()} == dict.fromkeys(pages, 1)
        assert 4 < sheets(render_report(result_in("harm"))) < 8
