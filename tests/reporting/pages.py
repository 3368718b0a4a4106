"""The report of each state, read as its reader sees it."""

from functools import cache

from perr.reporting.page import render_report
from tests.reporting.reading import parse
from tests.reporting.results import result_in


@cache
def page(state):
    return parse(render_report(result_in(state)))


def section(state, id):
    return page(state).find(id).text


def written(estimate):
    return f"{estimate.hr:.2f} ({estimate.ci_low:.2f} to {estimate.ci_high:.2f})"
