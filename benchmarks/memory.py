"""Measure the server's memory on the largest input, and rewrite its tables in docs/performance.md. Linux only.

    python -m benchmarks.memory [peaks] [limits] [--patients 5000000]

`peaks` needs about 10 GiB, most of it for the analysis whose episodes are exported.
"""

import argparse
import gzip
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.pages import fill, table
from benchmarks.timing import peak_gib
from perr.limits import GIB, MIB, Limits
from tests.support.deployment import embedded, finished, submit
from tests.support.requests import cohort, store

LIMITS, CAP = Limits(), 2 * GIB
FITS_ONLY = {"bootstrap": 0, "placebo_draws": 0, "risk_set": None, "within_patient": None}
JSON_SHAPES = {
    "patients with dates, 3 events and 2 covariates": '"entry":"2019-03-01","exit":"2020-06-30",'
    '"treatment_start":"2019-11-12","events":["2019-10-30","2020-01-08","2020-03-17"],"covariates":{"sex":"F","age":63}',
    "patients with 100 events each": f'"exit":999,"events":[{",".join(map(str, range(300, 400)))}]',
    "patients with only an id and an exit": '"exit":9',
}


def write_files(folder, patients, events):
    """Dates, two covariates, and ids and events in no order."""
    random = np.random.default_rng(0)
    digits = pc.utf8_lpad(pa.array(random.permutation(patients)).cast(pa.string()), 8, "0")
    ids = pc.binary_join_element_wise("P", digits, "")
    entry, length = random.integers(16_436, 18_262, patients), random.integers(365, 1_826, patients)

    def dates(days, missing=None):
        return pa.array(days.astype(np.int32), mask=missing).cast(pa.date32())

    columns = {
        "id": ids,
        "entry": dates(entry),
        "exit": dates(entry + length),
        "treatment_start": dates(entry + random.random(patients) * length, random.random(patients) > 0.4),
        "sex": pa.array(["F", "M"]).take(random.integers(0, 2, patients)),
        "age": random.integers(18, 95, patients),
    }
    plain = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(pa.table(columns), folder / "patients.csv", plain)
    owner = random.integers(0, patients, events)
    times = dates(entry[owner] + random.random(events) * length[owner])
    pyarrow.csv.write_csv(pa.table({"id": ids.take(owner), "time": times}), folder / "events.csv", plain)


def upload(service):
    with ExitStack() as stack:
        files = {
            name: stack.enter_context((service.folder / f"{name}.csv").open("rb")) for name in ("patients", "events")
        }
        return service.client.post("/v1/cohorts", files=files, timeout=3600)


def post_json(service, fields, size=LIMITS.max_json_bytes):
    patients = (size - 100) // len(f'{{"id":1234567,{fields}}},')
    listed = ",".join(f'{{"id":{10**6 + number},{fields}}}' for number in range(patients))
    headers = {"Content-Type": "application/json"}
    return service.client.post("/v1/cohorts", content=f'{{"patients":[{listed}]}}', headers=headers, timeout=3600)


def readers(service):
    """The server's children that read and export. A call first, so that one is there."""
    store(service.client, cohort())
    return service.server.children_running("perr.app.intake:prepare")


@contextmanager
def measured(service, name, rows):
    children = readers(service)
    for child in children:
        Path(f"/proc/{child.pid}/clear_refs").write_text("5")  # Resets its peak.
    cpu_before, started = sum(sum(child.cpu_times()[:2]) for child in children), time.perf_counter()
    yield
    seconds, cpu = time.perf_counter() - started, sum(sum(child.cpu_times()[:2]) for child in children) - cpu_before
    rows.append((name, f"{max(map(peak_gib, children)):.2f} GiB", f"{cpu:.0f} s", f"{seconds:.0f} s"))
    print(*rows[-1], flush=True)


def peaks(patients):
    """With fewer patients than the limit, the JSON bodies are smaller in proportion."""
    rows, json_size = [], LIMITS.max_json_bytes * patients // LIMITS.max_patients
    with embedded() as service:
        for name, fields in JSON_SHAPES.items():
            with measured(service, f"{json_size / MIB:.0f} MiB of JSON: {name}", rows):
                post_json(service, fields, json_size).raise_for_status()
        write_files(service.folder, patients, 3 * patients)
        size = sum(path.stat().st_size for path in service.folder.glob("*.csv")) / MIB
        with measured(service, f"An upload of {patients:,} patients and {3 * patients:,} events, {size:.0f} MiB", rows):
            cohort_id = upload(service).raise_for_status().json()["id"]
        location = submit(service.client, {"cohort_id": cohort_id, "design": FITS_ONLY})
        while not service.client.get(location, headers={"Prefer": "wait=120"}).json()["finished_at"]:
            pass
        with measured(service, "`episodes.csv` of that cohort", rows):
            started, arrivals, lines = time.perf_counter(), [], 0
            with service.client.stream("GET", f"{location}/episodes.csv", timeout=3600) as answer:
                for piece in answer.raise_for_status().iter_bytes():
                    lines += piece.count(b"\n")
                    arrivals.append((lines, time.perf_counter() - started))
        first_row = next(seconds for lines, seconds in arrivals if lines > 1)
        summary = (
            f"The export has {lines - 1:,} rows. Its header came after {arrivals[0][1]:.1f} s, its first row after "
            f"{first_row:.0f} s.\nThe server's own process peaked at {peak_gib(service.server.process):.2f} GiB."
        )
    return f"{table(['Request', 'Peak of the child', 'Its CPU time', 'Wall time'], rows)}\n\n{summary}"


def write_wide(folder, size, *, gzipped=False):
    """Up to `size` bytes of patients with as many covariates as are allowed."""
    random, names = np.random.default_rng(0), ",".join(f"c{number}" for number in range(LIMITS.max_covariates))
    values = [",".join(f"{value:.12f}" for value in random.random(LIMITS.max_covariates)).encode() for _ in range(1000)]
    with gzip.open(folder / "patients.csv", "wb", 1) if gzipped else (folder / "patients.csv").open("wb") as file:
        file.write(f"id,exit,{names}\n".encode())
        for number in range(size // (len(values[0]) + 12)):
            file.write(b"%d,9,%s\n" % (number, values[number // 20 % 1000]))
    (folder / "events.csv").write_text("id,time\n")


def write_most_events(folder):
    (folder / "patients.csv").write_text("id,exit\n" + "".join(f"{number},999\n" for number in range(100_000)))
    with (folder / "events.csv").open("w") as file:
        file.write("id,time\n")
        for day in range(LIMITS.max_events // 100_000):
            file.write(f",{day + 1}\n".join(map(str, range(100_000))) + f",{day + 1}\n")


def at_the_limits():
    """The kernel refuses each child more memory than `CAP`."""
    files = {
        "5 million patients, with an event each": lambda folder: write_files(folder, *[LIMITS.max_patients] * 2),
        "50 million events": write_most_events,
        "An upload of 1 GiB, with 200 covariates": lambda folder: write_wide(folder, LIMITS.max_upload_bytes - MIB),
        "A gzip file that unpacks to 4 GiB": lambda folder: write_wide(folder, LIMITS.max_unpacked_bytes, gzipped=True),
    }
    rows = []

    def attempt(name, send):
        for child in readers(service):
            if child.rlimit(psutil.RLIMIT_DATA)[0] == psutil.RLIM_INFINITY:
                child.rlimit(psutil.RLIMIT_DATA, (CAP, CAP))
        answer = send()
        cause = (
            "" if answer.is_success else ", does not fit" if "memory" in answer.text else f", {answer.json()['code']}"
        )
        rows.append((name, f"{answer.status_code}{cause}"))
        print(*rows[-1], answer.json().get("detail", ""), flush=True)

    with embedded() as service:
        densest = f'"exit":9,"events":[{",".join("1" * 1000)}]'
        attempt("64 MiB of JSON, nearly all events of one digit", lambda: post_json(service, densest))
        for name, write in files.items():
            write(service.folder)
            attempt(name, lambda: upload(service))
        service.server.job_children()[0].rlimit(psutil.RLIMIT_DATA, (CAP, CAP))
        design = {
            "edt": {"gaps": LIMITS.max_gaps},
            "matching": {"ratio": LIMITS.max_ratio, "repeats": LIMITS.max_repeats},
            "bootstrap": LIMITS.max_bootstrap,
            "placebo_draws": LIMITS.max_placebo_draws,
        }
        job = finished(service.client, submit(service.client, {"cohort": cohort(), "design": design}))
        rows.append(
            ("The most gaps, controls, repeats, replicates and draws, on 1,200 patients", f"The job {job['status']}")
        )
    return table([f"Input, with {CAP // GIB} GiB for each child", "Answer"], rows, text_columns=2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["peaks", "limits"])
    parser.add_argument("--patients", type=int, default=LIMITS.max_patients)
    arguments = parser.parse_args()
    if "peaks" in arguments.parts:
        fill("performance.md", {"peaks": peaks(arguments.patients)})
    if "limits" in arguments.parts:
        fill("performance.md", {"limits": at_the_limits()})
