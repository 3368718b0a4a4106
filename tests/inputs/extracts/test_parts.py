"""Tables in several files."""

import io
import re

import pandas as pd
import pytest

import perr
from perr.inputs.options import FileFormat
from perr.inputs.preview.tables import preview_files, preview_zip
from perr.limits import Limits
from tests.inputs.extracts.hospital import EXTRACT, TABLES, changed, frame, in_folder, zipped
from tests.inputs.loading import assert_problems, problems, source, warnings

HEADER, *ROWS = TABLES["encounters"].splitlines(keepends=True)
FIRST, SECOND = HEADER + "".join(ROWS[:2]), HEADER + "".join(ROWS[2:])
OTHERS = {name: text for name, text in TABLES.items() if name != "encounters"}


def parquet(rows):
    rows.to_parquet(content := io.BytesIO())
    return content.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(table, files, **more):
        return perr.extract(changed(events={"table": table}, **more), in_folder(tmp_path, OTHERS | files))

    return read


def codes(cohort):
    return [code for code in warnings(cohort) if code.startswith("table_")]


LAYOUTS = [
    ("ev", "ev.000.csv", "EV.001.csv"),
    ("ev", "ev_2019-01.csv", "ev_2020-01.tsv"),
    ("ev", "ev2019.csv", "ev2020.csv"),
    ("ev", "1.ev.csv", "2.ev.csv"),
    ("ev", "data/ev-00000-of-00002.csv", "data/ev-00001-of-00002.csv"),
    ("ev", "ev/part-00000-ab12.c000.csv", "ev/part-00001-cd34.c000.csv"),
    ("ev*", "ev.csv", "ev (1).csv"),
    ("*/ev", "ev.csv", "2019/ev.csv"),
]


@pytest.mark.parametrize(("table", "first", "second"), [*LAYOUTS, ("ev", "ev/y=1/0.csv", "ev/y=2/0.csv")])
def test_the_parts_give_the_whole_tables_cohort(read, extracted, tmp_path, table, first, second):
    files = {first: FIRST, second: SECOND.replace(",", "\t") if second.endswith("tsv") else SECOND}
    files |= {"ev/_SUCCESS.txt": "", "ev/README.md": "Visits"} if first.startswith("ev/") else {}
    cohort = read(table, files)
    (tmp_path / "all.zip").write_bytes(zipped(OTHERS | files))
    assert cohort.sha256 == perr.extract(cohort.extract, tmp_path / "all.zip").sha256 == extracted().sha256
    assert sorted(file.rows for file in cohort.reading.files if file.table == "events") == [2, 5]
    assert codes(cohort) == ["table_parts_unlike"] * (table == "ev*")


@pytest.mark.parametrize(("first", "second"), [layout[1:] for layout in LAYOUTS])
def test_naming_one_part_warns_and_the_advice_reads_them_all(read, first, second):
    files = {first: FIRST, second: SECOND}
    cohort = read(first.removesuffix(".csv"), files)
    advice = re.search("name the table `(.*)`", warnings(cohort)["table_parts_left_out"].message)[1]
    assert (cohort.event_count, read(advice, files).event_count) == (2, 4)


def test_no_warning_where_every_part_is_named_or_a_folder_is_chosen(read, tmp_path):
    folder = in_folder(tmp_path, OTHERS | {"ev_1.csv": FIRST, "ev_2.csv": SECOND, "a/v.csv": FIRST, "b/v.csv": SECOND})
    listed = EXTRACT | {"events": [EXTRACT["events"] | {"table": name} for name in ("ev_1", "ev_2")]}
    assert codes(perr.extract(listed, folder)) == codes(read("a/v", {})) == []
    assert "read them as one with `*/v`" in str(problems(read, "v", {}))


def test_a_star_does_not_reach_into_other_folders_in_silence(read):
    cohort = read("ev_*", {"ev_1.csv": FIRST, "ev_2.csv": SECOND, "old/ev_1.csv": FIRST})
    assert (cohort.event_count, codes(cohort)) == (4, ["table_parts_left_out"])


def test_parts_may_differ_in_their_columns_order_and_types(read, extracted):
    first = frame(FIRST).assign(STOP=None)
    second = frame(SECOND).iloc[:, ::-1].assign(START=lambda rows: pd.to_datetime(rows.START))
    cohort = read("ev", {"ev/a.parquet": parquet(first), "ev/b.parquet": parquet(second), "ev/c.parquet": b""})
    assert cohort.sha256 == extracted(encounters=TABLES["encounters"].replace("2019-05-03T08:00:00Z", "")).sha256


def test_a_fault_names_its_own_part_and_row(read, tmp_path):
    found = problems(
        read, "ev", {"ev.1.csv": FIRST, "ev.2.csv": HEADER, "ev.3.csv": SECOND.replace("2019-03-01", "?", 1)}
    )
    assert list(found) == [f"{tmp_path}/ev.3.csv, row 4, column START"]
    header, *rows = TABLES["patients"].splitlines(keepends=True)
    parts = {"p.1.csv": TABLES["patients"], "p.2.csv": header + rows[1]}
    found = problems(read, "ev", parts, patients={"table": "p"})
    assert_problems(found, {f"{tmp_path}/p.2.csv, row 2, column Id": "p.1.csv, row 3"})


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"ev.1.csv": FIRST, "ev.1.parquet": parquet(frame(FIRST))}, "would read both"),
        ({"ev.1.csv": FIRST, "ev.2.parquet": parquet(frame(SECOND))}, "another kind of file"),
        ({"ev.1.csv": FIRST, "ev.2.csv": SECOND.replace("STOP", "END")}, "no column `STOP` in "),
        ({"ev/1.csv": FIRST, "ev/2.csv": FIRST, "ev/_delta_log/0.json": "{}"}, "Delta Lake"),
    ],
)
def test_parts_that_do_not_belong_together_are_refused(read, files, cause):
    assert cause in str(problems(read, "ev", files))


def test_a_preview_shows_parts_as_one_table_only_if_their_columns_agree():
    files = {"ev_1.csv": FIRST, "a_1.csv": TABLES["patients"], "ev_2.csv": SECOND, "a_2.csv": TABLES["medications"]}
    loose = preview_files([source(*file) for file in files.items()], FileFormat(), Limits()).tables
    assert [(each.name, each.rows, each.uploads) for each in loose] == [
        ("ev", 7, [0, 2]),
        ("a_1", 9, [1]),
        ("a_2", 6, [3]),
    ]
    packed = preview_zip(source("all.zip", zipped(files)), FileFormat(), Limits()).tables
    assert [(each.name, each.rows) for each in packed] == [(each.name, each.rows) for each in loose]
