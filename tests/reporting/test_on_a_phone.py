"""The report as a real browser lays it out, 390 pixels wide."""

import html
import json
import re
import shutil
import subprocess

import pytest

from perr.reporting.page import render_report
from tests.reporting.results import result_in

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
STATES = ("example", "widest", "high-users", "small", "evaluation", "two-drugs")
MEASURE = """function measure(frame) {
  const page = frame.contentDocument;
  page.querySelectorAll("details").forEach(each => each.open = true);
  const edge = page.documentElement.clientWidth, boxes = [...page.querySelectorAll("table, .verdict, .rows li, dd")];
  const clipped = boxes.filter(
    box => box.getBoundingClientRect().right > edge || box.scrollWidth > box.clientWidth + 1);
  return [page.querySelectorAll("table").length > 2, page.documentElement.scrollWidth, clipped.map(box => box.id)];
}
onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(measure));"""


@pytest.mark.browser
@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome")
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
