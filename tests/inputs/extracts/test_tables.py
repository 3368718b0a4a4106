"""Folders, zips and tables in memory."""

import gzip
import io
import json
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import polars as pl
import pytest

import perr
from perr.inputs import table
from perr.inputs.extracts import records
from perr.inputs.extracts.tables import background
from perr.inputs.parsing import id_index
from perr.inputs.readers import delimited
from perr.simulation.example import example_cohort
from perr.simulation.raw_tables import raw_tables
from tests.inputs.extracts.hospital import EXTRACT, TABLES, changed, follow_up, frame, in_folder, zipped
from tests.inputs.loading import assert_problems, problems, warnings


@pytest.fixture
def from_zip(tmp_path):
    def extracted(content, extract=EXTRACT):
        (tmp_path / "export.zip").write_bytes(content)
        return perr.extract(extract, tmp_path / "export.zip")

    return extracted


def saved(text, method, **options):
    content = io.BytesIO()
    getattr(frame(text), method)(content, **options)
    return content.getvalue()


def test_any_format_in_any_subfolder(extracted, from_zip, tmp_path):
    files = {
        "hosp/PATIENTS.csv.gz": gzip.compress(TABLES["patients"].encode()),
        "hosp/Payer Transitions.xlsx": saved(TABLES["payer_transitions"], "to_excel", index=False),
        "hosp/medications.dta": saved(TABLES["medications"], "to_stata", write_index=False),
        "ed/encounters.parquet": saved(TABLES["encounters"], "to_parquet"),
        "ed/README.txt": "Not a table",
        "__MACOSX/ed/._encounters.parquet": "Nor this",
    }
    cohorts = [perr.extract(EXTRACT, in_folder(tmp_path / "all", files)), from_zip(zipped(files))]
    assert {cohort.sha256 for cohort in cohorts} == {extracted().sha256}


def test_tables_by_name_and_an_extract_from_a_file(extracted, tmp_path):
    (tmp_path / "extract.json").write_text(json.dumps(EXTRACT), "utf-8-sig")
    tables = {
        "patients": pd.read_csv(io.StringIO(TABLES["patients"]), parse_dates=["BIRTHDATE", "DEATHDATE"]),
        "payer_transitions": in_folder(tmp_path) / "payer_transitions.csv",
        "medications": pl.read_csv(TABLES["medications"].encode(), try_parse_dates=True),
        "encounters": frame(TABLES["encounters"]).astype("category"),
    }
    assert perr.extract(tmp_path / "extract.json", tables).sha256 == extracted().sha256


def test_namesakes_are_told_apart_by_their_folder(extracted, tmp_path):
    others = {name: text for name, text in TABLES.items() if name != "encounters"}
    folder = in_folder(tmp_path / "two", others | {"ed/encounters": TABLES["encounters"], "icu/encounters": "a\n1"})
    assert_problems(problems(perr.extract, EXTRACT, folder), {"extract.events.table": "`icu/encounters.csv`"})
    for name in ("ed/encounters", "ed.encounters", "ed/encounters.csv"):
        assert perr.extract(changed(events={"table": name}), folder).sha256 == extracted().sha256


def test_one_order_of_dates_holds_for_all_tables(extracted):
    encounters = "PATIENT;START;STOP;ENCOUNTERCLASS\nann;01/05/2019 8:00 PM;;emergency\n"
    assert "`date_order`" in str(problems(extracted, encounters=encounters))
    cohort = extracted(encounters=encounters, medications="PATIENT,START,DESCRIPTION\nann,13/03/2020,lisinopril\n")
    assert (cohort.reading.date_order, follow_up(cohort)["ann"][2]) == ("dmy", "2020-03-13")
    assert cohort.events.times.astype("datetime64[D]").astype(str).tolist() == ["2019-05-01"]


def test_small_batches_give_the_same_cohort_and_the_right_rows(tmp_path, monkeypatch):
    tables, extract = raw_tables(example_cohort(), np.random.default_rng(0))
    texts = {name: rows.to_pandas().to_csv(index=False) for name, rows in tables.items()}
    monkeypatch.setattr(delimited, "BLOCK_SIZE", 20_000)
    monkeypatch.setattr(table, "BATCH_BYTES", 50_000)
    monkeypatch.setattr(records, "_ROWS_PER_LOOKUP", 1_000)
    monkeypatch.setattr(records, "_ROWS_PER_SEARCH", 1_000)
    monkeypatch.setattr(id_index, "_FEW_IDS", 0)
    texts["encounters"] += "stranger,2020-01-01,emergency\n" * 2_500
    cohort = perr.extract(extract, in_folder(tmp_path, texts))
    assert (cohort.sha256, warnings(cohort)["unknown_patients_ignored"].count) == (example_cohort().sha256, 2_500)
    last_row = texts["encounters"].count("\n") + 1
    assert cohort.reading.files[-1].rows == last_row - 2
    texts["encounters"] += "synthetic-0001,never,emergency\n"
    (place,) = problems(perr.extract, extract, in_folder(tmp_path, texts))
    assert place.endswith(f"row {last_row}, column encounter_date")


@pytest.mark.parametrize("cores", [1, 2])
def test_a_refusal_in_one_batch_comes_before_a_fault_in_the_next(extracted, monkeypatch, cores):
    monkeypatch.setattr(background, "usable_cores", lambda: cores)
    monkeypatch.setattr(delimited, "BLOCK_SIZE", 1)
    monkeypatch.setattr(table, "BATCH_BYTES", 1)
    monkeypatch.setattr(records, "_ROWS_PER_LOOKUP", 1)
    rows = "PATIENT,START,STOP,ENCOUNTERCLASS\n" + "ann,2020-01-01,,emergency\n" * 201 + "\x00\n"
    assert "null bytes" in str(problems(extracted, encounters=rows))
    monkeypatch.setenv("PERR_MAX_EVENTS", "200")
    assert "PERR_MAX_EVENTS" in str(problems(extracted, encounters=rows))


def test_limits_count_the_rows_that_are_kept(extracted, monkeypatch):
    monkeypatch.setenv("PERR_MAX_EVENTS", "20")
    assert extracted(encounters=TABLES["encounters"] + "0,ann,2020-01-01,,wellness\n" * 3_000).event_count == 4
    many = TABLES["encounters"] + "0,ann,2020-01-01,,emergency\n" * 20
    assert "PERR_MAX_EVENTS" in str(problems(extracted, encounters=many))
    monkeypatch.setenv("PERR_MAX_PATIENTS", "7")
    assert "PERR_MAX_PATIENTS" in str(problems(extracted))


def test_a_zips_names_never_become_paths(extracted, from_zip, tmp_path, monkeypatch):
    (tmp_path / "inner").mkdir()
    monkeypatch.chdir(tmp_path / "inner")
    names = ("../patients.csv", f"{tmp_path}/payer_transitions.csv", "..\\medications.csv", "a/../encounters.csv")
    cohort = from_zip(zipped(dict(zip(names, TABLES.values(), strict=True))))
    assert {path.name for path in tmp_path.rglob("*")} == {"inner", "export.zip"}
    assert cohort.sha256 == extracted().sha256


def test_a_zip_obeys_the_size_limits(from_zip, monkeypatch):
    padded = TABLES | {"encounters": TABLES["encounters"] + "\n" * 40_000_000}
    assert "over 200 times its size" in str(problems(from_zip, zipped(padded)))
    monkeypatch.setenv("PERR_MAX_UNPACKED_BYTES", str(sum(map(len, TABLES.values())) - 1))
    assert "PERR_MAX_UNPACKED_BYTES" in str(problems(from_zip, zipped()))
    monkeypatch.setenv("PERR_MAX_UNPACKED_BYTES", "5000")
    nested = {name: text for name, text in TABLES.items() if name != "encounters"}
    nested["encounters.csv.gz"] = gzip.compress(TABLES["encounters"].encode() + b"\n" * 5000)
    assert "PERR_MAX_UNPACKED_BYTES" in str(problems(from_zip, zipped(nested)))


def test_a_zip_with_any_byte_changed_is_refused_or_read_right(extracted, from_zip):
    content, expected, random = zipped(), extracted().sha256, np.random.default_rng(0)
    for position in random.choice(len(content), 100, replace=False):
        damaged = bytearray(content)
        damaged[position] ^= int(random.integers(1, 256))
        with suppress(perr.InvalidInputError):
            assert from_zip(damaged).sha256 == expected


def test_a_zip_that_cannot_be_read_says_why(from_zip, tmp_path):
    stored = zipped(compression=zipfile.ZIP_STORED)
    faults = {
        "cut short": zipped()[:-30],
        "is damaged in": stored.replace(b"wellness", b"wellnesS"),
        "plain Deflate": zipped(compression=zipfile.ZIP_BZIP2),
        "is a workbook": saved(TABLES["patients"], "to_excel"),
        "is one file": TABLES["patients"].encode(),
        "twice": zipped(TABLES | {"./patients.csv": "Id\n"}),
    }
    assert [cause for cause, content in faults.items() if cause not in str(problems(from_zip, content))] == []
    assert "No such file" in str(problems(perr.extract, EXTRACT, tmp_path / "absent"))
