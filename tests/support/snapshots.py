"""Writes the files that the compatibility tests hold later versions to.

python -m tests.support.snapshots openapi    # after adding to the API; refuses a breaking change
python -m tests.support.snapshots checks     # the table of checks in docs/results.md
"""

import argparse
import json
import sys

from benchmarks.pages import fill, table
from perr.method.diagnostics import CHECKS
from perr.method.diagnostics.check import BOTH, PAPER, WITHIN_PATIENT
from perr_api.app import openapi_document
from tests.support.openapi_changes import breaking_changes
from tests.support.reference import ROOT

OPENAPI = ROOT / "docs" / "openapi.json"


def write_openapi(force):
    document = openapi_document()
    if not force and (broken := breaking_changes(json.loads(OPENAPI.read_text()), document)):
        sys.exit("\n".join(["These changes would break clients:", *broken]))
    OPENAPI.write_text(json.dumps(document, indent=1) + "\n")


def checks_table():
    counts_in = {PAPER: "Published", WITHIN_PATIENT: "Within-patient", BOTH: "Both"}
    rows = [(f"`{check.code}`", counts_in[check.applies_to], check.measure, check.rule) for check in CHECKS.values()]
    return table(["Code", "Verdict", "Value", "Rule"], rows, text_columns=4)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", nargs="+", choices=["openapi", "checks"])
    parser.add_argument("--force", action="store_true", help="accept changes to what has not been released yet")
    arguments = parser.parse_args()
    if "openapi" in arguments.what:
        write_openapi(arguments.force)
    if "checks" in arguments.what:
        fill("results.md", {"checks": checks_table()})
