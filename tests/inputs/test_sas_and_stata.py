"""Encodings, and the two readers of SAS data sets."""

import gzip
from pathlib import Path

import pandas as pd
import pytest

from perr.inputs.options import FileFormat
from perr.inputs.parsing.layout import Layout
from perr.inputs.problems import ProblemCollector
from perr.inputs.readers import sas
from perr.inputs.table_file import read_table
from perr.limits import Limits
from tests.inputs.forms import saved
from tests.inputs.loading import assert_problems, from_files, problems, public_path, source, warnings

FIXTURES = Path(__file__).parent / "fixtures"
SAS = gzip.decompress((FIXTURES / "patients.sas7bdat.gz").read_bytes())


def columns_of(content, first, **format):
    layout = Layout("patients", {"id": (first,)}, ("id",), "patients", covariates={})
    table = read_table(source("file", content), layout, FileFormat(**format), Limits(), ProblemCollector())
    return {name: column.values.to_pylist() for name, column in (table.fields | table.covariates).items()}


def public_file(name):
    return public_path(name).read_bytes()


def test_an_old_stata_file_takes_the_given_encoding():
    content = (FIXTURES / "ru.dta").read_bytes()
    assert from_files(content, encoding="cp1251").covariates["city"].to_pylist() == ["Москва"] * 2
    assert "encoding_assumed" in warnings(from_files(content))


@pytest.mark.parametrize("byteorder", ["<", ">"])
@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_each_stata_version_keeps_its_text_and_labels(version, byteorder):
    table = pd.DataFrame({"id": [1, 2], "exit": 9, "city": ["Zürich", ""], "sex": pd.Categorical(["männlich", "w"])})
    content = saved(lambda file: table.to_stata(file, write_index=False, version=version, byteorder=byteorder))
    assert from_files(content).sha256 == from_files(table.to_csv(index=False)).sha256


def test_a_sas_file_takes_the_given_encoding():
    assert columns_of(SAS, "id", encoding="cp1252")["site"][0] == "Zürich".encode().decode("cp1252")


def test_a_sas_file_is_the_same_in_small_batches(monkeypatch):
    whole = columns_of(SAS, "id")
    monkeypatch.setattr(sas, "_BATCH_BYTES", 1)
    assert columns_of(SAS, "id") == whole


def test_pandas_reads_what_pyreadstat_cannot_unless_rows_were_deleted():
    content = bytearray(SAS)
    content[70] = 255  # An encoding that has no name
    found = columns_of(bytes(content), "id", encoding="utf-8")
    assert (found["id"], found["site"]) == ([7, 100000, 12], ["Zürich", "007", None])
    content[content.index(b"\xf7" * 4) + 56] = 1  # Their count follows the count of all rows.
    assert_problems(problems(from_files, bytes(content)), {"patients.csv": "DATA step"})


@pytest.mark.parametrize(
    ("name", "column", "first_values", "rows"),
    [
        ("stat-transfer.sas7bdat", "vfloat", [pytest.approx(3.14), 7], 2),  # From SASLib.jl; its third row is empty
        ("cp932.sas7bdat", "aetxt", ["眠気"], 56),  # From SASLib.jl
        ("deleted-rows.sas7bdat", "olumn1", [1, 5, 55], 3),  # From parso
        ("date.xlsb", "2021-01-01", ["2021-01-02"], 2),  # From calamine
    ],
)
def test_public_files(name, column, first_values, rows):
    values = columns_of(public_file(name), column)["id"]
    assert (values[: len(first_values)], len(values)) == (first_values, rows)
