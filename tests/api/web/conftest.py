"""A real Chromium, and pages in it that fail a test if they log an error or reach another host."""

import shutil
import subprocess

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.api.web.visitor import Visitor
from tests.support.deployment import PERR

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
PATIENCE_MS = 120_000  # The first job of all compiles the kernels.


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The folder that the README's first command writes."""
    folder = tmp_path_factory.mktemp("example")
    subprocess.run([*PERR, "simulate", "--example", "--tables", "--out", folder], check=True, capture_output=True)
    return folder


@pytest.fixture
def visit(browser):
    """Opens the page in a browser that has never seen it, and signs in if given a key."""
    visitors = []

    def opened(service, key=None, address="", width=1100, *, beside=None, provider=None):
        """`beside` a visitor, it is another tab of their browser. It may also reach the `provider`."""
        size = {"width": width, "height": 800}
        context = beside.page.context if beside else browser.new_context(viewport=size, timezone_id="UTC")
        context.set_default_timeout(PATIENCE_MS)
        visitors.append(Visitor(context.new_page(), service.url, *([provider.url] if provider else [])))
        visitors[-1].page.goto(f"{service.url}/{address}")
        if key:
            visitors[-1].sign_in(key)
        return visitors[-1]

    yield opened
    for visitor in visitors:
        visitor.page.context.close()
        assert visitor.faults == []


@pytest.fixture
def key(deployed_service, tenant):
    return deployed_service.new_key(tenant)


@pytest.fixture
def api(deployed_service, key):
    return deployed_service.client_for(key)


@pytest.fixture
def user(visit, deployed_service, key):
    """Signed in with a full key, to Postgres, Redis and a Celery worker."""
    return visit(deployed_service, key)
