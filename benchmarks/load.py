"""Put the deployed service under load and faults, and rewrite its tables in docs/performance.md.

    python -m benchmarks.load [jobs] [reads] [--jobs 10000]

Needs the dev dependencies. It starts its own Postgres, Redis, API and workers on loopback, at default settings.
It exits with an error if a job is lost, doubled or changed.
"""

import argparse
import itertools
import json
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import numpy as np
import psutil

from benchmarks.pages import fill, hardware, table
from benchmarks.workloads import OWN_MATCHING, main_cohort
from perr.analysis import analyse
from perr.design import Design
from perr.inputs.payload import CohortPayload, cohort_from_payload
from perr.limits import MIB, Limits
from perr.simulation.files import as_payload, write_csv_files
from tests.support.deployment import WAIT, finished, full_stack, submit
from tests.support.requests import store
from tests.support.servers import Postgres

CLIENTS, BATCH, WORKERS = 20, 5, 3
MOST_JOBS_BETWEEN_KILLS = 200
PATIENTS, SEEDS = 300, 251
# The queue is what is tried, so each job is as short as a real one can be.
DESIGN = OWN_MATCHING | {"bootstrap": 0, "placebo_draws": 0, "risk_set": None, "within_patient": None}


class Clients:
    """They repeat a request that fails, as the manual tells users to."""

    def __init__(self, service, cohort_id, expected):
        self._client, self._cohort_id, self._expected = service.client, cohort_id, expected
        self.ended, self.repeated = [], []

    def _ask(self, method, url, **options):
        deadline = time.monotonic() + 600
        while time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if (answer := self._client.request(method, url, **options)).status_code != 503:
                    return answer
            self.repeated.append(method)
            time.sleep(1)
        raise TimeoutError(f"{method} {url} got no answer for ten minutes")

    def _submit(self, number):
        body = {"cohort_id": self._cohort_id, "design": DESIGN | {"seed": number % SEEDS}}
        answer = self._ask("POST", "/v1/analyses", json=body, headers={"Idempotency-Key": str(number)})
        return answer.raise_for_status().headers["Location"]

    def run(self, numbers):
        """Neighbouring jobs differ in their seeds, so a result stored under the wrong job would show."""
        for number, location in [(number, self._submit(number)) for number in numbers]:
            while not (job := self._ask("GET", location, headers=WAIT).raise_for_status().json())["finished_at"]:
                pass
            result = self._ask("GET", f"{location}/result").json()
            self.ended.append((job, result == self._expected[number % SEEDS]))


def kill(service, victim, chance):
    worker = chance.choice(service.workers)
    if victim == "workers":
        worker.kill()
        service.workers.remove(worker)
        service.start_worker(wait=False)
    elif victim == "workers' children":
        while not (children := chance.choice(service.workers).job_children()):
            time.sleep(0.1)
        children[0].kill()
    elif victim == "the API":
        service.server.kill()
        service.start_server()
    else:
        server = service.redis if victim == "Redis" else service.postgres
        processes = psutil.Process(server.process.pid).children()
        server.process.kill()
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        server.process.wait()
        psutil.wait_procs(processes, timeout=chance.uniform(0, 2))
        server.start()


def kill_in_turn(service, clients, jobs, stop):
    chance, kills = random.Random(0), Counter()
    victims = ["workers", "workers' children", "Redis", "Postgres", "the API"]
    for number, victim in enumerate(itertools.cycle(victims)):
        due = (number + chance.random()) * min(MOST_JOBS_BETWEEN_KILLS, jobs / (len(victims) + 1))
        while len(clients.ended) < due and not stop.wait(0.05):
            pass
        if stop.is_set():
            return kills
        kill(service, victim, chance)
        kills[victim] += 1
        print(f"{len(clients.ended):,} jobs have ended. Killed: {victim}", flush=True)
    return kills


def jobs_under_fire(postgres, jobs):
    """The table, and whether every job ended once and unchanged."""
    payload = as_payload(main_cohort(PATIENTS, True))
    cohort = cohort_from_payload(CohortPayload.model_validate(payload), limits=Limits())
    designs = [Design.model_validate(DESIGN | {"seed": seed}) for seed in range(SEEDS)]
    expected = [analyse(cohort, design).result.model_dump(mode="json") for design in designs]
    with full_stack(workers=WORKERS, postgres=postgres) as service, ThreadPoolExecutor(CLIENTS + 1) as threads:
        clients, stop = Clients(service, store(service.client, payload), expected), threading.Event()
        killing = threads.submit(kill_in_turn, service, clients, jobs, stop)
        try:
            list(threads.map(clients.run, (range(first, first + BATCH) for first in range(0, jobs, BATCH))))
        finally:
            stop.set()
        kills = killing.result()
        stored = "jobs", "results", "job_events WHERE event <> 'retried'"
        jobs_stored, results, endings = (service.query(f"SELECT count(*) FROM {each}")[0][0] for each in stored)
    must_be_all = {
        "Jobs stored": jobs_stored,
        "Jobs that succeeded": sum(job["status"] == "succeeded" for job, _ in clients.ended),
        "Endings recorded": endings,
        "Results stored": results,
        "Results equal to the library's": sum(equal for _, equal in clients.ended),
    }
    counts = {f"Kills of {victim}": n for victim, n in kills.items()}
    counts |= must_be_all | {
        "Jobs started more than once": sum(job["attempts"] > 1 for job, _ in clients.ended),
        "Submissions that were repeated": clients.repeated.count("POST"),
    }
    rows = [(measure, f"{count:,}") for measure, count in counts.items()]
    return table([f"{jobs:,} jobs from {CLIENTS} clients", "Count"], rows), set(must_be_all.values()) == {jobs}


def reads_during(service, location, action):
    """One client reads a job's status every 10 ms or so, while `action` runs three times."""
    reader, latencies = service.client_for(service.key), []
    started = time.perf_counter()
    with ThreadPoolExecutor(1) as threads:
        running = threads.submit(lambda: [action() for _ in range(3)])
        while not running.done():
            sent_at = time.perf_counter()
            reader.get(location).raise_for_status()
            latencies.append(1000 * (time.perf_counter() - sent_at))
            time.sleep(0.01)
        running.result()
    percentiles = (f"{value:.0f} ms" for value in np.percentile(latencies, [50, 99, 100]))
    return f"{(time.perf_counter() - started) / 3:.1f} s", f"{len(latencies):,}", *percentiles


def largest_json_body(path):
    """Returns its number of patients."""
    bytes_a_patient = len(json.dumps(as_payload(main_cohort(20_000, True)))) / 20_000
    patients = int(0.98 * Limits().max_json_bytes / bytes_a_patient)
    path.write_text(json.dumps(as_payload(main_cohort(patients, True))))
    return patients


def status_reads(postgres):
    with full_stack(postgres=postgres) as service:
        client, folder, body = service.client, service.folder, service.folder / "cohort.json"
        write_csv_files(main_cohort(1_000_000, True), folder)
        patients = largest_json_body(body)
        location = submit(client, {"cohort": as_payload(main_cohort(3_000, True))})
        finished(client, location)

        def upload():
            with (folder / "patients.csv").open("rb") as people, (folder / "events.csv").open("rb") as events:
                client.post("/v1/cohorts", files={"patients": people, "events": events}).raise_for_status()

        def post_json():
            with body.open("rb") as content:
                headers = {"Content-Type": "application/json"}
                client.post("/v1/cohorts", content=content, headers=headers).raise_for_status()

        csv_mib = sum(path.stat().st_size for path in folder.glob("*.csv")) / MIB
        actions = {
            "Nothing": lambda: time.sleep(3),
            f"An upload of 1,000,000 patients, {csv_mib:.0f} MiB of CSV": upload,
            f"A JSON body of {patients:,} patients, {body.stat().st_size / MIB:.0f} MiB": post_json,
        }
        rows = [(name, *reads_during(service, location, action)) for name, action in actions.items()]
    return table(["Status reads during", "Which takes", "Reads", "Median", "p99", "Slowest"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["jobs", "reads"])
    parser.add_argument("--jobs", type=int, default=10_000, help=f"a multiple of {BATCH}")
    arguments = parser.parse_args()
    with Postgres(durable=True) as postgres:
        if "reads" in arguments.parts:
            fill("performance.md", {"load-machine": f"{hardware()}.", "reads": status_reads(postgres)})
        if "jobs" in arguments.parts:
            jobs, sound = jobs_under_fire(postgres, arguments.jobs)
            fill("performance.md", {"load": jobs})
            if not sound:
                raise SystemExit("A job was lost, doubled or changed.")


if __name__ == "__main__":
    main()
