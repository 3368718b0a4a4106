"""Time a default analysis beside one Poisson fit in pyfixest, and rewrite that table of docs/performance.md.

    python -m benchmarks.against_pyfixest

Needs Linux and `pip install pyfixest`, which nothing else uses. Run it on an otherwise idle machine.
"""

import resource
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import perr
from benchmarks.pages import fill, hardware, table
from benchmarks.timing import median_seconds
from benchmarks.workloads import OWN_MATCHING, hospital_cohort
from perr.analysis import warm_up
from perr.ragged import expand

PERIOD, WASHOUT = 90, 50
FURTHER_OUTCOMES = 3


def panel(cohort):
    """A row for each patient, 90-day period and side of the start. The washout is left out."""
    start, events = np.nan_to_num(cohort.treatment_start, nan=1e9), cohort.events
    sides = [(cohort.entry, np.minimum(cohort.exit, start - 1 - WASHOUT)), (start, cohort.exit)]
    frames = []
    for treated, (after, until) in enumerate(sides):
        first = np.floor(after / PERIOD).astype(int)
        end = np.where(until > after, np.ceil(until / PERIOD).astype(int), first)
        patient, period = expand(first, end)
        days = np.minimum(until[patient], (period + 1) * PERIOD) - np.maximum(after[patient], period * PERIOD)
        owner = events.owners
        inside = (events.times > after[owner]) & (events.times <= until[owner])
        row = (np.cumsum(end - first) - end)[owner] + np.ceil(events.times / PERIOD).astype(int) - 1
        counts = np.bincount(row[inside], minlength=len(patient))
        columns = {"patient": patient, "period": period, "treated": treated, "events": counts, "log_days": np.log(days)}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def poisson_fit(cohort):
    import pyfixest

    with warnings.catch_warnings(action="ignore"):  # It says that it drops the patients who have no events.
        formula = "events ~ treated | patient + period"
        return pyfixest.fepois(formula, panel(cohort), offset="log_days", vcov={"CRV1": "patient"})


def with_more_outcomes(cohort):
    """Each is the events over again, so that it is as much work as the first."""
    names = [f"outcome_{k}" for k in range(FURTHER_OUTCOMES)]
    streams = cohort.streams | dict.fromkeys(names, cohort.events)
    return replace(cohort, streams=streams), OWN_MATCHING | {"other_outcomes": names}


def race(patients, runs):
    cohort = hospital_cohort(patients)
    more = with_more_outcomes(cohort)
    theirs = median_seconds(lambda: poisson_fit(cohort), runs)
    ours = median_seconds(lambda: perr.analyse(cohort, OWN_MATCHING), runs)
    further = (median_seconds(lambda: perr.analyse(*more), runs) - ours) / FURTHER_OUTCOMES
    return f"{patients:,}", f"{theirs:.2f} s", f"{ours:.2f} s", f"**{ours / theirs:.2f}**", f"{further / ours:.0%}"


def a_million():
    warm_up()
    cohort = hospital_cohort(1_000_000)
    seconds = median_seconds(lambda: perr.analyse(cohort, OWN_MATCHING), 3)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def the_command():
    def run(*arguments):
        subprocess.run(
            [Path(sys.executable).with_name("perr"), *arguments], cwd=folder, check=True, capture_output=True
        )

    with tempfile.TemporaryDirectory() as folder:
        run("simulate", "--example", "--out", ".")
        command = ("analyse", "patients.csv", "events.csv", "--design", "design.json", "--report", "report.html")
        run(*command)
        return median_seconds(lambda: run(*command), 5)


def main():
    warm_up()
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # So that the peak is this analysis's own
        seconds, gib = fresh.submit(a_million).result()
    poisson_fit(hospital_cohort(1_000))
    headings = ["Patients", "pyfixest", "perr", "perr over pyfixest", "Each further outcome adds"]
    text = (
        f"On {hardware()}, with pyfixest {version('pyfixest')}:\n\n"
        f"{table(headings, [race(30_000, 7), race(300_000, 3)])}\n"
        f"A million patients take {seconds:.1f} s, and the process peaks at {gib:.2f} GiB. "
        f"`perr analyse` on the example, with its report, takes {the_command():.1f} s from start to end."
    )
    fill("performance.md", {"pyfixest": text})


if __name__ == "__main__":
    main()
