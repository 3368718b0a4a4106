"""What only some databases have: bits, bytes, time zones, partitions, limits on lists, and errors of their own."""

import sqlite3
from contextlib import closing
from datetime import date, datetime

import duckdb
import psycopg
import pyarrow as pa
import pytest

import perr
from perr.inputs.extracts.tables import conditions, exact_text, postgres_copy
from tests.inputs.extracts.hospital import events, follow_up, in_folder
from tests.inputs.loading import problems, warnings

PEOPLE = ["CREATE TABLE people (id varchar(9))", "INSERT INTO people VALUES ('a'), ('A')"]
PEOPLE += ["CREATE TABLE rx (id varchar(9), day date)", "INSERT INTO rx VALUES ('a', '2020-06-01')"]
SERVERS = [pytest.param(name, marks=pytest.mark.servers) for name in ("postgres", "mariadb")]
ENGINES = ["sqlite", "duckdb", *SERVERS]


@pytest.fixture
def database(request, tmp_path):
    def database(engine, *statements):
        statements = [*PEOPLE, *statements]
        if engine == "mariadb":
            server = request.getfixturevalue("mariadb")
            server.run(url := server.new_database(), *statements)
            return url
        url = request.getfixturevalue("postgres").new_database() if engine == "postgres" else tmp_path / "a.db"
        connect = {"postgres": psycopg.connect, "sqlite": sqlite3.connect, "duckdb": duckdb.connect}[engine]
        with closing(connect(url)) as connection:
            for statement in statements:
                connection.execute(statement)
            connection.commit()
        return url if engine == "postgres" else f"{engine}:///{url}"

    return database


def asking(where=None, table="ev", **more):
    return {
        "patients": {"table": "people", "id": "id"},
        "period": {"from": "2020-01-01", "to": "2020-12-31"},
        "treatment": {"table": "rx", "id": "id", "time": "day"},
        "events": {"table": table, "id": "id", "time": "day", "where": where},
    } | more


def with_values(kind, *values):
    """A table `ev` with an event for each, on the first, the second and so on of January."""
    rows = ", ".join(f"('a', '2020-01-{day:02}', {value})" for day, value in enumerate(values, 1))
    return f"CREATE TABLE ev (id varchar(9), day date, x {kind})", f"INSERT INTO ev VALUES {rows}"


def days(place, test, **format):
    return [int(day[-2:]) for _, day in events(perr.extract(asking({"x": test}), place, **format))]


@pytest.mark.servers
@pytest.mark.parametrize(
    ("kind", "values", "test"),
    [
        ("bit", ["0", "1"], {"not_in": [0]}),
        ("bit", ["0", "1"], {"in": [True]}),
        ("bit(16)", ["49", "300"], {"min": 50}),
        ("varbinary(9)", ["'0'", "'1'"], {"not_in": [0]}),
        ("binary(1)", ["x'00'", "x'01'"], {"not_in": [0]}),
        ("binary(9)", ["'clinic'", "'Café\\r'"], {"in": ["CAFÉ"]}),
        ("blob", ["x'ff00'", "x'ff01'"], {"in": ["ff01"]}),
        ("text CHARSET latin1", ["'cafe'", "'café\\t'"], {"in": ["café"]}),
        ("enum('ed', 'ward')", ["'ward'", "'ed'"], {"in": ["ED"]}),
        ("float", ["22.6", "22.7"], {"in": [22.7]}),
        ("year", ["2019", "2020"], {"in": [2020]}),
        ("bigint unsigned", [2**64 - 2, 2**64 - 1], {"in": [str(2**64 - 1)]}),
    ],
)
def test_mariadbs_types(database, kind, values, test):
    assert days(database("mariadb", *with_values(kind, *values)), test) == [2]


@pytest.mark.parametrize(
    ("kind", "values", "test"),
    [
        ("bit", ["'0'", "'1'"], {"not_in": [0]}),
        ("boolean", ["false", "true"], {"in": [True]}),
        ("blob", ["'clinic'", "'ed'"], {"in": ["ED"]}),
        ("enum('ed', 'ward')", ["'ward'", "'ed'"], {"in": ["ED"]}),
        ("float", ["22.6", "22.7"], {"in": [22.7]}),
        ("decimal(9, 2)", ["7.5", "7"], {"in": ["7"]}),
        ("hugeint", [2**70, 2**70 + 1], {"in": [str(2**70 + 1)]}),
        ("timestamp_ns", ["'2020-03-01'", "'infinity'"], {"in": [None]}),
    ],
)
def test_duckdbs_types(database, kind, values, test):
    assert days(database("duckdb", *with_values(kind, *values)), test) == [2]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_span_keeps_apart_what_differs_only_in_case_or_after_a_long_start(database, engine):
    long = "é" * 3_000
    rows = [("a", "01-05", "ed"), ("a", "02-05", "ed"), ("A", "03-05", "ed"), ("A", "04-05", "ed"), ("a", "09-05", "x")]
    values = ", ".join(f"('{id}', '2020-{day}', '{long}{end}')" for id, day, end in rows)
    url = database(engine, "CREATE TABLE ev (id varchar(9), day date, x text)", f"INSERT INTO ev VALUES {values}")
    span = {"table": "ev", "id": "id", "entry": "day", "span": True, "where": {"x": {"contains": "ed"}}}
    spells = {id: times[:2] for id, times in follow_up(perr.extract(asking(observation=span), url)).items()}
    assert spells == {"a": ("2020-01-05", "2020-02-05"), "A": ("2020-03-05", "2020-04-05")}


@pytest.mark.parametrize("engine", ["csv", "memory", *ENGINES])
def test_a_listed_date_matches_any_time_of_that_day(database, tmp_path, engine):
    moments = ["2020-03-01 08:00:00", "2020-03-02 00:00:00", "2020-03-02 23:30:00"]
    if engine == "csv":
        rows = "".join(f"a,2020-01-0{day},{moment}\n" for day, moment in enumerate(moments, 1))
        place = in_folder(tmp_path, {"people": "id\na\n", "rx": "id,day\na,2020-06-01\n", "ev": f"id,day,x\n{rows}"})
    elif engine == "memory":
        ev = {
            "id": ["a"] * 3,
            "day": [date(2020, 1, k) for k in (1, 2, 3)],
            "x": [*map(datetime.fromisoformat, moments)],
        }
        place = {"people": pa.table({"id": ["a"]}), "rx": pa.table(ev), "ev": pa.table(ev)}
    else:
        place = database(engine, *with_values("timestamp", *(f"'{moment}'" for moment in moments)))
    assert (days(place, {"in": ["2020-03-02"]}), days(place, {"not_in": ["2020-03-02"]})) == ([2, 3], [1])
    cohort = perr.extract(asking({"x": {"not_in": moments[:1]}}), place)
    expected = (2, False) if engine in ("csv", "sqlite") else (3, True)
    assert (cohort.event_count, "extract_time_of_day" in warnings(cohort)) == expected


@pytest.mark.parametrize("engine", ENGINES[1:])
def test_a_moment_has_its_date_in_the_time_zone_whatever_the_servers(database, engine):
    kind, offset = ("timestamp", "") if engine == "mariadb" else ("timestamptz", "+09")
    table = f"CREATE TABLE ev (id varchar(9), day {kind})"
    url = database(engine, table, f"INSERT INTO ev VALUES ('a', '2020-05-18 11:00:00{offset}')")  # 02:00 in UTC
    span = {"table": "ev", "id": "id", "entry": "day", "span": True}
    cohort = perr.extract(asking({"day": {"in": ["2020-05-17"]}}, observation=span), url, time_zone="America/New_York")
    assert (events(cohort), follow_up(cohort)["a"][0]) == ([("a", "2020-05-17")], "2020-05-17")
    cohort = perr.extract(asking(), url)
    assert (events(cohort), "time_zones_mixed" in warnings(cohort)) == ([("a", "2020-05-18")], engine != "mariadb")


@pytest.mark.parametrize("engine", [*ENGINES, pytest.param("another", marks=pytest.mark.servers)])
def test_no_list_is_too_long_for_the_database_to_narrow_by(database, monkeypatch, fetched, engine):
    if engine == "another":
        monkeypatch.delitem(exact_text.EXACT_TEXT, "postgresql")
    url = database(engine.replace("another", "postgres"), *with_values("integer", 2, 777_777, 139_998, 777_779, 70_000))
    assert days(url, {"in": [*range(0, 140_000, 2), "2"]}) == [1, 3, 5]
    assert days(url, {"starts_with": [str(k) for k in range(1_000, 2_000)]}) == [3]
    assert days(url, {"contains": [f"{k}98" for k in range(1_000, 2_000)]}) == [3]
    assert "77777" not in str(fetched)


@pytest.mark.parametrize("engine", ENGINES)
def test_streams_from_one_table_share_a_query(database, fetched, engine):
    url = database(engine, *with_values("text", "'ed'", "'ward'", "'clinic'", "'ward 7'", "'home'"))
    tests = {"stays": {"in": ["ward"]}, "all_stays": {"starts_with": "ward"}, "visits": {"in": ["clinic", "ed"]}}
    streams = {name: asking({"x": test})["events"] for name, test in tests.items()}
    cohort = perr.extract(asking({"x": {"in": ["ed"]}}, streams=streams), url)
    counts = {name: len(stream.times) for name, stream in cohort.streams.items()}
    assert counts == {"events": 1, "stays": 1, "all_stays": 2, "visits": 2}
    assert [len(rows) for rows in fetched if "2020-01" in str(rows)] == [4]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_table_in_parts(database, engine):
    names = ("ev_2019", "EV_2020", "ev_backup", "every")
    tables = [f"CREATE TABLE {name} (id varchar(9), day date)" for name in names]
    rows = [f"INSERT INTO {name} VALUES ('a', '2020-01-0{day}')" for day, name in enumerate(names, 1)]
    url = database(engine, *tables, *rows)

    def read(table):
        cohort = perr.extract(asking(table=table), url)
        return cohort.event_count, [code for code in warnings(cohort) if code.startswith("table_")]

    assert read("ev") == read("ev_20*") == (2, [])
    assert read("ev_*") == (3, ["table_parts_unlike"])
    assert read("ev_2019") == (1, ["table_parts_left_out"])
    assert "name the table `ev`" in warnings(perr.extract(asking(table="ev_2019"), url))["table_parts_left_out"].message


def test_postgres_sends_any_name_and_text_unchanged_across_batches(database, postgres, monkeypatch, fetched):
    monkeypatch.setattr(postgres_copy, "_BATCH_BYTES", 1)
    texts = ["\ufeffa", 'b,"c"', "d\ne\r\nf", "\\.", "it's 5%s \\", "NULL"]
    url = database("postgres", 'CREATE TABLE "e%v" ("%(id)s" text, day date)')
    with psycopg.connect(url) as connection:
        rows = [[text] for text in [*texts, "", None]]
        connection.cursor().executemany("""INSERT INTO "e%%v" VALUES (%s, '2020-01-01')""", rows)
    part = {"table": "e%v", "id": "%(id)s"}
    chosen = {"where": {"%(id)s": {"in": texts[1:]}}}
    timed = {"treatment": part | {"time": "day"}, "events": part | {"time": "day"} | chosen}
    cohort = perr.extract(asking(patients=part | {"where": {"%(id)s": {"in": texts}}}, **timed), url)
    assert fetched[0] == [(text,) for text in [*texts, None, None]]
    assert sorted(id for id, _ in events(cohort)) == sorted(texts[1:])


@pytest.mark.servers
@pytest.mark.parametrize(
    ("engine", "option"),
    [
        ("postgres", "client_encoding=latin1"),
        ("postgres", "options=-c standard_conforming_strings%3Doff"),
        ("mariadb", "init_command=SET sql_select_limit %3D 1"),
        ("mariadb", "sql_mode=EMPTY_STRING_IS_NULL,NO_BACKSLASH_ESCAPES,ANSI"),
        ("mariadb", "sql_mode=ORACLE"),
    ],
)
def test_no_setting_of_the_session_loses_a_row(database, engine, option):
    url = database(engine, *with_values("text", "'I21.4'", "'café'", "'i214'", "'it''s'", "'other'"))
    assert days(f"{url}?{option}", {"codes": ["I214"]}) == [1, 3]
    assert days(f"{url}?{option}", {"in": ["CAFÉ", "it's", "\\"]}) == [2, 4]


@pytest.mark.servers
def test_mariadb_is_sent_in_batches_a_list_that_no_query_could_hold(database, monkeypatch, fetched):
    monkeypatch.setitem(conditions.MOST_BOUND, "mariadb", 100)
    url = database("mariadb", *with_values("integer", 2, 777_777, 398))
    assert days(url, {"in": [*range(0, 400, 2)]}) == [1, 3]
    assert "77777" not in str(fetched)


def test_a_partition_is_not_read_beside_its_table(database, postgres):
    whole = "CREATE TABLE ev (id text, day date) PARTITION BY RANGE (day)"
    part = "CREATE TABLE ev_2020 PARTITION OF ev FOR VALUES FROM ('2020-01-01') TO ('2021-01-01')"
    url = database("postgres", whole, part, "INSERT INTO ev VALUES ('a', '2020-01-01')")
    assert [perr.extract(asking(table=table), url).event_count for table in ("ev", "ev*", "public.ev*")] == [1, 1, 1]


@pytest.mark.parametrize(
    ("engine", "cell", "objection"),
    [
        ("sqlite", "json_extract(x, '$')", "malformed JSON"),
        ("duckdb", "x::integer", "conversion error"),
        pytest.param(
            "postgres", "x::integer", "invalid text representation, SQLSTATE 22P02", marks=pytest.mark.servers
        ),
        pytest.param("mariadb", "(SELECT id FROM people)", "subquery no 1 row, error 1242", marks=pytest.mark.servers),
    ],
)
def test_an_error_says_what_the_database_objected_to_and_no_value(database, engine, cell, objection):
    view = f"CREATE VIEW odd AS SELECT id, day, {cell} AS x FROM ev"
    url = database(engine, *with_values("text", "'Smith refused, password'"), view)
    (detail,) = problems(perr.extract, asking({"x": {"not_in": ["secret"]}}, table="odd"), url).values()
    assert detail == f"Could not read table odd of the database: it objected: {objection}."


def test_duckdbs_schemas_and_faults(database, tmp_path):
    url = database("duckdb", "CREATE SCHEMA ehr", 'CREATE VIEW ehr."e v" AS SELECT id, day, 1 AS "$1 %" FROM rx')
    assert perr.extract(asking({"$1 %": {"in": [1]}}, table="ehr.e v"), url).event_count == 1
    assert "the nearest is `ehr.e v`" in str(problems(perr.extract, asking(table="ehr.e w"), url))
    assert "no such database" in str(problems(perr.extract, asking(), f"duckdb:///{tmp_path}/absent.duckdb"))
    assert [path.name for path in tmp_path.iterdir()] == ["a.db"]


def test_mariadb_by_either_url_and_never_written(database, mariadb):
    counted = "CREATE VIEW counted AS SELECT id, day, nextval(n) AS x FROM rx"
    url = database("mariadb", *with_values("text", "'ed\\r'"), "CREATE SEQUENCE n", counted)
    assert days(url.replace("mariadb:", "mysql:"), {"in": ["ed"]}) == [1]
    assert "would have changed data" in str(problems(perr.extract, asking({"x": {"min": 0}}, table="counted"), url))
    found = str(problems(perr.extract, asking(), url.replace("root@", "root:hush@")))
    assert ("refused the user name or the password" in found, "hush" in found) == (True, False)
