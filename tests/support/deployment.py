"""perr as real processes, for tests and benchmarks.

with embedded() as service:              # `perr serve` on SQLite
    result = result_of(service.client, {"cohort": ...})
with full_stack(workers=2) as service:   # Postgres, Redis, `perr serve` and `perr worker`
    service.client.post(...)             # carries a key; service.url and service.key are for other clients
"""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import sqlalchemy as sa
from prometheus_client.parser import text_string_to_metric_families

from perr.app.settings import Settings
from perr.app.store.database import Database
from perr.app.store.keys import create_key
from perr.app.store.schema import migrate
from tests.support.servers import Postgres, Redis, check_may_start, free_port, wait_until

PERR = [sys.executable, "-P", "-m", "perr_cli"]
WAIT = {"Prefer": "wait=120"}


def clean_environment(settings):
    """The developer's own PERR_ variables may name a real database."""
    kept = {name: value for name, value in os.environ.items() if not name.upper().startswith("PERR_")}
    return kept | {f"PERR_{name.upper()}": str(value) for name, value in settings.items()}


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class PerrProcess:
    def __init__(self, command, environment, log_path):
        check_may_start()
        self.log_path = log_path
        with log_path.open("ab") as log:
            self.process = subprocess.Popen(command, env=environment, cwd=log_path.parent, stdout=log, stderr=log)

    def logged(self, message=None, **fields):
        """Its JSON log lines that have this message and these fields."""
        lines = self.log_path.read_text().splitlines(keepends=True)
        entries = [json.loads(line) for line in lines if line.startswith("{") and line.endswith("}\n")]
        wanted = fields | ({"message": message} if message else {})
        return [entry for entry in entries if wanted.items() <= entry.items()]

    def wait_for(self, condition, what):
        def met():
            assert self.process.poll() is None, self.log_path.read_text()
            return condition()

        return wait_until(met, what, timeout=180)  # The first start of all compiles the kernels.

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def children_running(self, preparation):
        found = []
        for child in self.children():
            with suppress(psutil.NoSuchProcess):
                found += [child] if is_running(child) and preparation in child.cmdline() else []
        return found

    def job_children(self):
        return self.children_running("perr.app.work:prepare")

    def kill(self):
        self.process.kill()
        self.process.wait()


class Deployment:
    """Settings are given by field name, as in `max_patients=10`."""

    def __init__(self, **settings):
        self._folder = tempfile.TemporaryDirectory(prefix="perr-test-")
        self.folder = Path(self._folder.name)
        self.settings = {"data_dir": self.folder / "data", "concurrency": 1, "drain_seconds": 3} | settings
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.database = Database(Settings.model_construct(**self.settings))
        self.processes, self.workers, self._clients = [], [], []
        self.server = self.key = self.postgres = self.redis = None
        self.client = self.client_for(None)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()
        for process in self.processes:
            children = process.children() if process.process.poll() is None else []
            process.kill()
            for child in children:  # A test may have left one frozen.
                with suppress(psutil.NoSuchProcess):
                    child.kill()
        self.database.close()
        self._folder.cleanup()

    def launch(self, command, environment):
        process = PerrProcess(command, environment, self.folder / f"{len(self.processes)}.log")
        self.processes.append(process)
        return process

    def run(self, *arguments, **settings):
        """A short `perr` command."""
        environment = clean_environment(self.settings | settings)
        return subprocess.run([*PERR, *arguments], env=environment, cwd=self.folder, capture_output=True, text=True)

    def start_server(self, *, wait=True, **settings):
        command = [*PERR, "serve", "--port", str(self.port)]
        self.server = self.launch(command, clean_environment(self.settings | settings))
        if wait:
            self.server.wait_for(self.is_live, "the server answers")
        return self.server

    def start_worker(self, *, wait=True, **settings):
        worker = self.launch([*PERR, "worker"], clean_environment(self.settings | settings))
        self.workers.append(worker)
        if wait:
            self.wait_for_workers(worker)
        return worker

    def wait_for_workers(self, *workers):
        for worker in workers:
            worker.wait_for(lambda worker=worker: worker.logged("worker ready"), "the worker is ready")

    def is_live(self):
        with suppress(httpx.TransportError):
            return self.client.get("/health/live").is_success
        return False

    def new_key(self, tenant, read_only=False, **options):
        return create_key(self.database, tenant=tenant, read_only=read_only, **options)[1]

    def client_for(self, key):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        limits = httpx.Limits(max_connections=None)
        self._clients.append(
            httpx.Client(base_url=self.url, headers=headers, timeout=180, limits=limits, trust_env=False)
        )
        return self._clients[-1]

    def use_key(self, tenant="hospital"):
        migrate(self.database)
        self.key = self.new_key(tenant)
        self.client = self.client_for(self.key)

    def query(self, sql, **parameters):
        with self.database.writing() as connection:
            rows = connection.execute(sa.text(sql), parameters)
            return rows.all() if rows.returns_rows else None

    def all_logs(self):
        return "".join(process.log_path.read_text() for process in self.processes)


@contextmanager
def embedded(**settings):
    with Deployment(**settings) as service:
        if settings.get("auth") == "keys":
            service.use_key()
        service.start_server()
        yield service


@contextmanager
def full_stack(workers=1, postgres=None, **settings):
    """Pass a running `postgres` to get a new database on it, which is quicker than a new server."""
    with ExitStack() as stack:
        postgres = postgres or stack.enter_context(Postgres())
        redis = stack.enter_context(Redis())
        service = stack.enter_context(
            Deployment(database_url=postgres.new_database(), broker_url=redis.url, **settings)
        )
        service.postgres, service.redis = postgres, redis
        service.use_key()
        for _ in range(workers):
            service.start_worker(wait=False)
        service.start_server()
        service.wait_for_workers(*service.workers)
        yield service


def submit(client, body, route="/v1/analyses", **headers):
    """Returns the job's location."""
    response = client.post(route, json=body, headers=headers)
    assert response.status_code == 202, response.text
    return response.headers["Location"]


def finished(client, location):
    response = client.get(location, headers=WAIT)
    assert response.status_code == 200, response.text
    assert response.json()["finished_at"], response.text
    return response.json()


def result_at(client, location):
    job = finished(client, location)
    assert job["status"] == "succeeded", job
    return client.get(f"{location}/result").raise_for_status().json()


def result_of(client, body, route="/v1/analyses"):
    return result_at(client, submit(client, body, route))


def metric(client, name, **labels):
    """The sum of its samples that have these labels. There must be one, so that a lost metric is not read as 0."""
    families = text_string_to_metric_families(client.get("/metrics").raise_for_status().text)
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    values = [sample.value for sample in samples if labels.items() <= sample.labels.items()]
    assert values, f"there is no metric {name} with the labels {labels}"
    return sum(values)
