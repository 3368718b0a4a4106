"""Where patient data may not go, its deletion, and the record of who had it."""

import json
import logging
import socket

import pytest

from perr.app.logs import JsonFormatter
from tests.support.deployment import finished, result_at, submit
from tests.support.releases import LONE_VALUE, with_a_lone_value
from tests.support.requests import cohort, refused, store

MARKER, MARKED_TIME = "MARKER7f3a", "987654.25"


def marked_cohort():
    patients = cohort(300)["patients"]
    for number, patient in enumerate(patients):
        patient |= {"id": f"{MARKER}-{number}", "match_set": MARKER, "covariates": {"note": f"{MARKER} {number}"}}
    patients[0]["exit"] = float(MARKED_TIME)
    return {"patients": patients}


def marked_requests(client):
    """Requests that go wrong in every place, with a patient's data in each."""
    good = {"id": MARKER, "exit": float(MARKED_TIME), "covariates": {"note": MARKER}}
    for patients in (
        [good, good],
        [good | {"entry": 10**7}],
        [good | {"exit": MARKER}],
        [good | {"events": [MARKER, {MARKER: 1}]}],
        [good | {"covariates": {"note": [MARKER]}}],
        [MARKER],
        {MARKER: good},
    ):
        yield client.post("/v1/analyses", json={"cohort": {"patients": patients}})
    yield client.post("/v1/cohorts", json={MARKER: good})
    yield client.post("/v1/cohorts", content=json.dumps(good)[:-5], headers={"Content-Type": "application/json"})
    for patients, events in [
        (f"id,exit\n{MARKER},{MARKER}", "id,time\n"),
        (f"id,exit\n{MARKER},{MARKED_TIME}", f"id,time\n{MARKER}x,{MARKED_TIME}"),
        (f'id,exit\n{MARKER},1,"{MARKER}\n{MARKER}', "id,time\n"),
        (f"{MARKER},{MARKED_TIME}\n{MARKER}x,2", "id,time\n"),
    ]:
        yield client.post("/v1/cohorts", files={"patients": ("p.csv", patients), "events": ("e.csv", events)})
    yield client.post("/v1/cohorts", content=MARKER, headers={"Content-Type": "multipart/form-data; boundary=b"})
    yield client.get(f"/v1/analyses/{MARKER}")
    yield client.get(f"/{MARKER}?label={MARKER}")
    yield client.get(f"/v1/analyses?status={MARKER}&{MARKER}")


def test_no_patient_data_reaches_errors_logs_metrics_the_audit_or_redis(client, service):
    if service.redis:
        monitor = socket.create_connection(("127.0.0.1", service.redis.port), timeout=60)
        monitor.sendall(b"MONITOR\r\n")
        assert monitor.recv(5) == b"+OK\r\n"

    errors = list(marked_requests(client))
    assert all(response.is_client_error for response in errors)
    location = submit(client, {"cohort": marked_cohort(), "label": MARKER})
    result = result_at(client, location)
    assert MARKER in client.get(f"{location}/matches.csv").text
    failed = finished(client, submit(client, {"cohort": marked_cohort(), "design": {"matching": {"exact": ["note"]}}}))
    assert failed["status"] == "failed"

    places = {
        "errors": "".join(response.text for response in errors) + json.dumps(failed),
        "logs": service.all_logs(),
        "metrics": client.get("/metrics").text,
        "audit": str(service.query("SELECT * FROM audit")),
    }
    if service.redis:
        with monitor, monitor.makefile() as commands:
            places["redis"] = ""
            while failed["id"] not in places["redis"]:
                places["redis"] += commands.readline()
    assert failed["id"] in places["logs"]
    assert failed["id"] in places["audit"]
    assert "perr_http_requests_total" in places["metrics"]
    for place, text in places.items():
        assert MARKER.lower() not in text.lower(), place
        assert MARKED_TIME not in text, place
    assert MARKER not in json.dumps(result)
    assert service.key not in places["logs"]


def test_a_rare_subgroups_name_is_not_stored(client, service):
    patients = cohort(300)["patients"]
    lone = next(patient for patient in patients if patient["treatment_start"] is not None)
    for patient in patients:
        patient["covariates"] = {"diagnosis": MARKER if patient is lone else "asthma"}
    location = submit(client, {"cohort": {"patients": patients}, "design": {"subgroups": ["diagnosis"]}})
    (subgroups,) = result_at(client, location)["subgroups"]
    assert [(level["level"], level["treated"] > 1) for level in subgroups["levels"]] == [
        ("asthma", True),
        ("(other)", False),
    ]
    (stored,) = service.query("SELECT body FROM results WHERE job_id = :id", id=location.rpartition("/")[2])
    assert MARKER not in stored.body


@pytest.mark.parametrize("offer", ["the nearest value is", "the commonest values of `note` are"])
def test_a_stored_error_that_quotes_a_table_reaches_only_a_full_key(client, service, tenant, offer):
    nobody_treated = {"cohort": {"patients": [{"id": 1, "exit": 1}]}}
    quoting, plain = (finished(client, submit(client, nobody_treated)) for _ in range(2))
    stored = f"extract.events.where.note: matches no row of `visits`; {offer} `{MARKER}`"  # As a release wrote it
    service.query("UPDATE jobs SET error_detail = :detail WHERE id = :id", detail=stored, id=quoting["id"])
    job = f"/v1/analyses/{quoting['id']}"
    others = [service.client_for(service.new_key(tenant, **{kind: True})) for kind in ("read_only", "masked")]
    for url in ("/v1/analyses", job, f"{job}/report", f"{job}/figures/forest.svg"):
        assert MARKER in client.get(url).text
        for other in others:
            text = other.get(url).text
            assert ("matches no row" in text, MARKER in text) == (True, False), url
    assert others[1].get(f"/v1/analyses/{plain['id']}").json() == plain


def test_an_exception_is_logged_without_its_text():
    try:
        float(MARKER)
    except ValueError as error:
        record = logging.LogRecord("perr", logging.ERROR, "", 0, "unexpected", (), (ValueError, error, None))
    line = JsonFormatter().format(record)
    assert json.loads(line)["error"] == "builtins.ValueError"
    assert "test_an_exception_is_logged_without_its_text" in line
    assert MARKER not in line


def test_deleting_a_cohort_removes_patients_and_keeps_aggregates(client, service):
    cohort_id = store(client, marked_cohort())
    location = submit(client, {"cohort_id": cohort_id})
    result = result_at(client, location)
    pieces = service.query("SELECT content FROM patient_data WHERE cohort_id = :id", id=cohort_id)
    assert len(pieces) == 2

    assert client.delete(f"/v1/cohorts/{cohort_id}").status_code == 204
    assert service.query("SELECT 1 FROM patient_data WHERE cohort_id = :id", id=cohort_id) == []
    refused(client.get(f"/v1/cohorts/{cohort_id}"), 404)
    for export in ("matches.csv", "episodes.csv"):
        refused(client.get(f"{location}/{export}"), 410, "cohort_deleted")
    assert client.get(f"{location}/result").json() == result
    assert client.get(f"{location}/figures/forest.svg").status_code == 200


def test_one_patients_value_is_never_stored_as_a_mean(client, service):
    location = submit(client, {"cohort": with_a_lone_value()})
    result = result_at(client, location)
    (row,) = [row for row in result["matching"]["balance"]["before"] if row["covariate"] == "creatinine"]
    assert (row["treated"], row["treated_known"]) == (None, 1)
    assert "summaries_withheld" in [warning["code"] for warning in result["warnings"]]
    (stored,) = service.query("SELECT body FROM results WHERE job_id = :id", id=location.rpartition("/")[2])
    assert str(LONE_VALUE) not in stored.body


def test_sqlite_keeps_no_trace_of_a_deleted_cohort_and_is_private(embedded_service):
    client, folder = embedded_service.client, embedded_service.settings["data_dir"]
    cohort_id = store(client, {"patients": [{"id": "erase-me-b61c", "exit": 1}]})
    ((content,),) = embedded_service.query("SELECT content FROM patient_data WHERE cohort_id = :id", id=cohort_id)
    embedded_service.database.close()  # Reading the files would drop this process's locks on them.

    def on_disk():
        return any(content[:200] in path.read_bytes() for path in folder.iterdir())

    assert on_disk()
    client.delete(f"/v1/cohorts/{cohort_id}").raise_for_status()
    assert not on_disk()
    assert all(path.stat().st_mode & 0o077 == 0 for path in (folder, *folder.iterdir()))


def test_the_audit_table_says_which_key_did_what(client, service, tenant):
    cohort_id = store(client)
    job = finished(client, submit(client, {"cohort_id": cohort_id, "label": "a"}))["id"]
    dashboard = service.client_for(service.new_key(tenant, read_only=True))
    dashboard.get("/v1/latest?label=a")
    dashboard.get("/v1/estimates.csv")
    dashboard.get(f"/v1/analyses/{job}/matches.csv")
    client.get(f"/v1/cohorts/{cohort_id}")
    client.get(f"/v1/analyses/{job}/figures/edt.svg")
    client.get(f"/v1/analyses/{job}/episodes.csv", headers={"X-Request-Id": "ticket-42"})
    client.delete(f"/v1/cohorts/{cohort_id}")
    client.delete(f"/v1/analyses/{job}")

    full, read_only = (each.headers["Authorization"].split("_")[1] for each in (client, dashboard))
    rows = service.query("SELECT * FROM audit WHERE tenant = :tenant ORDER BY id", tenant=tenant)
    assert [(row.key_id, row.action, row.resource, row.resource_id) for row in rows] == [
        (None, "create", "key", full),
        (full, "create", "cohort", cohort_id),
        (full, "create", "analysis", job),
        (None, "create", "key", read_only),
        (read_only, "read", "result", job),
        (read_only, "read", "estimates", None),
        (read_only, "refuse", "read_only_key", "GET /v1/analyses/{id}/matches.csv"),
        (full, "read", "cohort", cohort_id),
        (full, "read", "figure", job),
        (full, "export", "episodes", job),
        (full, "delete", "cohort", cohort_id),
        (full, "delete", "analysis", job),
    ]
    assert rows[-3].request_id == "ticket-42"
