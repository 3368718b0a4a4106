"""Generated tables and `where`s give one cohort in memory, in files and in each database.

To add an engine, write a function that stores `tables` in it, and list it in `ENGINES`.
"""

import json
import random
import sqlite3
from contextlib import closing
from datetime import date, timedelta
from typing import NamedTuple

import duckdb
import psycopg
import pyarrow as pa
import pyarrow.csv
import pytest

import perr
from perr.inputs.extracts.tables import exact_text

SEEDS, WHERES_PER_SEED = range(2), 25
SPACES = [chr(code) for code in range(1, 0x3001) if chr(code).isspace()]
# Equal under some collation, or under Unicode's folding, or special to LIKE.
WORDS = [
    *("Ketamine", "\u212aetamine", "INSULIN", "\u0130nsulin", "\u0131nsulin", "insulin glargine", "caf\u00e9", "cafe"),
    *("cafe\u0301", "stra\u00dfe", "strasse", "\u0421\u043a\u043e\u0440\u0430\u044f", "a;b", "a\u037eb", "5%", "5_"),
    *("a/b\\[c]", "NA", "\u200bcafe", "\uff43afe"),
]
CODES = ["7", "7.0", "+7", "0.7e1", "07", "-7", "70", "1", "0", "-0", "true", "I21", "i21.4", "22.7", "NULL"]
CODES += ["J18;I21", "j18|22.7", "E11, I214"]
IDS = ["a17", "A17", "\u00e117", "b2", "c3", "d4", "e5", "f6"]
FIRST_DAY = date(2020, 1, 1)


class Table(NamedTuple):
    kinds: dict[str, str]  # `text`, `integer`, `decimal` or `date`
    rows: list[tuple]


def generated_tables(rng):
    def typed(text):
        text = rng.choice([text, text, text.upper(), text.lower()])
        return rng.choice(["", "", rng.choice(SPACES)]) + text + rng.choice(["", " ", rng.choice(SPACES)])

    def sometimes(value):
        return None if rng.random() < 0.1 else value

    def day():
        return FIRST_DAY + timedelta(days=rng.randrange(400))

    rows = [
        (
            rng.choice([*IDS, "stranger"]) + rng.choice(["", "", " ", "\u3000"]),
            day(),
            sometimes(typed(rng.choice(WORDS))),
            sometimes(typed(rng.choice(CODES))),
            sometimes(rng.choice([0, 1, 7, -7, 70, 9201, 2**40])),
            sometimes(rng.choice([0.0, 1.0, 7.0, 22.7, 0.1 + 0.2, -1.5, 1e6])),
            sometimes(day()),
        )
        for _ in range(400)
    ]
    kinds = {"id": "text", "day": "date", "drug": "text", "code": "text"}
    kinds |= {"concept_id": "integer", "drug_dose": "decimal", "seen": "date"}
    return {"people": Table({"id": "text"}, [(id,) for id in IDS]), "records": Table(kinds, rows)}


def generated_test(rng, column):
    if column == "seen":
        return {rng.choice(["min", "max"]): str(FIRST_DAY + timedelta(days=rng.randrange(100, 300)))}
    numbers = [0, 1, 7, 7.0, -7, 22.7, 0.1 + 0.2, 9201, 2**40, True]
    pool = {"drug": WORDS, "code": CODES + numbers}.get(column, [*numbers, "7", "7.0", "0.3", "-0"])
    test = rng.choice(["in", "in", "not_in", "codes", "starts_with", "contains", *["min", "max"] * (column != "drug")])
    if test in ("min", "max"):
        return {test: rng.choice([0, 1, 7, 22.7])}
    values = rng.sample(pool, rng.randint(1, 4))
    if test == "codes":
        return {test: [rng.choice([text, text[:2] + "*", "-".join(text)]) for text in map(str, values)]}
    if test in ("in", "not_in"):
        values += range(1_000, 1_000 + 30 * (rng.random() < 0.3))  # A long list has other SQL.
        return {test: values + [None] * (rng.random() < 0.15)}
    return {
        test: [text[rng.randrange(len(text)) * (test == "contains") :][:3].strip() or "x" for text in map(str, values)]
    }


def generated_where(rng):
    columns = rng.sample(["drug", "code", "concept_id", "drug_dose", "seen"], rng.choice([1, 1, 2]))
    return {column: generated_test(rng, column) for column in columns}


def generated_extract(rng):
    part = {"table": "records", "id": "id"}
    chosen = part | {"where": generated_where(rng)}
    if rng.random() < 0.25:
        chosen["any_of"] = [generated_where(rng), generated_where(rng)]
    if rng.random() < 0.15:
        chosen["linked"] = {"table": "records", "on": rng.choice(["day", "code"]), "where": generated_where(rng)}
        chosen["linked"] |= rng.choice([{}, {"id": "id"}])
    return {
        "patients": {"table": "people", "id": "id"},
        "observation": chosen | {"entry": "day", "span": True},
        "treatment": part | {"time": "day", "where": {"concept_id": {"in": [0, 7]}}},
        "events": chosen | {"time": "day"},
    }


def in_memory(tables, request=None):
    return {
        name: pa.table(dict(zip(table.kinds, map(list, zip(*table.rows, strict=True)), strict=True)))
        for name, table in tables.items()
    }


def in_files(tables, request):
    folder = request.getfixturevalue("tmp_path")
    for name, table in in_memory(tables).items():
        pyarrow.csv.write_csv(table, folder / f"{name}.csv")
    return folder


def store(connection, tables, types, placeholder):
    for name, table in tables.items():
        columns = ", ".join(f"{column} {types[kind]}" for column, kind in table.kinds.items())
        connection.cursor().execute(f"CREATE TABLE {name} ({columns})")
        rows = [[str(cell) if isinstance(cell, date) else cell for cell in row] for row in table.rows]
        marks = ", ".join([placeholder] * len(table.kinds))
        connection.cursor().executemany(f"INSERT INTO {name} VALUES ({marks})", rows)


def in_sqlite(tables, request):
    path = request.getfixturevalue("tmp_path") / "tables.db"
    with closing(sqlite3.connect(path)) as connection, connection:
        store(
            connection,
            tables,
            {"text": "text COLLATE NOCASE", "integer": "int", "decimal": "real", "date": "date"},
            "?",
        )
    return path


def in_postgres(tables, request, collation="locale = 'und-u-ks-level1', deterministic = false"):
    """By default blind to letter case and accents, as warehouses often are."""
    url = request.getfixturevalue("postgres").new_database()
    with psycopg.connect(url) as connection:
        connection.execute(f"CREATE COLLATION own (provider = icu, {collation})")
        store(
            connection,
            tables,
            {"text": "text COLLATE own", "integer": "int8", "decimal": "float8", "date": "date"},
            "%s",
        )
    return url


def in_mariadb(tables, request):
    server = request.getfixturevalue("mariadb")
    with server.connect(url := server.new_database()) as connection:
        store(connection, tables, {"text": "text", "integer": "bigint", "decimal": "double", "date": "date"}, "%s")
    return url


def in_duckdb(tables, request):
    types = {"text": "text COLLATE nocase.noaccent", "integer": "int8", "decimal": "double", "date": "date"}
    with duckdb.connect(path := request.getfixturevalue("tmp_path") / "tables.duckdb") as connection:
        for name, table in tables.items():
            connection.execute(f"CREATE TABLE {name} ({', '.join(f'{c} {types[k]}' for c, k in table.kinds.items())})")
            connection.from_arrow(in_memory(tables)[name]).insert_into(name)
    return path


def in_json_lines(tables, request):
    folder = request.getfixturevalue("tmp_path")
    for name, table in tables.items():
        lines = [json.dumps(dict(zip(table.kinds, row, strict=True)), default=str) for row in table.rows]
        (folder / f"{name}.ndjson").write_text("\n".join(lines))
    return folder


def in_another_database(tables, request):
    """A Turkish Postgres, in which I is not a capital i, gets the SQL of a database that perr knows nothing of."""
    request.getfixturevalue("monkeypatch").delitem(exact_text.EXACT_TEXT, "postgresql")
    return in_postgres(tables, request, "locale = 'tr'")


ENGINES = [
    in_files,
    in_json_lines,
    in_sqlite,
    in_duckdb,
    pytest.param(in_mariadb, marks=pytest.mark.servers),
    pytest.param(in_postgres, marks=pytest.mark.servers),
    pytest.param(in_another_database, marks=pytest.mark.servers),
]


def outcome(extract, place):
    """A refusal is told by its causes, since only files have rows to name."""
    try:
        cohort = perr.extract(extract, place)
    except perr.InvalidInputError as error:
        return {problem.detail.partition(";")[0] for problem in error.problems}
    return cohort.sha256, cohort.attrition, cohort.warnings, cohort.extract


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
def test_every_engine_gives_the_cohort_that_memory_does(engine, seed, request):
    rng = random.Random(seed)
    tables = generated_tables(rng)
    memory, place, cohorts = in_memory(tables), engine(tables, request), 0
    for extract in (generated_extract(rng) for _ in range(WHERES_PER_SEED)):
        expected = outcome(extract, memory)
        assert outcome(extract, place) == expected, ascii(extract["events"])
        cohorts += isinstance(expected, tuple)
    assert cohorts > WHERES_PER_SEED / 2


@pytest.mark.parametrize("engine", ENGINES)
def test_no_kind_of_space_or_capital_hides_a_row(engine, request):
    drugs = [f"{space}Ketamine{space}" for space in SPACES] + ["\u212aETAM\u0130NE", "KETAMINE"]
    rows = [("a", FIRST_DAY, drug) for drug in [*drugs, "other"]]
    records = Table({"id": "text", "day": "date", "drug": "text"}, rows)
    place = engine({"people": Table({"id": "text"}, [("a",)]), "records": records}, request)
    part = {"table": "records", "id": "id", "time": "day"}
    extract = {"patients": {"table": "people", "id": "id"}, "period": {"from": "2020-01-01", "to": "2020-12-31"}}
    for test in ("in", "starts_with", "contains"):
        chosen = {"treatment": part, "events": part | {"where": {"drug": {test: ["ketamine"]}}}}
        assert perr.extract(extract | chosen, place).event_count == len(drugs)


@pytest.mark.parametrize(
    ("cell", "test"),
    [
        ("ab\x00cd", {"contains": "cd"}),
        ("ab\x00cd", {"not_in": ["ab"]}),
        (b"\x01\xab", {"in": ["01ab"]}),
        (7.0, {"not_in": ["7.0"]}),
        (0.1 + 0.2, {"not_in": ["0.3"]}),
        (1e20, {"in": ["1e+20"]}),
    ],
)
def test_cells_that_sqlite_writes_otherwise_than_perr_reads_them(cell, test, tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as connection, connection:
        store(connection, {"t": Table({"id": "any", "day": "any", "x": "any"}, [("a", 5, cell)])}, {"any": ""}, "?")
    part = {"table": "t", "id": "id"}
    timed = part | {"time": "day"}
    extract = {"patients": part, "period": {"from": 0, "to": 9}, "treatment": timed}
    assert perr.extract(extract | {"events": timed | {"where": {"x": test}}}, tmp_path / "a.db").event_count == 1
