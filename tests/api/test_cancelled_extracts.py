"""A warehouse's query ends with the job that asked for it."""

import json

import duckdb
import psycopg
import pytest

from perr.errors import InvalidInputError
from perr.inputs.extracts.spec import Extract
from perr.inputs.extracts.tables.database import extract_from_database
from perr.inputs.extracts.tables.source_errors import SourceError
from perr.limits import Limits
from tests.support.deployment import full_stack, submit
from tests.support.servers import wait_until

PART = {"table": "people", "id": "id"}
EXTRACT = {
    "patients": PART,
    "period": {"from": 0, "to": 9},
    "treatment": PART | {"time": "day"},
    "events": {"table": "slow", "id": "id", "time": "day"},
}
PEOPLE = "CREATE TABLE people AS SELECT 'a' AS id, 1 AS day"
# They compute for hours and send nothing, so the server cannot tell by writing that its client is gone.
SLOW = "CREATE VIEW slow AS SELECT id, (SELECT max(a.seq + b.seq) FROM {0} a{1}, {0} b{1}) AS day FROM people"
PATIENCE = 15  # Seconds, against a time limit of 1,800


@pytest.fixture(scope="module")
def warehouses(postgres, mariadb):
    """By engine: its URL, and how to count perr's connections to it and its slow queries."""
    in_postgres, in_mariadb = postgres.new_database(), mariadb.new_database()
    with psycopg.connect(in_postgres) as owner:
        owner.execute(f"{PEOPLE}; {SLOW.format('generate_series(1, 300000)', '(seq)')}")
    mariadb.run(in_mariadb, PEOPLE, SLOW.format("seq_1_to_1000000", ""))

    def of_postgres():
        with psycopg.connect(postgres.url()) as monitor:
            query = "SELECT state = 'active' AND now() - query_start > '0.5 s' FROM pg_stat_activity WHERE datname = %s"
            return [slow for (slow,) in monitor.execute(query, [in_postgres.rpartition("/")[2]])]

    def of_mariadb():
        query = f"SELECT info FROM information_schema.processlist WHERE db = '{in_mariadb.rpartition('/')[2]}'"
        return ["FROM `slow`" in (text or "") for (text,) in mariadb.run("", query)]

    return {"postgres": (in_postgres, of_postgres), "mariadb": (in_mariadb, of_mariadb)}


@pytest.fixture(scope="module")
def hospital(postgres, warehouses):
    sources = {name: {"url": url, "tenants": ["hospital"]} for name, (url, _) in warehouses.items()}
    with full_stack(postgres=postgres, sources=json.dumps(sources)) as service:
        yield service


@pytest.mark.parametrize("engine", ["postgres", "mariadb"])
@pytest.mark.parametrize("ending", ["cancelled", "worker killed"])
def test_the_query_ends_with_its_job(hospital, warehouses, engine, ending):
    _, sessions = warehouses[engine]
    if hospital.workers[-1].process.poll() is not None:
        hospital.start_worker()
    location = submit(hospital.client, {"source": engine, "extract": EXTRACT})
    wait_until(lambda: any(sessions()), "the slow query runs")
    if ending == "worker killed":
        hospital.workers[-1].kill()
    else:
        hospital.client.post(f"{location}/cancel").raise_for_status()
    wait_until(lambda: not sessions(), "the warehouse is left alone", PATIENCE)
    hospital.client.post(f"{location}/cancel")


def read(url, extract=EXTRACT, seconds=1_800, **limits):
    return extract_from_database(Extract(**extract), url, Limits(**limits), name="it", schemas=None, seconds=seconds)


def test_mariadb_is_left_alone_however_the_reading_ends(warehouses, mariadb):
    url, sessions = warehouses["mariadb"]
    assert read(url, EXTRACT | {"events": EXTRACT["treatment"]}).event_count == 1
    with pytest.raises(SourceError, match="more than the 1 s allowed"):
        read(url, seconds=1)
    mariadb.run(url, "CREATE VIEW endless AS SELECT seq AS id FROM seq_1_to_100000000000")
    with pytest.raises(InvalidInputError, match="PERR_MAX_PATIENTS"):
        read(url, EXTRACT | {"patients": {"table": "endless", "id": "id"}}, max_events=10, max_patients=10)
    wait_until(lambda: not sessions(), "the warehouse is left alone", PATIENCE)


def test_postgres_is_left_alone_after_a_refusal_halfway(warehouses):
    url, sessions = warehouses["postgres"]
    with psycopg.connect(url) as owner:
        owner.execute("CREATE VIEW endless AS SELECT generate_series(1, 100000000000) AS id")
    with pytest.raises(InvalidInputError, match="PERR_MAX_PATIENTS"):
        read(url, EXTRACT | {"patients": {"table": "endless", "id": "id"}}, max_events=10, max_patients=10)
    wait_until(lambda: not sessions(), "the warehouse is left alone", PATIENCE)


def test_duckdb_stops_at_the_time_limit(tmp_path):
    with duckdb.connect(tmp_path / "a.duckdb") as owner:
        owner.execute(f"{PEOPLE}; {SLOW.format('range(1000000)', '(seq)')}")
    with pytest.raises(SourceError, match=r"more than the 0\.5 s allowed"):
        read(f"duckdb:///{tmp_path}/a.duckdb", seconds=0.5)
