import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from perr.simulation.example import example_with_streams
from perr.simulation.generator import simulate_cohort
from perr.simulation.request import StudyRequest
from perr.simulation.scenarios import scenarios
from perr_cli.main import main
from tests.support.deployment import PERR


@pytest.fixture
def perr(tmp_path, monkeypatch, capsys):
    """In this process, which is much quicker."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["perr", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        code, (out, err) = ended.value.code, capsys.readouterr()
        if isinstance(code, str):  # Python would print it, and end with 1.
            code, err = 1, err + code
        return subprocess.CompletedProcess(arguments, code, out, err)

    return run


@pytest.mark.parametrize(("example", "form"), [(True, []), (True, ["--tables"]), (False, []), (False, ["--tables"])])
def test_simulated_files_read_back_as_the_same_cohort(perr, example, form):
    written = perr("simulate", "--out", "data", *form, *(["--example"] if example else ["--scenario", "T3/d30/t4"]))
    suggested = written.stdout.splitlines()[-1].split()[1:]
    result = json.loads(perr(*suggested, "--json").stdout)
    parameters = scenarios()["T3/d30/t4"].parameters
    cohort = example_with_streams() if example else simulate_cohort(parameters, np.random.default_rng(0))
    assert result["provenance"]["cohort_sha256"] == cohort.sha256
    assert result["edt"]["detected"]


def test_the_how_to_goes_from_raw_tables_to_a_whole_evaluation(perr, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "how-to.md").read_text()
    for command in page.split("### A whole evaluation")[1].split("```")[1].splitlines()[1:]:
        assert not perr(*command.split()[1:]).returncode
    report = (tmp_path / "evaluation.html").read_text()
    for shown in ("Bed-days for admissions", "Cost for admissions", "Eye tests", "The 6 controls"):
        assert shown in report


def test_simulate_keeps_files_that_are_there(perr, tmp_path):
    (tmp_path / "patients.csv").write_text("real data")
    refused = perr("simulate")
    assert refused.returncode != 0
    assert "--force" in refused.stderr
    assert (tmp_path / "patients.csv").read_text() == "real data"


@pytest.mark.slow
def test_study_answers_a_power_question(tmp_path):
    def perr(*arguments):
        return subprocess.run([*PERR, *arguments], cwd=tmp_path, capture_output=True, text=True, check=True)

    question = ["study", "--set", "patients=800", "--set", "hr=0.6", "--replicates", "20"]
    (found,) = json.loads(perr(*question, "--json").stdout)["scenarios"]
    power = found["estimators"]["corrected"]["power"]
    assert found["parameters"]["patients"] == 800
    assert f"{100 * power['value']:.1f} ({100 * power['mcse']:.1f})" in perr(*question).stdout


def test_an_unknown_parameter_is_named(perr):
    refused = perr("study", "--set", "patient=800")
    assert refused.returncode != 0
    assert "parameters.patient" in refused.stderr


@pytest.mark.parametrize(
    ("command", "option"), [("study", "--design"), ("study", "--parameters"), ("simulate", "--parameters")]
)
def test_a_repeated_key_in_an_option_file_is_refused(perr, tmp_path, command, option):
    (tmp_path / "options.json").write_text('{"patients": 100, "patients": 200}')
    refused = perr(command, option, "options.json")
    assert (refused.returncode, "gives `patients` twice" in refused.stderr) == (1, True)


@pytest.mark.parametrize("inputs", [["patients.csv", "events.csv"], ["tables", "--extract", "extract.json"]])
def test_a_hospital_like_cohort_is_written_with_its_stays(perr, inputs):
    perr("simulate", "--scenario", "hospital/stays", "--set", "patients=400", "--set", "hospital.burst=2", "--tables")
    result = json.loads(perr("analyse", *inputs, "--design", "design.json", "--json").stdout)
    changes = {"scenario": "stays", "parameters": {"patients": 400, "hospital": {"burst": 2}}}
    (scenario,) = StudyRequest.model_validate(changes).scenarios()
    cohort = simulate_cohort(scenario.parameters, np.random.default_rng(0))
    assert result["provenance"]["cohort_sha256"] == cohort.sha256
    assert result["provenance"]["design"]["not_at_risk"]["during_events"]


@pytest.mark.parametrize(
    "name", ["coded-decline/signals", "two-drugs/comparator", "stopping/on-treatment", "terminal-decline", "costs"]
)
@pytest.mark.parametrize("form", [[], ["--tables"]])
def test_a_remedys_files_read_back_as_the_same_cohort_and_design(perr, name, form):
    written = perr("simulate", "--scenario", name, "--set", "patients=300", *form)
    result = json.loads(perr(*written.stdout.splitlines()[-1].split()[1:], "--json").stdout)
    (scenario,) = StudyRequest.model_validate({"scenario": name, "parameters": {"patients": 300}}).scenarios()
    cohort = simulate_cohort(scenario.parameters, np.random.default_rng(0))
    assert result["provenance"]["cohort_sha256"] == cohort.sha256
    assert result["provenance"]["design"] | {"bootstrap": 0} == scenario.design.model_dump(mode="json")
