"""A key's name, its expiry, how it may be sent, and the record of its refusals."""

from datetime import UTC, datetime, timedelta

import pytest

from perr.app.store.tables import api_keys
from tests.support.requests import cohort, refused


def refusals(service, tenant):
    sql = "SELECT resource, resource_id FROM audit WHERE tenant = :tenant AND action = 'refuse' ORDER BY id"
    return service.query(sql, tenant=tenant)


def test_a_named_key_works_until_it_expires_and_its_refusals_are_audited(service, tenant):
    options = ("--tenant", tenant, "--name", "Ward 7's screen", "--expires", "2999-12-31", "--masked")
    key = service.run("keys", "create", *options).stdout.strip()
    client, key_id = service.client_for(key), key.split("_")[1]
    assert client.get("/v1/analyses").status_code == 200
    refused(client.get("/v1/cohorts"), 403, "masked_key")

    def listed():
        return next(line for line in service.run("keys", "list").stdout.splitlines() if tenant in line).split()

    line = listed()
    assert (line[2], " ".join(line[5:])) == ("masked", "active 2999-12-31 23:59 Ward 7's screen")
    with service.database.writing() as connection:
        just_now = datetime.now(UTC) - timedelta(seconds=1)
        connection.execute(api_keys.update().filter_by(id=key_id).values(expires_at=just_now))
    refused(client.get("/v1/analyses/secret"), 401, "key_invalid")
    assert listed()[5] == "expired"
    service.run("keys", "revoke", key_id)
    refused(client.get("/v1/analyses"), 401, "key_invalid")
    assert refusals(service, tenant) == [
        ("masked_key", "GET /v1/cohorts"),
        ("expired_key", "GET /v1/analyses/{id}"),
        ("revoked_key", "GET /v1/analyses"),
    ]


@pytest.mark.parametrize(("expires", "cause"), [("2020-01-01", "has already passed"), ("31/12/2999", "must be a date")])
def test_an_expiry_must_be_a_date_to_come(embedded_service, tenant, expires, cause):
    assert (
        f"--expires: {cause}" in embedded_service.run("keys", "create", "--tenant", tenant, "--expires", expires).stderr
    )


def test_the_key_may_be_a_basic_password_under_any_user_name(embedded_service, tenant):
    client, key = embedded_service.client_for(None), embedded_service.new_key(tenant)
    for user in ("", "grafana", "Zoë", "DOMAIN\\a:b"):
        assert client.get("/v1/cohorts", auth=(user, key)).status_code == 200
    wrong = client.get("/v1/cohorts", auth=(key, "password"))
    refused(wrong, 401, "key_invalid")
    assert 'Basic realm="perr"' in wrong.headers.get_list("WWW-Authenticate")
    for header in (b"Basic", b"Basic a", b"Basic \xe9", b"Digest abc"):
        refused(client.get("/v1/cohorts", headers={"Authorization": header}), 401)


def test_another_sites_page_cannot_write_with_a_password_that_the_browser_remembers(embedded_service, tenant):
    client, auth = embedded_service.client_for(None), ("me", embedded_service.new_key(tenant))
    page = {"Origin": "https://elsewhere.test"}
    refused(client.post("/v1/cohorts", json=cohort(5), auth=auth, headers=page), 403, "cross_origin")
    assert refusals(embedded_service, tenant) == [("cross_origin", "POST /v1/cohorts")]
    assert client.post("/v1/cohorts", json=cohort(5), auth=auth).status_code == 201
