"""Analyse five real interventions whose effect is known, and fill their table in docs/validation.md.

    python -m benchmarks.real_interventions FOLDER

The data are other people's, and are not distributed here. FOLDER holds a folder for each case below, with its
patients.csv.gz, events.csv.gz and design.json.
"""

import argparse
import json
from pathlib import Path

import perr
from benchmarks.pages import fill, table

# Our own fits to the same data by another method, which docs/validation.md names.
BENCHMARKS = {
    "progabide": "0.90 (0.58 to 1.39)",
    "chicago-complaints": "1.02 (0.95 to 1.09)",
    "chicago-force": "1.11 (1.04 to 1.18)",
    "chicago-force-triggered": "1.03 (0.94 to 1.13)",
    "mmr-convulsions": "1.80 (1.51 to 2.13)",
}
_ADVICE = {"paper": "Published method", "within_patient": "Within-patient", "neither": "Neither"}


def analyse_case(folder):
    cohort = perr.read_cohort(folder / "patients.csv.gz", folder / "events.csv.gz")
    return perr.analyse(cohort, json.loads((folder / "design.json").read_text(encoding="utf-8")))


def _with_interval(estimate):
    if estimate.ci_low is None:
        return "None" if estimate.hr is None else f"{estimate.hr:.2f}"
    return f"{estimate.hr:.2f} ({estimate.ci_low:.2f} to {estimate.ci_high:.2f})"


def _row(name, result):
    ours = result.estimates.within_patient
    concerns = ", ".join(f"`{code}`" for code in ours.verdict.concerns)
    return (
        f"`{name}`",
        BENCHMARKS[name],
        _with_interval(ours.perr),
        _with_interval(ours.if_change_lasts),
        f"{ours.verdict.status}: {concerns}" if concerns else ours.verdict.status,
        f"{_with_interval(result.paper_estimate)}, {result.paper_verdict.status}",
        _ADVICE[result.recommendation.use],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if lacking := [name for name in BENCHMARKS if not (folder / name).is_dir()]:
        parser.error(f"{folder} has no folder for {', '.join(lacking)}")
    headings = [
        "Case",
        "Benchmark",
        "Within-patient",
        "If the change lasts",
        "Verdict",
        "Published method",
        "Recommended",
    ]
    rows = [_row(name, analyse_case(folder / name)) for name in BENCHMARKS]
    fill("validation.md", {"real": table(headings, rows, len(headings))})
