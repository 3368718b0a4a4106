"""Has a release fill a database, and keeps that database with a record of what the release answered and published.

python -m tests.support.releases COMMIT CHECKOUT postgres|sqlite

The release's own code runs, from its checkout. The files are written once. Every later version must read them.
"""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd

from tests.support.deployment import PERR, Deployment, clean_environment, finished, submit
from tests.support.reference import ROOT, case, design_of
from tests.support.requests import cohort, store, upload
from tests.support.servers import Postgres, Redis, wait_until

FOLDER = ROOT / "tests" / "app" / "store" / "releases"
PACKAGE_FOLDERS = ("service", "api", "workers", "cli", "migrations")
STORED_CASE = case("dates-two-controls-efron")
LONE_VALUE = 71.375
RARE_LEVEL = "Erdheim-Chester disease"
OPTED_OUT = ["9990000003", "9990000011"]
STUDY = {"parameters": {"patients": 300, "delta": 30, "theta": 4}, "replicates": 4}
EXTRACT = {
    "patients": {
        "table": "patients",
        "id": "id",
        "death_time": "died",
        "covariates": ["age", "site", "diagnosis"],
        "where": {"nhs_number": {"not_in": OPTED_OUT}},
    },
    "observation": {"table": "patients", "id": "id", "entry": "entry", "exit": "exit"},
    "treatment": {"table": "drugs", "id": "id", "time": "start", "where": {"drug": {"contains": "furosemide"}}},
    "events": {"table": "stays", "id": "id", "time": "time", "end": "end"},
}
EXTRACT_DESIGN = {
    "matching": {"exact": ["site"]},
    "prior_window": 150,
    "post_window": 150,
    "not_at_risk": {"during_events": True, "after_events": 2},
    "subgroups": ["diagnosis"],
}


def database_of(commit, engine):
    return FOLDER / f"{commit}-{engine}.{'dump' if engine == 'postgres' else 'sqlite3'}"


def record_of(commit, engine):
    record = json.loads(database_of(commit, engine).with_suffix(".json").read_text())
    if "jobs" in record:
        return record
    first, extras = record["analyses"]  # The oldest record has a layout of its own.
    return record | {
        "keys": {"full": record["key"]},
        "jobs": {"given_sets": first, "extras": extras},
        "exports": {f"{first}/matches.csv": record["matches"]},
        "queued": record["unfinished"],
    }


def with_a_lone_value():
    """Only one treated patient has a `creatinine`, so the group's mean is that patient's value."""
    patients = cohort(300)["patients"]
    treated = next(patient for patient in patients if patient["treatment_start"] is not None)
    treated["covariates"] = treated["covariates"] | {"creatinine": LONE_VALUE}
    return {"patients": patients}


def hospital_tables():
    """The tables of EXTRACT: stays with their ends, deaths, and one treated patient with a rare diagnosis."""
    patients = pd.read_csv(case("hospital-stays") / "patients.csv", nrows=500)
    stays = pd.read_csv(case("hospital-stays") / "events.csv")
    drugs = patients.dropna(subset="treatment_start").rename(columns={"treatment_start": "start"})[["id", "start"]]
    patients["nhs_number"] = (patients.index + 9_990_000_000).astype(str)
    month_before_exit = (pd.to_datetime(patients["exit"]) - pd.Timedelta(days=30)).dt.strftime("%Y-%m-%d")
    patients["died"] = month_before_exit.where(patients.index % 6 == 5)
    patients["diagnosis"] = patients["z"].map({0: "COPD", 1: "heart failure"}).mask(patients.index == 0, RARE_LEVEL)
    drugs["drug"] = "Furosemide 40 mg"
    return {"patients": patients, "drugs": drugs, "stays": stays[stays["id"].isin(patients["id"])]}


def hospital_source(folder):
    """A value for PERR_SOURCES that names those tables `warehouse`."""
    with closing(sqlite3.connect(folder / "warehouse.db")) as connection:
        for name, table in hospital_tables().items():
            table.to_sql(name, connection, index=False)
    return json.dumps({"warehouse": {"url": f"sqlite:///{folder / 'warehouse.db'}", "tenants": ["hospital"]}})


def fill_a4718ea(client):
    """Returns a request that it sent with an idempotency key, its jobs by name, and the job to leave queued."""
    uploaded = upload(client, STORED_CASE).raise_for_status().json()["id"]
    request = {"cohort_id": uploaded, "design": design_of(STORED_CASE), "label": "kept"}
    extras = {"matching": {"repeats": 2}, "sensitivity": {"windows": [None], "gap_widths": [7], "deltas": [20]}}
    jobs = {
        "given_sets": submit(client, request, **{"Idempotency-Key": "first"}),
        "extras": submit(client, {"cohort_id": store(client, cohort(200)), "design": extras}),
    }
    return request, jobs, request


def fill_3d859b1(client):
    """The same. The job that is left queued has still to read its cohort from a source."""
    files = {name: (f"{name}.csv", table.to_csv(index=False)) for name, table in hospital_tables().items()}
    extracted = client.post("/v1/cohorts/extract", data={"extract": json.dumps(EXTRACT)}, files=files)
    request = {"cohort_id": extracted.raise_for_status().json()["id"], "design": EXTRACT_DESIGN, "label": "kept"}
    jobs = {"extract": submit(client, request, **{"Idempotency-Key": "first"})}
    return request, jobs, {"source": "warehouse", "extract": EXTRACT, "design": EXTRACT_DESIGN}


# Each release's newest migration, what it alone is given to store, and its kinds of key.
RELEASES = {
    "a4718ea": ("0001", fill_a4718ea, {"read_only": ["--read-only"]}),
    "3d859b1": ("0004", fill_3d859b1, {"read_only": ["--read-only"], "masked": ["--masked", "--name", "intranet"]}),
}


def record_jobs(client, jobs):
    """Adds what every release stores, and records the answers about it all. The first job is exported."""
    deleted = store(client, with_a_lone_value())
    jobs = jobs | {
        "cohort_deleted": submit(client, {"cohort_id": deleted, "label": "lone value"}),
        "study": submit(client, STUDY, "/v1/simulations", **{"Idempotency-Key": "study"}),
        "failed": submit(client, {"cohort": {"patients": [{"id": 1, "exit": 1}]}}),
    }
    assert [finished(client, job)["status"] for job in jobs.values()] == ["succeeded"] * (len(jobs) - 1) + ["failed"]
    client.delete(f"/v1/cohorts/{deleted}").raise_for_status()
    results = [f"{job}/result" for name, job in jobs.items() if name != "failed"]
    urls = ["/v1/cohorts", *jobs.values(), *results, "/v1/estimates", "/v1/simulations"]
    answers = {url: client.get(url).raise_for_status().json() for url in urls}
    first = next(iter(jobs.values()))
    model = answers[f"{first}/result"]["headline"]["estimator"]
    exports = [f"{first}/matches.csv", f"{first}/episodes.csv?model={model}"]
    lines = {url: client.get(url).raise_for_status().text.splitlines() for url in exports}
    return {
        "study": STUDY,
        "jobs": jobs,
        "answers": answers,
        "exports": {url: {"lines": len(each), "first": each[:20]} for url, each in lines.items()},
    }


def write(commit, checkout, engine):
    revision, fill, key_flags = RELEASES[commit]
    target = database_of(commit, engine)
    assert not target.exists(), "what a release stored is never rewritten"
    packages = os.pathsep.join(str(Path(checkout).resolve() / name) for name in PACKAGE_FOLDERS)
    with Postgres() as postgres, Redis() as redis:
        url = postgres.new_database() if engine == "postgres" else None
        with Deployment(broker_url=redis.url, auth="keys", **({"database_url": url} if url else {})) as service:
            settings = service.settings | {"sources": hospital_source(service.folder)}
            environment = clean_environment(settings) | {"PYTHONPATH": packages}

            def run(*command):
                return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout

            imported = run(sys.executable, "-P", "-c", "import perr; print(perr.__file__)")
            assert Path(imported).is_relative_to(Path(checkout).resolve())
            run(*PERR, "migrate")
            assert service.query("SELECT * FROM alembic_version") == [(revision,)]
            keys = {
                name: run(*PERR, "keys", "create", "--tenant", "hospital", *flags).strip()
                for name, flags in ({"full": [], "revoked": []} | key_flags).items()
            }
            run(*PERR, "keys", "revoke", keys["revoked"])
            worker = service.launch([*PERR, "worker"], environment)
            server = service.launch([*PERR, "serve", "--port", str(service.port)], environment)
            server.wait_for(service.is_live, "it serves")
            client = service.client_for(keys["full"])
            request, jobs, waiting = fill(client)
            record = {"request": request} | record_jobs(client, jobs)

            worker.kill()
            redis.client().flushdb()
            queued = submit(client, waiting | {"label": "queued"})
            message = json.loads(wait_until(lambda: redis.client().lindex("perr", 0), "the message is in Redis"))
            message["headers"]["origin"] = "gen1@api"  # It names the machine.
            server.kill()
            if url:
                run(postgres.binaries / "pg_dump", "--format", "custom", "--file", target, url)
            else:
                service.database.erase_deleted()  # It moves the write-ahead log into the file.
                shutil.copyfile(service.database.engine.url.database, target)
    record |= {"keys": keys, "queued": queued, "queue": "perr", "message": message}
    target.with_suffix(".json").write_text(json.dumps(record, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    write(*sys.argv[1:])
