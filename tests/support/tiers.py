"""Sorts the tests into tiers, as a pytest plugin. `make check` runs those that are in none.

A test gets its tier from its fixtures. One that starts a server by itself needs the mark, and fails without it.
"""

import pytest

from tests.support import servers

TIER_OF_FIXTURE = {
    "postgres": "servers",
    "mariadb": "servers",
    "embedded_service": "servers",
    "service": "servers",
    "browser": "browser",
    "wheel": "slow",
}


def pytest_addoption(parser):
    parser.addoption("--require-tools", action="store_true", help="fail a test that would skip for lack of a program")


def pytest_itemcollected(item):
    # A fixture that runs on several databases asks for `postgres` only when that is its parameter.
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else []
    names = {*item.fixturenames, *(value for value in parameters if isinstance(value, str) and value == "postgres")}
    for tier in {TIER_OF_FIXTURE[name] for name in names & TIER_OF_FIXTURE.keys()}:
        item.add_marker(tier)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    servers.may_start = any(item.get_closest_marker(tier) for tier in ("servers", "browser"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and item.config.getoption("require_tools"):
        *_, reason = report.longrepr
        if "PERR_TEST_" not in reason:  # Those variables name other projects' data, which no clone has.
            report.outcome, report.longrepr = "failed", f"--require-tools allows no skip. {reason}"
    return report
