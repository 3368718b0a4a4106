"""A JSON cohort gives the same cohort from a file or a dict as over HTTP."""

import gzip
import json

import pytest
from typer.testing import CliRunner

import perr
from perr.simulation.example import example_payload, example_with_streams
from perr_cli.main import app
from tests.inputs.loading import assert_problems, problems

PATIENT = {"id": "a", "exit": 9, "events": [1, 2], "covariates": {"site": "Zürich"}}
TEXT = json.dumps({"patients": [PATIENT]}, indent=2, ensure_ascii=False)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        b"\r\n " + TEXT.encode(),
        gzip.compress(TEXT.encode()),
        json.dumps([PATIENT]).encode(),
    ],
    ids=["plain", "marked", "utf-16", "indented", "gzipped", "list"],
)
def test_it_is_known_by_its_content(tmp_path, content):
    (path := tmp_path / "cohort.txt").write_bytes(content)
    assert perr.read_cohort(path).sha256 == perr.read_cohort({"patients": [PATIENT]}).sha256


def test_the_command_analyses_it(tmp_path):
    (path := tmp_path / "cohort.json").write_text(json.dumps(example_payload()))
    design = json.dumps({"bootstrap": 0, "placebo_draws": 0, "within_patient": None})
    done = CliRunner().invoke(app, ["analyse", str(path), "--json", "--design", design])
    assert json.loads(done.stdout)["provenance"]["cohort_sha256"] == example_with_streams().sha256


def test_faults_name_their_place(tmp_path):
    (path := tmp_path / "cohort.json").write_text(TEXT[:-5])
    assert_problems(problems(perr.read_cohort, path), {str(path): "is not JSON"})
    assert_problems(problems(perr.read_cohort, path, path), {str(path): "give it alone"})
    assert_problems(problems(perr.read_cohort, {"patients": [{"id": "a"}]}), {"patients[0].exit": "is missing"})
    assert_problems(problems(perr.read_cohort, {"cohort": {}}), {"cohort": "a whole request"})
    assert_problems(problems(perr.read_cohort, {"patients": [PATIENT]}, decimal=","), {"format.decimal": "JSON"})


def test_the_last_day_of_the_data_may_be_an_option():
    assert perr.read_cohort({"patients": [{"id": "a"}]}, data_until=7).exit.tolist() == [7]
