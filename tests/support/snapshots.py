"""Writes the files that the compatibility tests hold later versions to.

python -m tests.support.snapshots openapi    # after adding to the API; refuses a breaking change
python -m tests.support.snapshots checks     # the table of checks in docs/results.md
python -m tests.support.snapshots database   # only before the first schema's release
"""

import argparse
import json
import sys

from benchmarks.pages import fill, table
from perr.app.store.schema import known_revisions
from perr.method.diagnostics import CHECKS
from perr_api.app import openapi_document
from tests.support.deployment import embedded, finished, submit
from tests.support.openapi_changes import breaking_changes
from tests.support.reference import ROOT, case, design_of
from tests.support.requests import upload

OPENAPI = ROOT / "docs" / "openapi.json"
FIRST_REVISION = "0001"
DATABASE = ROOT / "tests" / "app" / "store" / "first_schema.sqlite3"
ANSWERS = DATABASE.with_suffix(".json")
STORED_CASE = case("dates-two-controls-efron")


def write_openapi(force):
    document = openapi_document()
    if not force and (broken := breaking_changes(json.loads(OPENAPI.read_text()), document)):
        sys.exit("\n".join(["These changes would break clients:", *broken]))
    OPENAPI.write_text(json.dumps(document, indent=1) + "\n")


def checks_table():
    rows = [(f"`{check.code}`", check.measure, check.rule) for check in CHECKS.values()]
    return table(["Code", "Value", "Rule"], rows, text_columns=3)


def write_database():
    """One of everything that a user can store, with what the service answered about each."""
    if known_revisions() != [FIRST_REVISION]:
        sys.exit("There is a later schema now, so the first one's database must stay as it is.")
    with embedded(auth="keys") as service:
        client = service.client
        cohort_id = upload(client, STORED_CASE).raise_for_status().json()["id"]
        given_sets = {"cohort_id": cohort_id, "design": design_of(STORED_CASE), "label": "kept"}
        extras = {"matching": {"repeats": 2}, "sensitivity": {"windows": [None], "gap_widths": [7], "deltas": [20]}}
        study = {"parameters": {"patients": 300, "delta": 30, "theta": 4}, "replicates": 4}
        jobs = [
            submit(client, given_sets, **{"Idempotency-Key": "first"}),
            submit(client, {"cohort_id": cohort_id, "design": extras}),
            submit(client, study, "/v1/simulations"),
            submit(client, {"cohort": {"patients": [{"id": 1, "exit": 1}]}}),
        ]
        assert [finished(client, job)["status"] for job in jobs] == ["succeeded"] * 3 + ["failed"]
        urls = [f"/v1/cohorts/{cohort_id}", *jobs, *(f"{job}/result" for job in jobs[:3]), "/v1/estimates"]
        answers = {url: client.get(url).raise_for_status().json() for url in urls}
        matches = client.get(f"{jobs[0]}/matches.csv").raise_for_status().text.splitlines()

        service.server.job_children()[0].suspend()
        unfinished = submit(client, given_sets | {"label": "unfinished"})
        service.server.kill()
        DATABASE.unlink(missing_ok=True)
        with service.database.reading() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(DATABASE),))
    stored = {
        "key": service.key,
        "request": given_sets,
        "analyses": jobs[:2],
        "unfinished": unfinished,
        "matches": {"lines": len(matches), "first": matches[:20]},
        "answers": answers,
    }
    ANSWERS.write_text(json.dumps(stored, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", nargs="+", choices=["openapi", "checks", "database"])
    parser.add_argument("--force", action="store_true", help="accept changes to what has not been released yet")
    arguments = parser.parse_args()
    if "openapi" in arguments.what:
        write_openapi(arguments.force)
    if "checks" in arguments.what:
        fill("results.md", {"checks": checks_table()})
    if "database" in arguments.what:
        write_database()
