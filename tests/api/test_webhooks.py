"""Deliveries to a real receiver on loopback, and what `/v1/latest` says has changed."""

import json

import pytest

from perr.app.settings import load_settings
from perr.errors import InvalidInputError
from tests.support.deployment import finished, metric, submit
from tests.support.receiver import SECRET
from tests.support.requests import cohort, refused
from tests.support.servers import wait_until

QUICK = {"bootstrap": 0, "placebo_draws": 0}
NOBODY_TREATED = {"patients": [{"id": 1, "exit": 1}]}


@pytest.fixture
def tenant(named_tenant):
    return named_tenant


def analysed(client, payload, webhook="alerts", design=None):
    body = {"cohort": payload, "label": "ward 7 é", "webhook": webhook, "design": (design or {}) | QUICK}
    return finished(client, submit(client, body))


def delivery_when(client, job, **fields):
    def found():
        (delivery,) = client.get("/v1/deliveries", params={"analysis_id": job["id"]}).json()["items"]
        return delivery if fields.items() <= delivery.items() else None

    return wait_until(found, f"the delivery has {fields}")


def whole_numbers(value):
    if isinstance(value, dict | list):
        return [
            number for part in (value.values() if isinstance(value, dict) else value) for number in whole_numbers(part)
        ]
    return [value] if isinstance(value, int) else []


def test_a_signed_delivery_says_what_changed_and_holds_no_count(client, service, receiver):
    example = client.get("/v1/example").json()
    design = {"matching": example["design"]["matching"], "post_window": 150}
    first = analysed(client, cohort(12))
    second = analysed(client, example["cohort"], design=design)
    (arrival,) = receiver.about(second["id"])
    latest = client.get("/v1/latest", params={"label": second["label"]})
    assert arrival.is_signed
    assert arrival.message == {
        "type": "analysis.succeeded",
        "timestamp": second["finished_at"],
        "data": {
            "analysis_id": second["id"],
            "cohort_id": second["cohort_id"],
            "schedule_id": None,
            "previous_analysis_id": first["id"],
            "label": second["label"],
            "recommendation": latest.json()["result"]["recommendation"],
            "changed": ["conclusion", "verdict", "design"],
            "error_code": None,
        },
    }
    assert whole_numbers(arrival.message) == []
    previous = latest.json()["previous"]
    assert (previous["id"], previous["recommendation"]["use"]) == (first["id"], "neither")
    assert latest.json()["changed"] == arrival.message["data"]["changed"]

    delivery = delivery_when(client, second, status="delivered")
    assert (delivery["id"], delivery["body"], delivery["attempts"]) == (arrival.id, arrival.message, 1)
    assert client.post(f"/v1/deliveries/{arrival.id}/resend").status_code == 202
    assert receiver.about(second["id"], 2) == [arrival, arrival]

    client.delete(f"/v1/analyses/{first['id']}")
    again = client.get(latest.url, headers={"If-None-Match": latest.headers["ETag"]}).json()
    assert (again["previous"], again["changed"]) == (None, [])
    assert SECRET not in service.all_logs()


def test_a_failure_is_told_a_redirect_is_not_followed_and_a_slow_receiver_delays_nothing(client, receiver):
    receiver.hurry.clear()
    slow = [analysed(client, NOBODY_TREATED, "slow") for _ in range(10)]  # Longer than a test waits, if sent in turn
    receiver.about(slow[0]["id"])
    moved, failed = (analysed(client, NOBODY_TREATED, webhook) for webhook in ("moved", "alerts"))
    message = receiver.about(failed["id"])[0].message
    assert (message["type"], message["data"]["error_code"]) == ("analysis.failed", "nobody_treated")

    delivery = delivery_when(client, moved, last_error="The receiver answered 307. Redirects are not followed.")
    assert (delivery["status"], metric(client, "perr_deliveries", status="pending") > 10) == ("pending", True)
    assert "/elsewhere" not in {arrival.path for arrival in receiver.arrivals}
    for job in (*slow, moved):
        client.delete(f"/v1/analyses/{job['id']}")
    receiver.hurry.set()


def test_a_tenant_can_name_only_its_own_webhooks(embedded_service, tenant, receiver):
    ours, theirs = (embedded_service.client_for(embedded_service.new_key(name)) for name in (tenant, f"not-{tenant}"))
    assert [each["name"] for each in ours.get("/v1/webhooks").json()["items"]] == ["alerts", "moved", "slow"]
    assert theirs.get("/v1/webhooks").json() == {"items": []}
    for client, name in ((theirs, "alerts"), (ours, f"http://127.0.0.1:{receiver.server_port}/alerts")):
        refused(client.post("/v1/analyses", json={"cohort": NOBODY_TREATED, "webhook": name}), 404)
        assert client.get("/v1/cohorts").json()["items"] == []


@pytest.mark.parametrize(
    ("field", "value"), [("url", "ftp://hush"), ("url", "http://hush:x"), ("secret", "hush"), ("secret", "hush-" * 10)]
)
def test_a_bad_setting_is_refused_without_its_value(field, value, monkeypatch):
    webhook = {"url": "http://127.0.0.1/alerts", "secret": SECRET, "tenants": ["a"]} | {field: value}
    monkeypatch.setenv("PERR_WEBHOOKS", json.dumps({"alerts": webhook}))
    with pytest.raises(InvalidInputError, match=rf"PERR_WEBHOOKS: has a fault at `alerts\.{field}`") as caught:
        load_settings()
    assert "hush" not in str(caught.value)
