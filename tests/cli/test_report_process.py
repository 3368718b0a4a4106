import sys

import pytest

from perr.reporting.page import render_report
from perr_cli import report_process
from tests.reporting.results import result_in


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(report_process, "usable_cores", lambda: 2)


def drawn(request):
    with report_process.report_drawer(is_needed=True) as draw:
        return draw([request])


def test_the_second_process_draws_the_very_same_page(monkeypatch):
    monkeypatch.setattr(report_process, "_draw_here", None)
    request = {"result": result_in("small"), "label": "Étude", "mask_below": 11}
    assert drawn(request) == [render_report(**request)]


def test_if_it_fails_the_first_process_draws(monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")
    request = {"result": result_in("small"), "view": "summary"}
    assert drawn(request) == [render_report(**request)]
