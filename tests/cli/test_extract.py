"""`perr analyse --extract`, from the README's first example on."""

import json
import re
import shlex
import shutil

import pytest
from typer.testing import CliRunner

from perr_cli.main import app
from tests.inputs.extracts.hospital import in_postgres
from tests.support.reference import ROOT

OPTIONS = ["--extract", "example/extract.json", "--design", "example/design.json", "--json"]


def run(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


def test_the_example_as_files_a_zip_and_in_postgres_gives_the_ready_made_result(tmp_path, monkeypatch, postgres):
    monkeypatch.chdir(tmp_path)
    simulate, analyse = re.findall(r"^perr ((?:simulate|analyse) .*)", (ROOT / "README.md").read_text(), re.MULTILINE)[
        :2
    ]
    assert "--extract" in analyse
    assert [run(*shlex.split(command, comments=True)).exit_code for command in (simulate, analyse)] == [0, 0]
    files = ["example/patients.csv", "example/events.csv", "--streams", "example/streams.csv"]
    expected = json.loads(run("analyse", *files, *OPTIONS[2:]).stdout)
    assert expected["provenance"]["cohort_sha256"][:12] in (tmp_path / "report.html").read_text()

    expected["provenance"]["extract"] = json.loads((tmp_path / "example" / "extract.json").read_text())
    tables = {path.stem: path.read_text() for path in (tmp_path / "example" / "tables").iterdir()}
    dates = {f"{name}_date": "date" for name in ("birth", "death", "start", "end", "referral", "encounter")}
    url = in_postgres(postgres.new_database(), tables, dates)
    for place in ("example/tables", shutil.make_archive("tables", "zip", "example", "tables"), url):
        assert json.loads(run("analyse", place, *OPTIONS).stdout) == expected


@pytest.mark.parametrize("arguments", [["a", "b"], ["a", "--treatment-cohort-id", "1"]])
def test_an_extract_takes_one_place(arguments):
    refused = run("analyse", *arguments, "--extract", "{}")
    assert refused.exit_code == 2
    assert "with --extract" in refused.stderr
