"""The page signs in at a real identity provider, while a real nginx serves it under a path."""

import json
import time
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import jwt
import pytest
from playwright.sync_api import expect

from tests.support.deployment import Deployment, finished, submit
from tests.support.nginx import Nginx
from tests.support.provider import Provider
from tests.support.requests import cohort

SIGN_IN = "Sign in with your hospital account"
TOKEN_SECONDS = 5


@pytest.fixture(scope="module")
def hospital(browser):
    with (
        Deployment(root_path="/perr") as service,
        Nginx(service, "/perr") as nginx,
        Provider([f"{nginx.url}/"], TOKEN_SECONDS) as provider,
    ):
        service.use_key("oncology")
        service.start_server(**provider.settings)
        yield SimpleNamespace(service=service, nginx=nginx, provider=provider)


@pytest.fixture
def arrive(visit, hospital):
    return lambda address="", **options: visit(hospital.nginx, None, address, provider=hospital.provider, **options)


def log_in(user, name):
    user.press(SIGN_IN)
    user.sees("Hospital login")
    user.field("User name").fill(name)
    user.press("Log in")


def access_token(user):
    return json.loads(user.storage()["session"]["perr.tokens/perr"])["access_token"]


def wait_for_expiry(user):
    time.sleep(max(0, jwt.decode(access_token(user), options={"verify_signature": False})["exp"] - time.time()))


def test_a_link_leads_through_the_provider_to_its_report_and_the_token_is_renewed(hospital, arrive):
    api = hospital.service.client
    body = {"cohort": cohort(200), "design": {"placebo_draws": 0, "bootstrap": 0}, "label": "shared"}
    job = finished(api, submit(api, body))
    user = arrive(f"#/analyses/{job['id']}")
    user.sees("Sign in")
    user.keep_screenshots("single-sign-on")
    log_in(user, "analyst")
    user.report()
    assert user.page.url == f"{hospital.nginx.url}/#/analyses/{job['id']}"
    (asked,) = [parse_qs(urlsplit(url).query) for url in user.addresses if "/auth?" in url]
    assert (asked["response_type"], asked["code_challenge_method"]) == (["code"], ["S256"])
    expect(user.page.locator("header")).to_contain_text("analyst@hospital.test")

    first = access_token(user)
    wait_for_expiry(user)
    user.unfold("Downloads")
    assert user.saved("Matched sets (CSV)") == api.get(f"/v1/analyses/{job['id']}/matches.csv").content
    assert access_token(user) != first
    assert ("analyst@hospital.test",) in hospital.service.query("SELECT person FROM audit WHERE action = 'export'")
    assert not [url for url in user.addresses if first in url]

    user.follow("API")
    expect(user.page.get_by_text("/v1/analyses/{id}/cancel")).to_be_visible()


def test_after_signing_out_the_next_person_must_log_in_and_choose_among_their_tenants(arrive):
    user = arrive()
    log_in(user, "analyst")
    expect(user.button("Try the example")).to_be_visible()
    second = arrive(beside=user)
    second.press(SIGN_IN)  # The provider knows them by now.
    expect(second.button("Try the example")).to_be_visible()
    user.sign_out()
    second.sees("Sign in")
    assert second.storage()["session"] == {}

    log_in(user, "both")
    user.sees("Choose a tenant")
    user.keep_screenshots("tenants")
    user.press("hjärta")
    expect(user.button("Sign out of hjärta")).to_be_visible()
    user.page.reload()
    expect(user.button("Sign out of hjärta")).to_be_visible()
    user.keep_screenshots("signed-in")


def test_each_refusal_says_why_and_allows_another_try(hospital, arrive):
    user = arrive("?code=someone-elses&state=unknown")
    expect(user.problem).to_contain_text("It was not begun in this tab")
    log_in(user, "stranger")
    expect(user.problem).to_contain_text("access_denied")
    log_in(user, "cook")
    expect(user.problem).to_contain_text("You have no access to perr")
    user.keep_screenshots("no-access")
    log_in(user, "reader")
    expect(user.button("Sign out of oncology (read-only)")).to_be_visible()


def test_when_a_token_cannot_be_renewed_its_rows_go_and_a_key_works_without_the_provider(hospital, arrive, tmp_path):
    (tmp_path / "patients.csv").write_text("id,name,exit,treatment_start,event_date\n1,Surname,300,100,20\n")
    user = arrive()
    log_in(user, "analyst")
    user.give(tmp_path / "patients.csv")
    hospital.provider.stop()
    try:
        wait_for_expiry(user)
        user.press("Build the cohort")
        user.sees("Sign in")
        expect(user.problem).to_contain_text("API keys still work")
        user.unfold("Use an API key instead")
        user.sign_in(hospital.service.new_key("hjärta"))
        expect(user.button("Try the example")).to_be_visible()
        assert user.page.get_by_text("patients.csv").count() == 0
    finally:
        hospital.provider.start()
