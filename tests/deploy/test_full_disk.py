"""A Postgres whose disk really fills: its database is on a small file system that only it can see."""

import shutil
import subprocess
from contextlib import suppress

import psycopg
import pytest
import sqlalchemy as sa

from perr.app.settings import Settings
from perr.app.store.database import Database
from perr_api.problems import problem_for
from tests.support.deployment import Deployment, finished, submit
from tests.support.requests import cohort, refused, store
from tests.support.servers import IS_ROOT, Postgres, wait_until

QUICK = {"placebo_draws": 0, "bootstrap": 0}


class SmallPostgres(Postgres):
    """Its write-ahead log is elsewhere, so it stays up when the disk is full."""

    def _launch(self, command, **_):
        (self.folder / "disk").mkdir()
        mount = "mount -t tmpfs -o size=16m,mode=700,uid=nobody tmpfs disk"
        as_nobody = 'exec setpriv --reuid nobody --regid 65534 --clear-groups "$@"'
        super()._launch(["unshare", "--mount", "sh", "-c", f"{mount} && {as_nobody}", "sh", *command])

    def new_database(self):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE TABLESPACE small LOCATION '{self.folder}/disk'")
            connection.execute("CREATE DATABASE small TABLESPACE small")
        return self.url("small")

    def write_filler(self, kilobytes):
        rows = f"SELECT repeat('x', 1023) FROM generate_series(1, {kilobytes})"
        with psycopg.connect(self.url(), autocommit=True) as connection, suppress(psycopg.errors.DiskFull):
            connection.execute(f"COPY ({rows}) TO '{self.folder}/disk/filler'")


def may_mount(folder):
    command = ["unshare", "--mount", "mount", "-t", "tmpfs", "tmpfs", folder]
    return IS_ROOT and shutil.which("unshare") and subprocess.run(command, capture_output=True).returncode == 0


@pytest.mark.servers
def test_a_full_disk_is_named_everywhere_and_a_job_waits_for_room(tmp_path):
    if not may_mount(tmp_path):
        pytest.xfail("needs the right to mount a file system, which most containers withhold")
    with SmallPostgres() as postgres, Deployment(database_url=postgres.new_database()) as service:
        service.use_key()
        service.start_server()
        client = service.client
        body = {"cohort_id": store(client), "design": QUICK}
        assert finished(client, submit(client, body))["status"] == "succeeded"  # Each table now has a page to write in.
        assert client.get("/health/ready").json()["status"] == "ok"

        postgres.write_filler(20_000)
        assert "disk is full" in refused(client.get("/health/ready"), 503, "database_full")["detail"]
        assert "disk is full" in refused(client.post("/v1/cohorts", json=cohort()), 503, "database_full")["detail"]
        location = submit(client, body)
        wait_until(lambda: client.get(location).json()["progress"]["stage"] == "waiting_for_disk", "the job waits")
        assert client.get(location).json()["progress"]["fraction"] < 1
        assert service.server.logged("the database's disk is full", job_id=location.rpartition("/")[2])

        postgres.write_filler(0)
        job = finished(client, location)
        assert (job["status"], job["attempts"]) == ("succeeded", 1)
        assert client.get("/health/ready").json()["status"] == "ok"
        assert len(client.get("/v1/cohorts").json()["items"]) == 1


def test_a_full_sqlite_is_named_too(tmp_path, caplog):
    database = Database(Settings.model_construct(data_dir=tmp_path))
    with database.reading() as connection:
        connection.exec_driver_sql("PRAGMA max_page_count = 5")
        with pytest.raises(sa.exc.OperationalError) as raised:
            connection.exec_driver_sql("CREATE TABLE large AS SELECT zeroblob(100000)")
    database.close()
    assert b'"database_full"' in problem_for(raised.value).body
    assert "the database's disk is full" in caplog.messages
