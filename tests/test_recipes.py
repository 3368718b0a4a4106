"""Runs the code of docs/recipes.md, as it stands on the page, against a real server."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from perr.analysis import analyse
from perr.design import Design
from perr.simulation.example import EXAMPLE_DESIGN, example_cohort
from tests.support.deployment import PERR, WAIT, clean_environment, finished, submit
from tests.support.reference import ROOT, TOLERANCE

PAGE = (ROOT / "docs" / "recipes.md").read_text()
CURL, REFRESH, DASHBOARD = re.findall(r"```bash\n(.*?)```", PAGE, re.DOTALL)
(GENERATE,) = re.findall(r"```sh\n(echo .*?)```", PAGE, re.DOTALL)
PYTHON, GENERATED_CLIENT = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
R = "".join(re.findall(r"```r\n(.*?)```", PAGE, re.DOTALL))

PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

needs_curl = pytest.mark.skipif(not all(map(shutil.which, ("bash", "curl", "jq"))), reason="needs bash, curl and jq")


@pytest.fixture(scope="module")
def expected():
    return analyse(example_cohort(), EXAMPLE_DESIGN).result


@pytest.fixture(scope="module")
def example_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    command = re.search(r"^perr (simulate .*)$", PAGE, re.MULTILINE)[1]
    subprocess.run([*PERR, *command.split()], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def tenant(named_tenant):
    return named_tenant


@pytest.fixture
def run(embedded_service, tenant, example_files, tmp_path):
    shutil.copytree(example_files, tmp_path, dirs_exist_ok=True)

    def run(code, *interpreter, read_only=False, succeeds=True):
        (tmp_path / "recipe").write_text(code)
        settings = {"url": embedded_service.url, "key": embedded_service.new_key(tenant, read_only)}
        environment = clean_environment(settings) | {"no_proxy": "127.0.0.1", "PATH": PATH}
        done = subprocess.run([*interpreter, "recipe"], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert (done.returncode == 0) == succeeds, done.stderr
        return done.stdout if succeeds else done.stderr

    return run


def printed(advice):
    return [advice.summary, f"HR {advice.estimate.hr:.2f}, {advice.conclusion}, {advice.verdict.status}"]


@needs_curl
def test_curl(run, expected, tmp_path):
    advice = expected.recommendation
    assert advice.estimate.hr != expected.headline.hr
    assert json.loads(run(CURL, "bash", "-e")) == {
        "summary": advice.summary,
        "hr": pytest.approx(advice.estimate.hr),
        "verdict": advice.verdict.status,
        "conclusion": advice.conclusion,
    }
    assert expected.provenance.cohort_sha256 in (tmp_path / "report.html").read_text()
    assert (tmp_path / "forest.png").read_bytes().startswith(b"\x89PNG")


def test_python(run, expected, tmp_path):
    assert run(PYTHON, sys.executable).splitlines() == printed(expected.recommendation)
    assert expected.provenance.cohort_sha256 in (tmp_path / "report.html").read_text()


@needs_curl
def test_a_generated_client_has_every_route_and_runs_an_analysis(run, tmp_path):
    assert "WARNING" not in run(f"exec 2>&1\n{GENERATE}", "bash", "-e").upper()
    expected = analyse(example_cohort(), Design(matching={"exact": ["sex"]})).result
    assert run(GENERATED_CLIENT, sys.executable).splitlines() == [expected.recommendation.summary]
    assert expected.provenance.cohort_sha256 in (tmp_path / "report.html").read_text()
    assert (tmp_path / "forest.png").read_bytes().startswith(b"\x89PNG")


def test_r_refits_the_episodes_to_our_estimate(run, expected):
    libraries = "; ".join(re.findall(r"library\(\w+\)", R))
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", libraries], capture_output=True).returncode:
        pytest.skip("needs R with httr, jsonlite and survival")
    summary, figures, *fits = run(R, "Rscript").splitlines()
    assert [summary, figures] == printed(expected.recommendation)
    assert [fit.split()[0] for fit in fits] == ["survival", "perr"]
    for fit in fits:
        numbers = [float(number) for number in re.findall(r"-?\d+\.\d+", fit)]
        assert numbers == pytest.approx([expected.headline.log_hr, expected.headline.se], abs=TOLERANCE)


@needs_curl
def test_the_nightly_schedule_feeds_the_dashboard_and_survives_a_bad_night(
    run, expected, tmp_path, embedded_service, tenant, warehouse
):
    def dashboard():
        tile = json.loads(run(DASHBOARD, "bash", "-e", read_only=True))
        rows = csv.DictReader((tmp_path / "estimates.csv").read_text().splitlines())
        return tile, [float(row["hr"]) for row in rows]

    client = embedded_service.client_for(embedded_service.new_key(tenant))
    (tmp_path / "extract.json").write_text(json.dumps(warehouse))
    schedule, again = (json.loads(run(REFRESH, "bash", "-e")) for _ in range(2))
    assert (schedule["status"], again["id"]) == ("active", schedule["id"])
    client.post(f"/v1/schedules/{schedule['id']}/pause")  # The tests may run at 02:30.

    def night():
        assert client.post(f"/v1/schedules/{schedule['id']}/run", headers=WAIT).json()["status"] == "succeeded"

    night()
    tile, history = dashboard()
    ours = expected.estimates.within_patient
    assert (tile["hr"], tile["verdict"]) == (pytest.approx(ours.perr.hr), ours.verdict.status)
    assert (history, tile["newer_job"]) == ([tile["hr"]], None)
    assert (tmp_path / "forest.png").read_bytes().startswith(b"\x89PNG")

    failed = finished(client, submit(client, {"cohort": {"patients": [{"id": 1, "exit": 1}]}, "label": "ed-visits"}))
    # The rows' answer is now a 304, which must leave the file as it was.
    assert dashboard() == (tile | {"newer_job": {"id": failed["id"], "status": "failed"}}, history)

    night()
    newest, history = dashboard()
    assert (newest["newer_job"], newest["changed"], history) == (None, [], [tile["hr"]] * 2)
