"""Each test of `where` chooses the same rows in a file, in memory, in SQLite and in Postgres."""

import io

import pandas as pd
import pytest

import perr
from tests.inputs.extracts.hospital import in_folder, in_postgres, in_sqlite
from tests.inputs.loading import problems

ODD_NAME = """50% "off"; --%(x)s :y ?"""
ROWS = pd.DataFrame(
    [
        (1, "Emergency", "0389", 9201, 22.7, "2020-01-01 00:00:00", True, "O'Neil; DROP TABLE rows"),
        (2, " emergency ", "389", 9203, 7.0, "2020-01-31 23:59:59", False, "100%"),
        (3, "URGENCE PÉDIATRIQUE", "389.0", 92, -1.5, "2020-02-01 00:00:00", None, "100 percent"),
        (4, "Скорая", "I21.4", None, None, None, True, "a_b/[c]\\"),
        (5, None, "i210", 2**40, 1e6, "2019-12-31 12:00:00", False, "axb/c"),
    ],
    columns=["day", "class", "code", "concept", "dose", "seen", "urgent", ODD_NAME],
).astype({"concept": "Int64", "urgent": "boolean"})
TYPES = {"day": "integer", "concept": "bigint", "dose": "real", "seen": "timestamp", "urgent": "boolean"}
CASES = [
    ("class", {"in": ["EMERGENCY"]}, [1, 2]),
    ("class", {"in": ["urgence pédiatrique", "СКОРАЯ"]}, [3, 4]),
    ("class", {"in": ["urgence pe\u0301diatrique"]}, [3]),
    ("class", {"in": ["скорая", None]}, [4, 5]),
    ("class", {"not_in": ["emergency", "скорая"]}, [3, 5]),
    ("class", {"not_in": [None]}, [1, 2, 3, 4]),
    ("class", {"contains": "pédia"}, [3]),
    ("class", {"starts_with": ["emer", "ско"], "contains": "y"}, [1, 2]),
    ("code", {"in": ["389"]}, [2]),
    ("code", {"in": [389]}, [2, 3]),
    ("code", {"starts_with": "I21"}, [4, 5]),
    ("code", {"starts_with": "I21."}, [4]),
    ("code", {"in": [f"x{k}" for k in range(40_000)] + ["i210"]}, [5]),
    ("concept", {"in": [9201, "9203", 2**40]}, [1, 2, 5]),
    ("concept", {"in": [92.0, "none"]}, [3]),
    ("concept", {"not_in": [9201, 92]}, [2, 4, 5]),
    ("concept", {"starts_with": "920"}, [1, 2]),
    ("concept", {"min": 92.5, "max": 9203}, [1, 2]),
    ("dose", {"min": -1.5, "max": 22.7}, [1, 2, 3]),
    ("dose", {"in": [7, 22.7]}, [1, 2]),
    ("seen", {"min": "2020-01-01", "max": "2020-01-31"}, [1, 2]),
    ("urgent", {"in": [True]}, [1, 4]),
    (ODD_NAME, {"in": ["o'neil; drop table rows"]}, [1]),
    (ODD_NAME, {"contains": "0%"}, [2]),
    (ODD_NAME, {"starts_with": "a_b"}, [4]),
    (ODD_NAME, {"contains": "/[c]\\"}, [4]),
]


def extract_with(where):
    return {
        "patients": {"table": "people", "id": "id"},
        "period": {"from": 0, "to": 10},
        "treatment": {"table": ODD_NAME, "id": "id", "time": "day"},
        "events": {"table": ODD_NAME, "id": "id", "time": "day", "where": where},
    }


@pytest.fixture(scope="module", params=["folder", "memory", "sqlite", "postgres"])
def tables(request, tmp_path_factory):
    frames = {"people": pd.DataFrame({"id": ["x'; --%s"]}), ODD_NAME: ROWS.assign(id="x'; --%s")}
    texts = {name: frame.to_csv(index=False) for name, frame in frames.items()}
    folder = tmp_path_factory.mktemp("where")
    if request.param == "postgres":
        return in_postgres(request.getfixturevalue("postgres").new_database(), texts, TYPES)
    if request.param == "sqlite":
        return in_sqlite(folder / "hospital.db", texts, TYPES)
    return in_folder(folder, texts) if request.param == "folder" else frames


@pytest.mark.parametrize(("column", "test", "days"), CASES, ids=lambda value: str(value)[:40])
def test_the_rows_that_pass(tables, column, test, days):
    cohort = perr.extract(extract_with({column: test}), tables)
    assert (cohort.ids.to_pylist(), cohort.events.times.tolist()) == (["x'; --%s"], days)


def test_values_that_did_nothing_are_the_same_everywhere(tables):
    where = {"class": {"not_in": ["emergency", "welness"]}, "concept": {"in": [92, 9201, 5]}}
    messages = [notice.message for notice in perr.extract(extract_with(where), tables).warnings]
    assert messages == [
        "In `extract.events.where.class.not_in`, `welness` left out no row. Check for a mistake.",
        "In `extract.events.where.concept.in`, `9201`, `5` chose no row. Check for a mistake.",
    ]


def test_a_cell_that_a_range_cannot_read_matters_only_in_a_row_that_counts(tables):
    assert "is not a number" in str(problems(perr.extract, extract_with({"code": {"min": 389}}), tables))
    where = {"code": {"min": 389}, "day": {"in": [1, 2]}}
    assert perr.extract(extract_with(where), tables).events.times.tolist() == [1, 2]


def test_ranges_read_local_numbers_and_dates(tmp_path):
    rows = "id;day;dose;seen\na;1;7,5;13.01.2020 08:00\na;2;1.234,5;01.02.2020 08:00\n"
    folder = in_folder(tmp_path, {"people": "id\na\n", ODD_NAME: rows})
    assert perr.extract(extract_with({"dose": {"max": 8}}), folder).events.times.tolist() == [1]
    late = extract_with({"seen": {"min": "2020-01-20"}})
    assert perr.extract(late, folder).events.times.tolist() == [2]
    unsettled = {"people": pd.DataFrame({"id": ["a"]}), ODD_NAME: pd.read_csv(io.StringIO(rows), sep=";")[1:]}
    assert "`date_order`" in str(problems(perr.extract, late, unsettled))
    assert perr.extract(late, unsettled, date_order="dmy").events.times.tolist() == [2]
