"""Schedules over HTTP. Their ticks are tried in tests/app/store/test_ticks.py."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from perr.app.store.tables import schedules
from tests.inputs.extracts.hospital import changed
from tests.support.deployment import WAIT, finished, metric
from tests.support.requests import places, refused
from tests.support.servers import wait_until

QUICK = {"bootstrap": 0, "placebo_draws": 0, "risk_set": None, "matching": {"exact": ["sex"]}}
NEVER_SOON = {"cron": "0 0 29 2 *", "time_zone": "Pacific/Kiritimati"}


@pytest.fixture
def tenant(named_tenant):
    return named_tenant


@pytest.fixture
def body(warehouse):
    extract = changed(warehouse, period={"to": "today"})
    return NEVER_SOON | {"label": "nightly", "source": "warehouse", "extract": extract, "design": QUICK}


def created(client, body, **headers):
    answer = client.post("/v1/schedules", json=body, headers=headers)
    assert answer.status_code == 201, answer.text
    return answer.headers["Location"]


def test_a_tick_reads_the_source_feeds_the_label_and_tells_the_webhook(client, service, body, receiver):
    location = created(client, body | {"webhook": "alerts"})
    schedule = client.get(location).json()
    assert (schedule["status"], schedule["last_job"], schedule["extract"]) == ("active", None, body["extract"])
    assert schedule["next_run_at"][4:] == "-02-28T10:00:00.000000Z"

    missed = datetime.now(UTC) - timedelta(days=3)
    with service.database.writing() as connection:
        connection.execute(schedules.update().where(schedules.c.id == schedule["id"]).values(next_run_at=missed))
    first = wait_until(lambda: client.get(location).json()["last_job"], "the tick has its job")
    first = finished(client, f"/v1/analyses/{first['id']}")
    assert (first["status"], datetime.fromisoformat(first["scheduled_for"])) == ("succeeded", missed)
    assert client.get(location).json() == schedule | {"last_job": first}
    today = datetime.fromisoformat(first["created_at"]).astimezone(ZoneInfo(body["time_zone"])).date()
    latest = client.get("/v1/latest?label=nightly").json()
    assert (latest["result"]["provenance"]["extract"]["period"]["to"], latest["previous"]) == (str(today), None)
    assert receiver.about(first["id"])[0].message["data"]["schedule_id"] == schedule["id"]

    run = client.post(f"{location}/run", headers=WAIT | {"Idempotency-Key": "now"})
    second = run.json()
    assert (run.status_code, run.headers["Location"]) == (202, f"/v1/analyses/{second['id']}")
    assert client.post(f"{location}/run", headers={"Idempotency-Key": "now"}).json() == second
    latest = client.get("/v1/latest?label=nightly").json()
    assert (latest["id"], latest["previous"]["id"], latest["changed"]) == (second["id"], first["id"], [])

    def cohorts():
        return [cohort["id"] for cohort in client.get("/v1/cohorts").json()["items"]]

    wait_until(lambda: cohorts() == [second["cohort_id"]], "only the newest cohort is left")
    assert client.delete(location).status_code == 204
    refused(client.get(location), 404)
    assert client.get(f"/v1/analyses/{first['id']}/result").is_success


def test_pausing_resuming_and_repeating_a_request(client, service, tenant, body):
    location = created(client, body, **{"Idempotency-Key": "once"})
    assert created(client, body, **{"Idempotency-Key": "once"}) == location
    other = client.post("/v1/schedules", json=body | {"cron": "0 1 29 2 *"}, headers={"Idempotency-Key": "once"})
    assert places(other) == ["header.Idempotency-Key"]
    (active,) = client.get("/v1/schedules").json()["items"]
    assert client.post(f"{location}/pause").json() == active | {"status": "paused", "next_run_at": None}
    assert metric(client, "perr_schedules", status="paused") >= 1
    assert client.post(f"{location}/resume").json() == active
    dashboard = service.client_for(service.new_key(tenant, read_only=True))
    assert dashboard.get(location).json() == active | {"extract": None}
    actions = service.query("SELECT action FROM audit WHERE resource_id = :id ORDER BY id", id=active["id"])
    assert [row.action for row in actions] == ["create", "pause", "resume"]


def test_faults_are_refused_with_their_place_and_store_nothing(embedded_service, tenant, body):
    client = embedded_service.client_for(embedded_service.new_key(tenant))
    crons = ["", "@daily", "* * * * * *", "61 * * * *", "0 0 31 2 *", "0 0 */31 2 1#5", "0\0 0 * * *"]
    faults = [("cron", cron) for cron in crons]
    faults += [("time_zone", zone) for zone in ("", "Europe", "London", "+01:00", "localtime", None)]
    for field, value in [*faults, ("keep_cohorts", -1), ("label", ""), ("url", "x")]:
        assert places(client.post("/v1/schedules", json=body | {field: value})) == [field], value
    assert places(client.post("/v1/schedules", json=body | {"design": {"edt": {"gaps": 99}}})) == ["design.edt.gaps"]
    for field in ("source", "webhook"):
        assert f"no {field} with" in refused(client.post("/v1/schedules", json=body | {field: "x"}), 404)["detail"]
    assert client.get("/v1/schedules").json()["items"] == []
