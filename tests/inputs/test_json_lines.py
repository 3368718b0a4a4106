"""JSON Lines as a table: its paths, the ways that it is saved, its limits, and damaged files."""

import gzip
import json
import random
from contextlib import suppress

import pytest

from perr.errors import InvalidInputError
from perr.inputs.options import FileFormat
from perr.inputs.parsing.lists import SEPARATOR
from perr.inputs.preview.tables import preview_files
from perr.inputs.readers.json_lines import MAX_DEPTH, MAX_LINE_LENGTH
from perr.inputs.readers.json_paths import PathReader, add_paths
from perr.limits import Limits
from tests.inputs.loading import assert_problems, from_files, problems, source

CSV = "id,exit,treatment_start,site.name,weight\n007,9,,Zürich,70.5\n12345678901234567890,8,2,Bern,\n"
TEXT = (
    '{"id": "Patient/007", "exit": 9.0, "site": {"name": " Zürich"}, "weight": 70.5}\n'
    '{"treatment_start": 2, "id": 12345678901234567890, "exit": "8", "site.name": ["Bern"], "weight": NaN}\n'
)
EVENTS = '{"id": "007", "time": 1}\n'


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.rstrip(),
        "\n" + TEXT.replace("\n", "\r\n \r\n"),
        TEXT.replace("\n", "\r"),
        "".join(f"\ufeff{line}\n" for line in TEXT.splitlines()),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        gzip.compress(TEXT.encode()),
    ],
    ids=["plain", "unended", "windows", "returns", "joined", "utf-16", "cp1252", "gzipped"],
)
def test_it_gives_the_cohort_that_csv_does(content):
    assert from_files(content, EVENTS).sha256 == from_files(CSV, "id,time\n007,1\n").sha256


def nested(depth):
    return '{"id": "007", "time": 1, "a": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"id": "Smith", "time": 1', "ends inside its object"),
        ('{"id": "Smi', "ends inside its object"),
        ("{'id': 'Smith'}", "is not JSON at character 2"),
        ('{"id": "Smith"},', "is not JSON at character 16"),
        ('["Smith"]', "not an object"),
        ('{"id": "Smith", "time": 1, "time": 2}', "same key twice"),
        (nested(MAX_DEPTH + 1), "over 100 deep"),
        (nested(1_000_000), "over 100 deep"),
        ('{"id": "' + "x" * MAX_LINE_LENGTH + '"}', "characters long"),
    ],
    ids=lambda value: value[:25],
)
def test_a_bad_line_is_named_and_never_quoted(line, cause):
    found = problems(from_files, CSV, f"{EVENTS}\n{line}\n{EVENTS}")
    assert_problems(found, {"events.csv, row 3": cause})
    assert "Smi" not in str(found)


def test_the_limits_let_through_what_is_within_them():
    wide = json.dumps({"id": "007", "time": 1, "a": [[]] * 500, "b": "[" * 500})
    assert from_files(CSV, f"{wide}\n{nested(MAX_DEPTH)}").event_count == 2


def test_other_json_is_refused_as_such():
    for text in (json.dumps({"id": 1}, indent=1), '[{"id": 1}]', '[\n{"id": 1},\n{"id": 2}\n]'):
        assert_problems(problems(from_files, CSV, text), {"events.csv, row 1": "one whole object on each line"})
    assert "20,000 columns" in str(problems(from_files, CSV, "".join(f'{{"{k}": 1}}\n' for k in range(20_001))))
    listed = problems(from_files, CSV, '{"id": "007", "time": [1, 2]}')
    assert_problems(listed, {"events.csv, row 1, column time": "a list of several values"})


def generated(rng, depth=0):
    kind = rng.random()
    if depth == 0 or (kind < 0.3 and depth < 4):
        return {
            key: generated(rng, depth + 1) for key in rng.sample(["a", "b", "a.b", "", "é", "a[0]"], rng.randrange(4))
        }
    if kind < 0.55 and depth < 4:
        return [generated(rng, depth + 1) for _ in range(rng.randrange(3))]
    return rng.choice([None, True, 1.5, "x", "y", "", "2020-01-01"])


def leaves(value, path=None):
    if isinstance(value, dict):
        return [leaf for key, each in value.items() for leaf in leaves(each, key if path is None else f"{path}.{key}")]
    return [leaf for each in value for leaf in leaves(each, path)] if isinstance(value, list) else [(path, value)]


def test_paths_give_every_value_of_generated_records():
    rng, filled = random.Random(0), 0
    for _ in range(500):
        record, paths = generated(rng), {}
        add_paths(record, paths)
        plain = [path for path in paths if "[" not in path]
        found = zip(plain, PathReader(plain).cells(record), strict=True)
        values = {(path, text) for path, cell in found if cell for text in cell.split(SEPARATOR)}
        assert values == {(path, str(value).lower()) for path, value in leaves(record) if value and "[" not in path}
        filled += bool(values)
    assert filled > 150


def test_a_damaged_file_is_read_or_refused_for_a_named_cause():
    rng, read = random.Random(0), 0
    scraps = [
        b"{",
        b"}",
        b"[",
        b"]",
        b'"',
        b",",
        b":",
        b"\n",
        b"\\",
        b"\x00",
        b"\xff",
        b"\\ud800",
        b"1e999",
        b"\\uffff",
    ]
    for _ in range(300):
        content = bytearray(TEXT.encode() + json.dumps(generated(rng) | {"id": 5, "exit": 3}).encode())
        for _ in range(rng.randrange(1, 3)):
            start = rng.randrange(2, len(content))
            content[start : start + rng.choice([0, 0, 1, 9])] = rng.choice(scraps)
        try:
            (table,) = preview_files([source("a.ndjson", bytes(content))], FileFormat(), Limits()).tables
        except InvalidInputError as error:
            assert error.problems[0].row, bytes(content)  # noqa: PT017
            continue
        read += 1
        assert table.rows == len([line for line in content.splitlines() if line.strip()]), bytes(content)
        with suppress(InvalidInputError):
            from_files(bytes(content), EVENTS)
    assert read > 15


@pytest.mark.parametrize("opening", ["// Exported today", "```json"])
def test_a_comment_is_refused_and_no_record_taken_for_a_header(opening):
    assert_problems(problems(from_files, f"{opening}\n{TEXT}"), {"patients.csv, row 1": "is not JSON at character 1"})
