"""How each contender is timed."""

import json
import re
import subprocess
import tempfile
import time
from datetime import datetime
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from lifelines import CoxTimeVaryingFitter

from benchmarks.workloads import GIVEN_SETS, seven_fits
from perr.analysis import analyse
from perr.method.matching.draw import match
from perr.method.strategy import fit_perr
from perr.method.summaries.episodes import episodes
from perr.method.timeline import build_timeline
from perr.simulation.files import write_csv_files
from tests.support.deployment import finished, submit
from tests.support.reference import ROOT, assert_contains
from tests.support.requests import upload


def median_seconds(action, runs):
    def once():
        started = time.perf_counter()
        action()
        return time.perf_counter() - started

    return median(once() for _ in range(runs))


def r_version():
    script = 'cat("R ", as.character(getRversion()), ", survival ", packageDescription("survival")$Version, sep = "")'
    return subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True).stdout


def r_seconds(cohort, runs):
    """R's median time inside coxph. Its answers must equal ours, or the race means nothing."""
    ours, seconds = analyse(cohort, GIVEN_SETS).result.model_dump(mode="json"), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_csv_files(cohort, folder)
        patients = pyarrow.csv.read_csv(folder / "patients.csv").append_column(
            "match_set", cohort.match_set.cast(pa.int64())
        )
        pyarrow.csv.write_csv(patients, folder / "patients.csv")
        (folder / "design.json").write_text("{}")
        script = ROOT / "tests" / "reference" / "reference.R"
        for _ in range(runs):
            run = subprocess.run(["Rscript", script, folder], capture_output=True, text=True, check=True)
            expected = json.loads(run.stdout)
            assert_contains(ours, {"estimates": expected["estimates"], "edt": expected["edt"]})
            seconds.append(float(re.search(r"coxph seconds: (\S+)", run.stderr)[1]))
    return median(seconds)


def our_fit_seconds(cohort, runs):
    """The seven fits, and the Andersen-Gill fit alone."""
    timeline = build_timeline(cohort, GIVEN_SETS)
    sets = match(cohort, timeline, GIVEN_SETS, 0)
    periods = seven_fits(timeline, sets)[0].periods
    return (
        median_seconds(lambda: seven_fits(timeline, sets), runs),
        median_seconds(lambda: fit_perr(periods, GIVEN_SETS), runs),
    )


def lifelines_seconds(cohort):
    """The Andersen-Gill fit alone, without the robust errors that lifelines cannot give for it."""
    rows = episodes(cohort, GIVEN_SETS, analyse(cohort, GIVEN_SETS).matches, "ag")
    frame = pd.DataFrame({name: rows[name] for name in ("treated", "post", "start", "stop", "event")})
    frame = frame.assign(both=frame.treated & frame.post).astype(np.float64)
    return median_seconds(lambda: CoxTimeVaryingFitter().fit(frame, event_col="event"), 1)


def stored(client, cohort):
    with tempfile.TemporaryDirectory() as folder:
        write_csv_files(cohort, Path(folder))
        return upload(client, Path(folder)).raise_for_status().json()["id"]


def job_seconds(client, cohort_id, design, runs):
    """From a worker's claim to the stored result, by the job's own timestamps."""

    def once():
        job = finished(client, submit(client, {"cohort_id": cohort_id, "design": design}))
        assert job["status"] == "succeeded", job
        estimates = client.get(f"/v1/analyses/{job['id']}/result").json()["estimates"]
        assert all(fit["perr"]["ci_low"] for fit in estimates.values() if fit), (
            "An estimator gave up, which saves time."
        )
        return (datetime.fromisoformat(job["finished_at"]) - datetime.fromisoformat(job["started_at"])).total_seconds()

    return median(once() for _ in range(runs))


def peak_gib(process):
    """The most memory that a process has ever held, as Linux counts it."""
    return int(re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{process.pid}/status").read_text())[1]) / 2**20
