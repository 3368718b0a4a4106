"""Put the deployed service under load and faults, and rewrite the tables of docs/operations.md.

    python -m benchmarks.load

Needs the dev dependencies. It starts its own Postgres, Redis, API and workers on loopback, at default settings.
It exits with an error if a job is lost, doubled or changed.
"""

import json
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil

from benchmarks.pages import fill, hardware, table
from benchmarks.workloads import OWN_MATCHING, main_cohort
from perr.limits import MIB, Limits
from perr.simulation.files import as_payload, write_csv_files
from tests.support.deployment import finished, full_stack, submit
from tests.support.requests import store
from tests.support.servers import Postgres

JOBS, CLIENTS, BATCH, WORKERS = 1000, 20, 5, 3
SECONDS_BETWEEN_KILLS = (2, 6)


def run_jobs(service, cohort_id):
    """Each job has a seed of its own, so a result stored under the wrong job would show."""
    slowest_submission = 0.0

    def run_batch(first):
        nonlocal slowest_submission
        locations = []
        for seed in range(first, first + BATCH):
            sent_at = time.perf_counter()
            locations.append(submit(service.client, {"cohort_id": cohort_id, "design": OWN_MATCHING | {"seed": seed}}))
            slowest_submission = max(slowest_submission, time.perf_counter() - sent_at)
        return [(finished(service.client, each), service.client.get(f"{each}/result").json()) for each in locations]

    started = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as clients:
        ended = [pair for batch in clients.map(run_batch, range(0, JOBS, BATCH)) for pair in batch]
    return ended, time.perf_counter() - started, slowest_submission


def kill_at_random(service, stop):
    chance, kills = random.Random(0), Counter()
    while not stop.wait(chance.uniform(*SECONDS_BETWEEN_KILLS)):
        victim, worker = chance.choice(["workers", "children", "Redis"]), chance.choice(service.workers)
        if victim == "Redis":
            service.redis.stop()
            time.sleep(chance.uniform(0, 2))
            service.redis.start()
            kills[victim] += 1
        elif victim == "workers":
            worker.kill()
            service.workers.remove(worker)
            service.start_worker(wait=False)
            kills[victim] += 1
        else:
            for child in worker.job_children():
                with suppress(psutil.NoSuchProcess):
                    child.kill()
                    kills[victim] += 1
    return kills


def jobs_under_fire(postgres):
    """The table, and whether every job ended once and unchanged."""
    columns, expected, sound = {}, None, True
    for name in ("Undisturbed", "With kills"):
        with full_stack(workers=WORKERS, postgres=postgres) as service, ThreadPoolExecutor(1) as threads:
            cohort_id = store(service.client, as_payload(main_cohort(3_000, True)))
            stop = threading.Event()
            if expected is None:
                stop.set()
            killing = threads.submit(kill_at_random, service, stop)
            try:
                ended, seconds, slowest_submission = run_jobs(service, cohort_id)
            finally:
                stop.set()
            kills = killing.result()
            ((endings,),) = service.query("SELECT count(*) FROM job_events WHERE event <> 'retried'")
            ((stored,),) = service.query("SELECT count(*) FROM results")
        results = [result for _, result in ended]
        expected = expected or results
        succeeded = sum(job["status"] == "succeeded" for job, _ in ended)
        equal = sum(got == wanted for got, wanted in zip(results, expected, strict=True))
        sound &= succeeded == endings == stored == equal == JOBS
        columns[name] = {
            "Kills: workers, their children, Redis": f"{kills['workers']}, {kills['children']}, {kills['Redis']}",
            "Jobs that succeeded": f"{succeeded:,}",
            "Results stored": f"{stored:,}",
            "Results equal to the undisturbed": "" if results is expected else f"{equal:,}",
            "Jobs started more than once": sum(job["attempts"] > 1 for job, _ in ended),
            "Slowest submission": f"{slowest_submission:.2f} s",
            "Time for all": f"{seconds:.0f} s",
        }
    rows = [(measure, *(column[measure] for column in columns.values())) for measure in columns["Undisturbed"]]
    return table([f"{JOBS:,} jobs from {CLIENTS} clients", *columns], rows), sound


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
    with Postgres(durable=True) as postgres:
        reads = status_reads(postgres)
        jobs, sound = jobs_under_fire(postgres)
    fill("operations.md", {"machine": f"{hardware()}.", "jobs": jobs, "reads": reads})
    if not sound:
        raise SystemExit("A job was lost, doubled or changed.")


if __name__ == "__main__":
    main()
