"""Run schedules and webhooks while every part is killed in turn, and rewrite their table in docs/performance.md.

    python -m benchmarks.schedules [--schedules 50] [--minutes 20]

Each schedule ticks once a minute by the real clock. It starts its own Postgres, Redis, servers, workers and receiver on
loopback. It exits with an error if a tick is lost or doubled, or a delivery is missing, unsigned or has two ids.
"""

import argparse
import itertools
import random
import statistics
import tempfile
import time
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from pathlib import Path

import sqlalchemy as sa

from benchmarks.load import kill
from benchmarks.pages import fill, table
from perr.app.store import tables
from tests.support.deployment import PERR, clean_environment, full_stack
from tests.support.receiver import Receiver
from tests.support.releases import EXTRACT, hospital_source
from tests.support.servers import Postgres, free_port, wait_until

WORKERS, REFUSED_SHARE = 2, 0.1
VICTIMS = ["servers", "workers", "workers' children", "Redis", "Postgres"]
# The ticks are what is tried, so each job is as short as a real one can be.
DESIGN = {"bootstrap": 0, "placebo_draws": 0, "risk_set": None, "within_patient": None}


class Servers:
    """The deployment's own server and a second one, which are killed by turns."""

    def __init__(self, service):
        self._service, port = service, free_port()
        self._running = [(service.server, service.port), (self._start(port), port)]
        self._running[1][0].wait_for(lambda: "Serving" in self._running[1][0].log_path.read_text(), "it serves")

    def _start(self, port):
        return self._service.launch([*PERR, "serve", "--port", str(port)], clean_environment(self._service.settings))

    def kill_next(self):
        server, port = self._running.pop(0)
        server.kill()
        self._running.append((self._start(port), port))


def create_schedules(client, count, minutes):
    """Returns their ticks. The cron line names each minute, so they end by themselves."""
    first = (datetime.now(UTC) + timedelta(seconds=80)).replace(second=0, microsecond=0)
    ticks = [first + timedelta(minutes=minute) for minute in range(minutes)]
    cron = f"{','.join(str(tick.minute) for tick in ticks)} * * * *"
    body = {"cron": cron, "time_zone": "UTC", "source": "warehouse", "extract": EXTRACT, "design": DESIGN}
    for number in range(count):
        schedule = client.post("/v1/schedules", json=body | {"label": str(number), "webhook": "alerts"})
        assert datetime.fromisoformat(schedule.raise_for_status().json()["next_run_at"]) == first
    return ticks


def kill_in_turn(service, servers, ticks):
    """Twice a minute: while the ticks become jobs, and while those run and are delivered."""
    chance, kills, victims = random.Random(0), Counter(), itertools.cycle(VICTIMS)
    for tick in ticks:
        for seconds in (chance.uniform(0, 1), chance.uniform(3, 10)):
            time.sleep(max(0, tick.timestamp() + seconds - time.time()))
            if (victim := next(victims)) == "servers":
                servers.kill_next()
            else:
                kill(service, victim, chance)
            kills[victim] += 1
            print(f"{datetime.now(UTC):%H:%M:%S} Killed: {victim}", flush=True)
    return kills


def stored(service, table):
    with service.database.reading() as connection:
        return connection.execute(sa.select(table)).all()


def has_settled(service, last_tick):
    time.sleep(1)
    return (
        all(schedule.next_run_at > last_tick for schedule in stored(service, tables.schedules))
        and not service.query("SELECT 1 FROM job_parts")
        and not service.query("SELECT 1 FROM deliveries WHERE status = 'pending'")
        and not service.query("SELECT 1 FROM cohorts GROUP BY schedule_id HAVING count(*) > 1")
    )


def tally(service, receiver, ticks):
    """What was seen, and the faults, which must all be 0."""
    schedules, jobs = stored(service, tables.schedules), stored(service, tables.jobs)
    jobs_of_tick = Counter((job.schedule_id, job.scheduled_for) for job in jobs)
    due = {(schedule.id, tick) for schedule in schedules for tick in ticks}
    jobless = due - set(jobs_of_tick)
    without_job = Counter(schedule_id for schedule_id, _ in jobless)
    busy = {(job.schedule_id, tick) for job in jobs for tick in ticks if job.scheduled_for < tick < job.finished_at}
    arrivals = defaultdict(list)
    for arrival in receiver.arrivals:
        arrivals[arrival.message["data"]["analysis_id"]].append(arrival)
    accepted = [sum(arrival.status < 300 for arrival in arrivals[job.id]) for job in jobs]
    delays = [(job.created_at - job.scheduled_for).total_seconds() for job in jobs]
    seen = {
        "Jobs that succeeded": sum(job.status == "succeeded" for job in jobs),
        "Jobs started more than once": sum(job.attempts > 1 for job in jobs),
        "Ticks skipped, since the last job was unfinished": sum(schedule.skipped_ticks for schedule in schedules),
        "Attempts that the receiver refused": sum(arrival.status >= 300 for arrival in receiver.arrivals),
        "Deliveries accepted more than once": sum(count > 1 for count in accepted),
    }
    faults = {
        "Ticks lost": sum(abs(without_job[schedule.id] - schedule.skipped_ticks) for schedule in schedules),
        "Ticks without a job, though none was unfinished": len(jobless - busy),
        "Ticks doubled, or jobs without a tick": len(jobs) - len(due & set(jobs_of_tick)),
        "Jobs that failed": sum(job.status != "succeeded" for job in jobs),
        "Deliveries that never arrived": accepted.count(0),
        "Deliveries with two ids or bodies": sum(len({(a.id, a.body) for a in own}) > 1 for own in arrivals.values()),
        "Attempts with a wrong signature": sum(not arrival.is_signed for arrival in receiver.arrivals),
    }
    delay = ("From a tick to its job, median and longest", f"{statistics.median(delays):.1f} s, {max(delays):.1f} s")
    return seen, faults, delay


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--schedules", type=int, default=50)
    parser.add_argument("--minutes", type=int, default=20, choices=range(1, 31), metavar="1 to 30")
    arguments, chance = parser.parse_args(), random.Random(1)
    with tempfile.TemporaryDirectory() as folder, Postgres(durable=True) as postgres, Receiver() as receiver:
        receiver.status = lambda: 500 if chance.random() < REFUSED_SHARE else 204
        named = {"sources": hospital_source(Path(folder)), "webhooks": receiver.setting(["hospital"], ["alerts"])}
        with full_stack(workers=WORKERS, postgres=postgres, **named) as service:
            servers = Servers(service)
            ticks = create_schedules(service.client, arguments.schedules, arguments.minutes)
            kills = kill_in_turn(service, servers, ticks)
            wait_until(lambda: has_settled(service, ticks[-1]), "all jobs and deliveries have ended", timeout=1500)
            seen, faults, delay = tally(service, receiver, ticks)
    counts = {f"Kills of {victim}": count for victim, count in kills.items()} | seen | faults
    heading = f"{arguments.schedules * len(ticks):,} ticks of {arguments.schedules} schedules"
    rows = [*((measure, f"{count:,}") for measure, count in counts.items()), delay]
    fill("performance.md", {"schedules": table([heading, "Count"], rows)})
    if any(faults.values()):
        raise SystemExit("A tick or a delivery went wrong.")


if __name__ == "__main__":
    main()
