"""Time extracts from CSV files and from Postgres, and rewrite their table in docs/performance.md.

    python -m benchmarks.extracts            # 100,000 and 1 million patients
    python -m benchmarks.extracts 30000      # one size, printed only

Needs Linux, the dev dependencies and 10 GB of temporary disk. Run it on an otherwise idle machine.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import numpy as np
import psutil
import psycopg
import pyarrow as pa
import pyarrow.csv

from benchmarks.pages import fill, hardware, table
from tests.support.servers import Postgres

ENCOUNTERS_PER_PATIENT = 30
CLASSES = {"emergency": 0.1, "inpatient": 0.05, "ambulatory": 0.45, "outpatient": 0.2, "wellness": 0.2}
DRUGS = {"lisinopril 10 MG Oral Tablet": 0.1, "Acetaminophen 325 MG": 0.5, "Simvastatin 20 MG Oral Tablet": 0.4}
FIRST_DAY, DAYS = np.datetime64("2013-01-01"), 3650
SQL_TYPES = {pa.string(): "text", pa.int64(): "bigint", pa.date32(): "date", pa.timestamp("s"): "timestamp"}

SPELLS = {
    "patients": {"table": "patients", "id": "Id", "birth_date": "BIRTHDATE", "death_time": "DEATHDATE"}
    | {"covariates": ["GENDER"]},
    "period": {"from": "2015-01-01", "to": "2022-12-31"},
    "observation": {"table": "spells", "id": "PATIENT", "entry": "START_DATE", "exit": "END_DATE", "join_within": 30},
    "treatment": {"table": "medications", "id": "PATIENT", "time": "START"}
    | {"where": {"DESCRIPTION": {"contains": "lisinopril"}}},
    "events": {"table": "encounters", "id": "PATIENT", "time": "START", "end": "STOP"}
    | {"where": {"ENCOUNTERCLASS": {"in": ["emergency"]}}},
}
SPAN = SPELLS | {
    "observation": {"table": "encounters", "id": "PATIENT", "entry": "START", "exit": "STOP", "span": True}
}
EXTRACTS = {"Spells": SPELLS, "Span of all encounters": SPAN}

# A process of its own, so that the peak is this extract's. Loading the libraries is not timed.
MEASURE = """
import json, re, sys, time
import pandas, perr, perr.inputs.extracts.tables.database, perr.inputs.extracts.tables.opening
extract, wall, cpu = perr.extract, time.perf_counter(), time.process_time()
cohort = extract(json.loads(sys.argv[1]), sys.argv[2])
wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 2**20
print(json.dumps([wall, cpu, peak, cohort.patient_count, cohort.event_count, cohort.sha256]))
"""


def batches(patients):
    """Tables shaped like Synthea's, a million rows at a time. A patient's rows are scattered: the slow case."""
    random = np.random.default_rng(0)
    ids = pa.array([str(uuid.UUID(bytes=random.bytes(16))) for _ in range(patients)])

    def some(choices, count):
        return pa.array(list(choices)).take(random.choice(len(choices), count, p=list(choices.values())))

    def moments(count):
        return FIRST_DAY + random.integers(DAYS * 86_400, size=count).astype("timedelta64[s]")

    deaths = pa.array(FIRST_DAY + random.integers(730, DAYS, patients), mask=random.random(patients) > 0.05)
    births = FIRST_DAY - random.integers(30_000, size=patients)
    yield (
        "patients",
        {"Id": ids, "BIRTHDATE": births, "DEATHDATE": deaths, "GENDER": some({"F": 0.5, "M": 0.5}, patients)},
    )
    change = FIRST_DAY + random.integers(1000, 2500, patients)
    for start, end in ((change - 1000, change), (change + random.integers(1, 40, patients), change + 1100)):
        yield "spells", {"PATIENT": ids, "START_DATE": start, "END_DATE": end}
    for _ in range(3):
        owners = ids.take(random.integers(patients, size=patients))
        yield "medications", {"PATIENT": owners, "START": moments(patients), "DESCRIPTION": some(DRUGS, patients)}
    for first in range(0, ENCOUNTERS_PER_PATIENT * patients, 1_000_000):
        count = min(1_000_000, ENCOUNTERS_PER_PATIENT * patients - first)
        start = moments(count)
        columns = {"Id": first + np.arange(count), "PATIENT": ids.take(random.integers(patients, size=count))}
        times = {"START": start, "STOP": start + random.integers(200_000, size=count)}
        yield "encounters", columns | times | {"ENCOUNTERCLASS": some(CLASSES, count)}


def write(patients, folder, url):
    with psycopg.connect(url, autocommit=True) as database:
        for name, columns in batches(patients):
            rows, path = pa.table(columns), folder / f"{name}.csv"
            if not path.exists():
                path.write_text(",".join(columns) + "\n")
                types = ", ".join(f'"{field.name}" {SQL_TYPES[field.type]}' for field in rows.schema)
                database.execute(f"CREATE UNLOGGED TABLE {name} ({types})")
            text = pa.BufferOutputStream()
            pyarrow.csv.write_csv(rows, text, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))
            content = text.getvalue().to_pybytes()
            with path.open("ab") as file, database.cursor().copy(f"COPY {name} FROM STDIN (FORMAT csv)") as copy:
                file.write(content)
                copy.write(content)
        database.execute("VACUUM ANALYZE")


def server_seconds(postgres):
    """The CPU time of every connection that has ended."""
    time.sleep(1)
    times = psutil.Process(postgres.process.pid).cpu_times()
    return times.children_user + times.children_system


def measure(patients, postgres):
    """By extract and place: wall seconds, CPU seconds with those of Postgres, and peak GiB."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        url = postgres.new_database()
        write(patients, Path(folder), url)
        for name, extract in EXTRACTS.items():
            digests = set()
            for kind, place in (("CSV", folder), ("Postgres", url)):
                command = [sys.executable, "-c", MEASURE, json.dumps(extract), place]
                before = server_seconds(postgres)
                *figures, digest = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
                figures[1] += server_seconds(postgres) - before
                print(patients, name, kind, *figures, flush=True)
                found[name, kind] = figures[:3]
                digests.add(digest)
            assert len(digests) == 1, "files and Postgres gave different cohorts"
    return found


def main():
    with Postgres() as postgres:
        if len(sys.argv) > 1:
            measure(int(sys.argv[1]), postgres)
            return
        small, large = measure(100_000, postgres), measure(1_000_000, postgres)
    rows = []
    for case, (wall, cpu, peak) in large.items():
        growths = (f"{whole / tenth:.1f}×" for whole, tenth in zip((wall, cpu), small[case], strict=False))
        rows.append((*case, f"{wall:.0f} s", next(growths), f"{cpu:.0f} s", next(growths), f"{peak:.2f} GiB"))
    headings = ["Observation", "From", "Time", "Growth", "CPU time", "Growth", "Peak memory"]
    machine = f"Measured on {hardware()}, at a load average of {os.getloadavg()[2]:.1f}."
    fill("performance.md", {"extracts": f"{table(headings, rows, text_columns=2)}\n\n{machine}"})


if __name__ == "__main__":
    main()
