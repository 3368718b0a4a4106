"""Exporting and trimming the audit trail, and the client's address in it."""

import json
from datetime import UTC, datetime, timedelta

from perr.app.store import audit as trail
from perr.app.store.tables import audit
from tests.support.requests import cohort, refused
from tests.support.servers import wait_until


def exported(service, *options):
    done = service.run("audit", "export", *options)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_the_trail_is_exported_and_trimmed_by_time(service, tenant, monkeypatch):
    client = service.client_for(service.new_key(tenant, name="nightly refresh"))
    client.post("/v1/cohorts", json=cohort(5), headers={"X-Forwarded-For": "192.0.2.1"})  # No proxy is trusted.
    midnight = datetime(2001, 2, 3, tzinfo=UTC)
    with service.database.writing() as connection:
        for name, at in (("before", midnight - timedelta(microseconds=1)), ("at", midnight)):
            connection.execute(audit.insert().values(at=at, tenant=tenant, action="read", resource=name))

    _, stored, at = exported(service, "--tenant", tenant, "--since", "2001-02-03T01:00+01:00")
    assert (stored["resource"], stored["key_name"], stored["address"]) == ("cohort", "nightly refresh", "127.0.0.1")
    assert (at["resource"], at["at"]) == ("at", "2001-02-03T00:00:00.000000Z")
    assert [row["resource"] for row in exported(service, "--before", "2001-02-03")] == ["before"]

    assert service.run("audit", "trim", "--before", "2001-02-03").stdout.endswith(": 1\n")
    monkeypatch.setattr(trail, "_BATCH", 3)
    rows = list(trail.read_trail(service.database, since=None, before=None, tenant=tenant))
    assert [row.resource for row in rows] == ["key", "cohort", "at", "audit"]
    assert (rows[-1].action, rows[-1].resource_id) == ("trim", "2001-02-03T00:00:00+00:00")


def test_a_time_that_is_unclear_or_yet_to_come_trims_nothing(embedded_service):
    for time, cause in (("03/02/2001", "must be a date"), ("2999-01-01", "has not yet come")):
        assert f"--before: {cause}" in embedded_service.run("audit", "trim", "--before", time).stderr


def test_an_unknown_key_is_logged_with_its_address(embedded_service):
    answer = embedded_service.client_for("perr_guess").get("/v1/cohorts")
    refused(answer, 401)
    wanted = {"request_id": answer.headers["X-Request-Id"], "address": "127.0.0.1", "code": "key_invalid"}
    wait_until(lambda: embedded_service.server.logged("request", **wanted), "it is logged")
