"""Keys and tenants, on every route of the OpenAPI document. A new route is walked without being listed here."""

import json
import uuid

import pytest

from tests.inputs.extracts.hospital import EXTRACT, zipped
from tests.support.deployment import finished, submit
from tests.support.requests import cohort, omop_tables, refused, store

LABEL = "ours"
OPEN_TO_ALL = {"/", "/health/live", "/health/ready", "/metrics"}
FOR_A_FULL_KEY = {"/v1/tables", "/v1/analyses/{id}/matches.csv", "/v1/analyses/{id}/episodes.csv"}
TINY_STUDY = {"parameters": {"patients": 100}, "replicates": 1}
OMOP = omop_tables(
    {
        "patients": [
            {
                "id": 1,
                "entry": "2020-01-01",
                "exit": "2020-12-01",
                "treatment_start": "2020-06-01",
                "events": ["2020-03-01"],
            }
        ]
    }
)


SCHEDULE = {"label": "leap", "cron": "0 0 29 2 *", "time_zone": "UTC", "source": "warehouse", "extract": EXTRACT}


@pytest.fixture
def tenant(named_tenant):
    return named_tenant


@pytest.fixture
def owned(client, warehouse):
    """The ids of what the first tenant has."""
    cohort_id = store(client, cohort(300))
    bodies = [
        {"cohort_id": cohort_id, "label": LABEL, "design": {"seed": seed}, "webhook": "alerts"} for seed in range(6)
    ]
    locations = [submit(client, body, **{"Idempotency-Key": f"key-{seed}"}) for seed, body in enumerate(bodies)]
    analysis, *controls = [finished(client, location)["id"] for location in locations]
    simulation = finished(client, submit(client, TINY_STUDY, "/v1/simulations", **{"Idempotency-Key": "study"}))
    schedule = client.post("/v1/schedules", json=SCHEDULE).json()
    delivery = client.get("/v1/deliveries").json()["items"][0]
    found = {"simulations": simulation["id"], "schedules": schedule["id"], "deliveries": delivery["id"]}
    return found | {"cohorts": cohort_id, "analyses": analysis, "controls": controls}


def walk(client, owned):
    """Ask every route about what is owned. Deletions come last, and cohorts' last of all."""
    bodies = {
        "/v1/cohorts": {"json": cohort(5)},
        "/v1/cohorts/omop": {"files": OMOP, "data": {"treatment_cohort_id": 1, "outcome_cohort_id": 2}},
        "/v1/cohorts/extract": {"files": {"archive": zipped()}, "data": {"extract": json.dumps(EXTRACT)}},
        "/v1/previews": {"files": {"archive": zipped()}},
        "/v1/analyses": {"json": {"cohort_id": owned["cohorts"]}},
        "/v1/simulations": {"json": TINY_STUDY},
        "/v1/schedules": {"json": SCHEDULE},
        "/v1/calibrations": {"json": {"analysis_id": owned["analyses"], "negative_control_ids": owned["controls"]}},
    }
    paths = client.get("/openapi.json").json()["paths"]
    operations = [(method.upper(), path, spec) for path in paths for method, spec in paths[path].items()]
    assert len(operations) > 25
    for method, path, spec in sorted(operations, key=lambda each: (each[0] == "DELETE", each[0], each[1])):
        url = path.format(id=owned.get(path.split("/")[2] if "{id}" in path else ""), name="forest")
        asked = {each["name"] for each in spec.get("parameters", [])}
        query = {name: value for name, value in (("label", LABEL), ("source", "warehouse")) if name in asked}
        yield method, path, client.request(method, url, params=query, **(bodies[path] if "requestBody" in spec else {}))


def test_another_tenants_things_do_not_exist(client, service, owned):
    stranger = service.client_for(service.new_key(f"stranger-{uuid.uuid4()}"))
    nothing = {name: str(uuid.uuid4()) for name in owned} | {"controls": [str(uuid.uuid4()) for _ in range(5)]}
    secrets = [*(value for name, value in owned.items() if name != "controls"), *owned["controls"]]
    for (method, path, answer), (_, _, for_nothing) in zip(walk(stranger, owned), walk(stranger, nothing), strict=True):
        assert not any(secret in answer.text for secret in secrets), (method, path)
        if (
            "{id}" in path
            or path.startswith(("/v1/latest", "/v1/tables"))
            or (method, path)
            in {
                ("POST", "/v1/analyses"),
                ("POST", "/v1/calibrations"),
                ("POST", "/v1/schedules"),
            }
        ):
            assert refused(answer, 404) == for_nothing.json(), (method, path)
        else:
            assert answer.is_success, (method, path)

    own_job = submit(stranger, {"cohort": cohort(20)}, **{"Idempotency-Key": "key-0"})
    own_study = submit(stranger, TINY_STUDY, "/v1/simulations", **{"Idempotency-Key": "study"})
    assert not any(secret in own_job + own_study for secret in secrets)

    # The same walk does find everything for its owner, so the 404s above were not for some other reason.
    for method, path, answer in walk(client, owned):
        assert answer.status_code == 409 if path.endswith("/cancel") else answer.is_success, (method, path)


def test_a_read_only_key_changes_nothing_and_reaches_no_patient(service, tenant, owned):
    for method, path, answer in walk(service.client_for(service.new_key(tenant, read_only=True)), owned):
        if path in FOR_A_FULL_KEY or (method != "GET" and path != "/v1/calibrations"):
            refused(answer, 403, "read_only_key")
        else:
            assert answer.is_success, (method, path)


def test_a_masked_key_gets_no_json_with_counts(service, tenant, owned):
    with_counts = {"/v1/cohorts", "/v1/cohorts/{id}", "/v1/analyses/{id}/result", "/v1/latest"}
    for method, path, answer in walk(service.client_for(service.new_key(tenant, masked=True)), owned):
        if path in FOR_A_FULL_KEY or (method != "GET" and path != "/v1/calibrations"):
            refused(answer, 403, "read_only_key")
        elif path in with_counts:
            refused(answer, 403, "masked_key")
        else:
            assert answer.is_success, (method, path)


def test_without_a_valid_key_only_health_and_the_page_answer(service):
    some = dict.fromkeys(["cohorts", "analyses", "simulations", "schedules", "deliveries", "controls"], "x")
    near_miss = service.key[:-1] + ("0" if service.key[-1] != "0" else "1")
    for key in (None, near_miss):
        for method, path, answer in walk(service.client_for(key), some):
            if path in OPEN_TO_ALL:
                assert answer.is_success, (method, path)
            else:
                refused(answer, 401)
                challenges = ["Bearer"] if key else ["Bearer", 'Basic realm="perr"']
                assert answer.headers.get_list("WWW-Authenticate") == challenges


def test_keys_are_made_listed_and_revoked_on_the_command_line(service, tenant):
    created = service.run("keys", "create", "--tenant", tenant, "--read-only")
    (key,) = created.stdout.splitlines()
    client = service.client_for(key)
    assert client.get("/v1/cohorts").status_code == 200
    (stored,) = service.query("SELECT * FROM api_keys WHERE tenant = :tenant", tenant=tenant)
    assert key.rpartition("_")[2] not in str(stored)

    assert service.run("keys", "revoke", stored.id).returncode == 0
    refused(client.get("/v1/cohorts"), 401, "key_invalid")
    (line,) = [line for line in service.run("keys", "list").stdout.splitlines() if tenant in line]
    assert line.split()[:3] == [stored.id, tenant, "read-only"]
    assert "revoked" in line
