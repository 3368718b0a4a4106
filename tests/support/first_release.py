"""Has the first release fill a Postgres, and keeps the dump with what that release answered and published.

python -m tests.support.first_release CHECKOUT/.venv/bin/perr    # a checkout of commit a4718ea, installed

The files are written once. Every later version must read them.
"""

import json
import subprocess
import sys

from tests.support.deployment import Deployment, clean_environment, finished, submit
from tests.support.reference import ROOT, case, design_of
from tests.support.requests import cohort, store, upload
from tests.support.servers import Postgres, Redis, wait_until

FIRST_REVISION = "0001"
DUMP = ROOT / "tests" / "app" / "store" / "first_release.dump"
RECORD = DUMP.with_suffix(".json")
STORED_CASE = case("dates-two-controls-efron")
LONE_VALUE = 71.375


def with_a_lone_value():
    """Only one treated patient has a `creatinine`, so the group's mean is that patient's value."""
    patients = cohort(300)["patients"]
    treated = next(patient for patient in patients if patient["treatment_start"] is not None)
    treated["covariates"] = treated["covariates"] | {"creatinine": LONE_VALUE}
    return {"patients": patients}


def fill(client):
    """One of everything that a user can store."""
    uploaded = upload(client, STORED_CASE).raise_for_status().json()["id"]
    sent, deleted = store(client, cohort(200)), store(client, with_a_lone_value())
    request = {"cohort_id": uploaded, "design": design_of(STORED_CASE), "label": "kept"}
    extras = {"matching": {"repeats": 2}, "sensitivity": {"windows": [None], "gap_widths": [7], "deltas": [20]}}
    study = {"parameters": {"patients": 300, "delta": 30, "theta": 4}, "replicates": 4}
    jobs = {
        "given_sets": submit(client, request, **{"Idempotency-Key": "first"}),
        "extras": submit(client, {"cohort_id": sent, "design": extras}),
        "cohort_deleted": submit(client, {"cohort_id": deleted, "label": "lone value"}),
        "study": submit(client, study, "/v1/simulations", **{"Idempotency-Key": "study"}),
        "failed": submit(client, {"cohort": {"patients": [{"id": 1, "exit": 1}]}}),
    }
    assert [finished(client, job)["status"] for job in jobs.values()] == ["succeeded"] * 4 + ["failed"]
    client.delete(f"/v1/cohorts/{deleted}").raise_for_status()
    results = [f"{job}/result" for name, job in jobs.items() if name != "failed"]
    urls = ["/v1/cohorts", *jobs.values(), *results, "/v1/estimates", "/v1/simulations"]
    exports = [f"{jobs['given_sets']}/{name}" for name in ("matches.csv", "episodes.csv?model=corrected")]
    lines = {url: client.get(url).raise_for_status().text.splitlines() for url in exports}
    return {
        "request": request,
        "study": study,
        "jobs": jobs,
        "answers": {url: client.get(url).raise_for_status().json() for url in urls},
        "exports": {url: {"lines": len(each), "first": each[:20]} for url, each in lines.items()},
    }


def write(perr):
    with (
        Postgres() as postgres,
        Redis() as redis,
        Deployment(database_url=postgres.new_database(), broker_url=redis.url) as service,
    ):
        environment = clean_environment(service.settings)

        def run(*command):
            return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.strip()

        run(perr, "migrate")
        assert service.query("SELECT * FROM alembic_version") == [(FIRST_REVISION,)]
        create = (perr, "keys", "create", "--tenant", "hospital")
        keys = {"full": run(*create), "read_only": run(*create, "--read-only"), "revoked": run(*create)}
        run(perr, "keys", "revoke", keys["revoked"])
        worker = service.launch([perr, "worker"], environment)
        service.launch([perr, "serve", "--port", str(service.port)], environment).wait_for(service.is_live, "it serves")
        client = service.client_for(keys["full"])
        record = fill(client)

        worker.kill()
        redis.client().flushdb()
        queued = submit(client, record["request"] | {"label": "queued"})
        message = json.loads(wait_until(lambda: redis.client().lindex("perr", 0), "the message is in Redis"))
        message["headers"]["origin"] = "gen1@api"  # It names the machine.
        run(postgres.binaries / "pg_dump", "--format", "custom", "--file", DUMP, service.settings["database_url"])
    record |= {"keys": keys, "queued": queued, "queue": "perr", "message": message}
    RECORD.write_text(json.dumps(record, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    write(sys.argv[1])
