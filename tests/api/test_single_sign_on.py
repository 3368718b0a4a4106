"""Access tokens of a real OpenID Connect provider, beside keys."""

import asyncio
import json
import signal
from concurrent.futures import ThreadPoolExecutor

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from perr.app.settings import load_settings
from perr.errors import InvalidInputError
from perr_api import identity_provider
from perr_api.identity_provider import IdentityProvider, ProviderUnavailableError
from tests.support.deployment import embedded
from tests.support.provider import Provider, new_signing_key
from tests.support.requests import cohort, refused, store
from tests.support.servers import wait_until

pytestmark = pytest.mark.servers


@pytest.fixture(scope="module")
def provider():
    with Provider() as running:
        yield running


@pytest.fixture(scope="module")
def hospital(provider):
    with embedded(**provider.settings) as service:
        yield service


def access(service, credential, **headers):
    return service.client_for(credential).get("/v1/access", headers=headers)


def logged(service, answer):
    request_id = answer.headers["X-Request-Id"]
    return wait_until(lambda: service.server.logged("request", request_id=request_id), "it is logged")[0]


@pytest.mark.parametrize(
    ("account", "kind", "person"),
    [
        ("analyst", "full", "analyst@hospital.test"),
        ("reader", "read_only", "reader"),
        ("ward", "masked", "ward"),
        ("nightly", "full", "nightly"),
    ],
)
def test_groups_give_a_tenant_and_the_widest_of_their_kinds(hospital, provider, account, kind, person):
    client = hospital.client_for(provider.token(account))
    assert client.get("/v1/access").json() == {"keys": True, "tenant": "oncology", "kind": kind, "person": person}
    assert client.post("/v1/cohorts", json=cohort(5)).status_code == (201 if kind == "full" else 403)
    assert client.get("/v1/cohorts").status_code == (403 if kind == "masked" else 200)


def test_a_token_shares_its_tenant_with_keys_and_is_audited_by_person(hospital, provider):
    token = provider.token("analyst")
    cohort_id = store(hospital.client_for(token), cohort(5))
    assert hospital.client_for(hospital.new_key("oncology")).get(f"/v1/cohorts/{cohort_id}").is_success
    refused(hospital.client_for(hospital.new_key("hjärta")).get(f"/v1/cohorts/{cohort_id}"), 404)
    refused(hospital.client.get("/v1/cohorts"), 401, "key_required")
    rows = hospital.query(
        "SELECT person, subject, address FROM audit WHERE resource_id = :id ORDER BY id", id=cohort_id
    )
    assert rows == [("analyst@hospital.test", "analyst", "127.0.0.1"), (None, None, "127.0.0.1")]
    assert token.rpartition(".")[2] not in hospital.all_logs()


def test_no_tenant_is_guessed(hospital, provider):
    outsider = access(hospital, provider.token("cook"))
    refused(outsider, 403, "no_tenant")
    assert {"subject": "cook", "address": "127.0.0.1"}.items() <= logged(hospital, outsider).items()
    both = provider.token("both")
    assert refused(access(hospital, both), 403, "tenant_required")["tenants"] == ["hjärta", "oncology"]
    for header, expected in (("oncology", ("oncology", "read_only")), ("hj%C3%A4rta", ("hjärta", "full"))):
        answer = access(hospital, both, **{"X-Tenant": header}).json()
        assert (answer["tenant"], answer["kind"]) == expected
    refused(access(hospital, provider.token("analyst"), **{"X-Tenant": "hj%C3%A4rta"}), 403, "tenant_required")


WRONG = {
    "another issuer": lambda each: each.altered_token(iss=f"{each.url}/other"),
    "another audience": lambda each: each.token("analyst", audience="urn:hospital:payroll"),
    "lacks the claim `aud`": lambda each: each.altered_token(aud=None),
    "has expired": lambda each: each.altered_token(exp=-2),
    "lacks the claim `exp`": lambda each: each.altered_token(exp=None),
    "not valid yet": lambda each: each.altered_token(nbf=300),
    "check the clocks": lambda each: each.altered_token(iat=300),
    "lacks the claim `sub`": lambda each: each.altered_token(sub=None, client_id=None),
    "not signed with": lambda each: each.altered_token(algorithm="none"),
    "one of the algorithms": lambda each: each.altered_token(algorithm="HS256", key=each.keys[0]["n"]),
    "not signed by": lambda each: each.altered_token(key=jwt.PyJWK(new_signing_key()).key),
    "any of the provider's": lambda each: each.altered_token(algorithm="PS256"),  # Its key is for RS256.
    "provider's keys": lambda each: each.altered_token(algorithm="ES256", key=ec.generate_private_key(ec.SECP256R1())),
    "not a well-formed": lambda _: "abc.def.ghi",
}


@pytest.mark.parametrize("cause", WRONG)
def test_a_wrong_token_is_refused_and_logged_with_its_cause_and_address(hospital, provider, cause):
    answer = access(hospital, WRONG[cause](provider))
    assert cause in refused(answer, 401, "token_invalid")["detail"]
    line = logged(hospital, answer)
    assert (line["address"], line["code"], cause in line["refused"]) == ("127.0.0.1", "token_invalid", True)


def test_the_providers_clock_may_be_a_little_ahead(hospital, provider):
    assert access(hospital, provider.altered_token(nbf=20, iat=20)).is_success


def test_a_new_signing_key_works_at_once_and_a_withdrawn_one_stops(hospital, provider):
    old = provider.token("analyst")
    assert access(hospital, old).is_success
    provider.keys = [new_signing_key(), *provider.keys]
    provider.restart()
    assert [access(hospital, token).status_code for token in (provider.token("analyst"), old)] == [200, 200]
    provider.keys = [new_signing_key()]
    provider.restart()
    assert [access(hospital, token).status_code for token in (provider.token("analyst"), old)] == [200, 401]


def test_while_the_provider_hangs_keys_and_issued_tokens_work(hospital, provider):
    key, issued = hospital.new_key("oncology"), provider.token("analyst")
    unknown = hospital.client_for(provider.altered_token(key=jwt.PyJWK(new_signing_key()).key))
    assert access(hospital, issued).is_success
    provider.process.send_signal(signal.SIGSTOP)
    try:
        with ThreadPoolExecutor(50) as threads:  # More than the server has threads
            waiting = [threads.submit(unknown.get, "/v1/access") for _ in range(50)]
            assert [access(hospital, each).status_code for each in (key, issued)] == [200, 200]
            assert not any(each.done() for each in waiting)
        assert {each.result().json()["code"] for each in waiting} == {"provider_unavailable"}
        ready = hospital.client.get("/health/ready").json()
        assert (ready["status"], ready["checks"]["provider"]) == ("degraded", "down")
        assert len(hospital.server.logged("the identity provider is unavailable")) == 1
    finally:
        provider.process.send_signal(signal.SIGCONT)
    wait_until(lambda: hospital.client.get("/health/ready").json()["status"] == "ok", "the provider is seen again")


def test_keys_are_fetched_again_when_old_and_serve_for_a_while_in_an_outage(provider, monkeypatch):
    async def known(follower):
        return [key["kid"] for key in await follower.known_keys()]

    async def follow():
        follower = IdentityProvider(provider.url)
        first = await known(follower)
        provider.keys = [new_signing_key()]
        provider.restart()
        assert await known(follower) == first
        monkeypatch.setattr(identity_provider, "_FRESH_SECONDS", 0)
        assert await known(follower) == [provider.keys[0]["kid"]]
        provider.stop()
        assert await known(follower) == [provider.keys[0]["kid"]]
        monkeypatch.setattr(identity_provider, "_USABLE_SECONDS", 0)
        assert await known(follower) == []
        provider.start()
        assert await follower.newest_keys()

    asyncio.run(follow())


def test_a_misspelt_issuer_is_logged_with_the_right_one(provider, caplog):
    with pytest.raises(ProviderUnavailableError):
        asyncio.run(IdentityProvider(f"{provider.url}/").endpoints())
    assert f"it calls itself {provider.url}," in caplog.records[-1].fields["cause"]


def test_the_pages_steps_refuse_what_they_cannot_use(hospital):
    code = {"redirect_uri": "http://127.0.0.1/", "code": "made-up", "code_verifier": "v" * 43}
    assert "invalid_grant" in refused(hospital.client.post("/sign-in/finish", json=code), 401)["detail"]
    refused(hospital.client.post("/sign-in/finish", json=code | {"code": "x" * 20_000}), 413)
    refused(hospital.client.post("/sign-in/start", json=code), 422)


WHOLE = {
    "OIDC_ISSUER": "https://login.hospital.test",
    "OIDC_AUDIENCE": "perr",
    "OIDC_GROUPS": json.dumps({"a": {"tenant": "b", "kind": "full"}}),
}


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("OIDC_ISSUER", "http://login.hospital.test", "must be an https:// URL"),
        ("OIDC_AUDIENCE", "", "is needed"),
        ("OIDC_GROUPS", "{}", "is needed"),
        ("OIDC_GROUPS", '{"a": {"tenant": "b"}}', "has a fault at `a.kind`"),
        ("OIDC_GROUPS", '{"a": {"tenant": "b ", "kind": "full"}}', "has a fault at `a.tenant`"),
        ("AUTH", "off", "cannot be off"),
        ("ROOT_PATH", "https://tools.hospital.test/perr", "must be a path"),
        ("ROOT_PATH", "/v1", "cannot begin with"),
        ("TRUSTED_PROXIES", "*", "must be IP addresses"),
    ],
)
def test_a_wrong_setting_stops_the_start(monkeypatch, name, value, cause):
    for each, text in (WHOLE | {name: value}).items():
        monkeypatch.setenv(f"PERR_{each}", text)
    with pytest.raises(InvalidInputError, match=f"PERR_{name}: {cause}"):
        load_settings()
