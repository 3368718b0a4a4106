"""Postgres as hospitals run it: behind PgBouncer, with a standby, and now and then out for longer than a lease."""

import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from perr.app.store.postgres import connect_arguments, postgres_url
from tests.support.deployment import Deployment, result_of, submit
from tests.support.requests import ALLOW_ENDLESS, cohort, refused, store
from tests.support.servers import PGBOUNCER, PgBouncer, Postgres, wait_until
from tests.workers.faults import assert_ends_once, frozen_mid_job, submit_slow

LEASE = 2


@pytest.mark.parametrize(
    ("url", "host", "port", "password"),
    [
        ("postgresql://u:p@a:1,b:2/d", "a,b", "1,2", "p"),
        ("postgres://u:p,q%40@a,b/d?sslmode=require", "a,b", None, "p,q@"),
        ("postgresql://u@[::1]:1,b/d", "::1,b", "1,", None),
        ("postgresql://a:1,b:2/d?user=u", "a,b", "1,2", None),
        ("postgresql://u@/d?host=a,b&port=1,2", "a,b", "1,2", None),
    ],
)
def test_several_hosts_are_read_as_libpq_reads_them(url, host, port, password):
    read = postgres_url(url)
    assert (read.query["host"], read.query.get("port"), read.password, read.database) == (host, port, password, "d")
    assert connect_arguments(read)["target_session_attrs"] == "read-write"


def test_a_comma_in_a_password_names_no_second_host():
    read = postgres_url("postgresql://u:p,q@a/d")
    assert (read.host, read.password) == ("a", "p,q")
    assert "target_session_attrs" not in connect_arguments(read)


@pytest.fixture(scope="module")
def pooled(postgres):
    if PGBOUNCER is None:
        pytest.skip("needs pgbouncer")
    name = postgres.new_database().rpartition("/")[2]
    with (
        PgBouncer(postgres) as bouncer,
        Deployment(database_url=bouncer.url(name), lease_seconds=LEASE, **ALLOW_ENDLESS) as service,
    ):
        service.bouncer = bouncer
        service.use_key()
        service.start_server()
        yield service


def test_behind_pgbouncer_nothing_fails_and_nothing_leaks(pooled):
    cohort_id = store(pooled.client, cohort(100))
    with ThreadPoolExecutor(8) as threads:
        results = list(threads.map(lambda _: result_of(pooled.client, {"cohort_id": cohort_id}), range(16)))
        statuses = set(threads.map(lambda _: pooled.client.get("/v1/analyses").status_code, range(100)))
    assert (results, statuses) == ([results[0]] * 16, {200})
    assert pooled.server.logged(level="error") == []

    with psycopg.connect(pooled.settings["database_url"], autocommit=True, prepare_threshold=None) as neighbour:
        seen = "current_setting('idle_in_transaction_session_timeout'), (SELECT count(*) FROM pg_prepared_statements)"
        assert {neighbour.execute(f"SELECT {seen}").fetchone() for _ in range(20)} == {("0", 0)}
    assert pooled.query("SHOW idle_in_transaction_session_timeout") == [("20s",)]


def test_a_job_outlasts_a_pause_in_which_queries_hang_and_do_not_fail(pooled):
    running = submit_slow(pooled)
    _, child = frozen_mid_job(pooled, running)
    pooled.bouncer.command("PAUSE")
    child.resume()
    time.sleep(2 * LEASE)
    pooled.bouncer.command("RESUME")
    assert_ends_once(pooled, running, attempts=1)


@pytest.mark.servers
def test_a_job_waits_out_a_standby_and_everything_follows_a_failover():
    with Postgres() as first, Postgres() as second:
        url = first.new_database()
        both = url.replace(f":{first.port}", f":{first.port},127.0.0.1:{second.port}")
        limits = {"lease_seconds": LEASE, "max_job_seconds": 10, **ALLOW_ENDLESS}
        with Deployment(database_url=both, **limits) as service:
            service.use_key()
            service.start_server()
            running = submit_slow(service)
            _, child = frozen_mid_job(service, running)

            first.stop()
            child.resume()
            second.take_copy_of(first)
            first.restart_as(standby=True)
            refused(service.client.get("/health/ready"), 503, "database_unavailable")
            time.sleep(limits["max_job_seconds"])
            second.start()

            wait_until(lambda: service.client.get("/health/ready").is_success, "the second server is in use")
            assert_ends_once(service, running, attempts=1)


@pytest.mark.servers
def test_a_standby_is_not_ready_and_is_used_once_it_takes_writes():
    with Postgres() as postgres, Deployment(database_url=postgres.new_database()) as service:
        service.use_key()
        postgres.restart_as(standby=True)
        service.start_server()
        client = service.client
        ready = refused(client.get("/health/ready"), 503, "database_unavailable")
        assert "read-only" in ready["detail"]
        for size in (5, None):  # In the server's own process, and in a child.
            refused(client.post("/v1/cohorts", json=cohort(size)), 503, "database_unavailable")

        with psycopg.connect(postgres.url(), autocommit=True) as connection:
            connection.execute("SELECT pg_promote()")
        assert client.get("/health/ready").status_code == 200
        submit(client, {"cohort": cohort()})
        assert service.server.logged(level="error") == []
