import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

import perr
from perr.errors import InvalidInputError, NotAnalysableError
from perr_cli.main import app
from tests.support.reference import assert_matches_reference, case

CASE = case("dates-two-controls-efron")
FILES = [CASE / "patients.csv", CASE / "events.csv"]
DESIGN = ["--design", CASE / "design.json"]


def run(*arguments):
    """In this process, which is much quicker."""
    return CliRunner().invoke(app, ["analyse", *map(str, arguments)], env={"COLUMNS": "80"})


def run_for_real(*arguments, **options):
    command = [sys.executable, "-m", "perr_cli", "analyse", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, **options)


def words(text):
    return " ".join(text.split())


@pytest.fixture
def write(tmp_path):
    def written(name, text, encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding)
        return tmp_path / name

    return written


def test_json_is_the_result_alone_and_files_are_written(tmp_path):
    report, export = tmp_path / "new" / "report.html", tmp_path / "export"
    done = run(*FILES, *DESIGN, "--json", "--report", report, "--summary", tmp_path / "one.html", "--export", export)
    result = json.loads(done.stdout)
    assert_matches_reference(result, CASE)
    assert result["provenance"]["cohort_sha256"][:12] in report.read_text()
    assert "<title>Analysis of patients.csv" in report.read_text()
    assert "PERR summary</title>" in (tmp_path / "one.html").read_text()
    assert "two outputs" in str(run(*FILES, "--report", report, "--summary", report).exception)
    matches = (export / "matches.csv").read_text().splitlines()
    assert len(matches) == 1 + result["matching"]["treated"] + result["matching"]["controls"]
    for model in ("cox", "ag", "corrected"):
        assert len((export / f"episodes-{model}.csv").read_text().splitlines()) > len(matches)


def test_the_table_shows_the_estimates_the_verdict_and_the_warnings():
    result = json.loads(run(*FILES, *DESIGN, "--json").stdout)
    done = run(*FILES, *DESIGN)
    shown, headline = words(done.stdout), result["headline"]
    ours = result["estimates"]["within_patient"]
    opening = shown[: shown.index("Estimator")]
    assert all(
        f"Verdict: {each['status']}. {each['summary']}" in opening for each in (result["verdict"], ours["verdict"])
    )
    assert "not peer reviewed" in opening
    assert f"(hazard ratio {result['recommendation']['estimate']['hr']:.2f}," in opening
    assert all((check["title"] in shown) == check["relevant"] for check in result["diagnostics"] + ours["diagnostics"])
    assert "Risk-set" not in shown
    assert shown.count("(use this)") == 1
    assert "{hr:.2f} {ci_low:.2f} to {ci_high:.2f}".format(**headline) in shown
    assert result["warnings"][0]["message"] in shown
    assert "1,500 rows: id, entry, exit, treatment_start, z (number), match_set" in words(done.stderr)


def test_what_cannot_be_estimated_is_shown_with_its_reason(write):
    files = write("p.csv", "id,exit,treatment_start,[red]x\na,9,4,\nb,9,,\n"), write("e.csv", "id,time\na,1\n")
    reason = json.loads(run(*files, "--json").stdout)["headline"]["reason"]
    shown = words(run(*files).stdout)
    assert "PERR, all events - - - - -" in shown
    assert reason in shown
    assert "`[red]x` has no values" in shown


def test_format_and_design_come_inline_or_from_a_file_as_powershell_saves_it(write):
    patients = write("p.csv", FILES[0].read_text().replace("treatment_start", "referral"))
    design = write("design.json", (CASE / "design.json").read_text(), "utf-16")
    format = '{"columns": {"patients": {"treatment_start": "Referral"}}}'
    done = run(patients, FILES[1], "--design", design, "--format", format, "--json")
    assert_matches_reference(json.loads(done.stdout), CASE)

    failed = run(patients, FILES[1])
    assert isinstance(failed.exception, NotAnalysableError)
    assert "has no column `treatment_start`" in words(failed.stderr)


def test_omop_tables(write):
    periods = "person_id,observation_period_start_date,observation_period_end_date\n"
    tables = (
        write("person.csv", "person_id,gender_concept_id,year_of_birth\n1,8507,1950\n2,8507,1951\n3,8507,1952\n"),
        write("periods.csv", f"{periods}1,2020-01-01,2020-12-31\n2,2020-01-01,2020-12-31\n"),
        write("cohort.csv", "cohort_definition_id,subject_id,cohort_start_date\n5,1,2020-06-01\n6,2,2020-12-31\n"),
    )
    result = json.loads(run(*tables, "--treatment-cohort-id", 5, "--outcome-cohort-id", 6, "--json").stdout)
    assert result["incidence"]["control"]["post"]["events"] == 1
    assert result["warnings"][0]["code"] == "omop_persons_without_period"
    assert run(*tables).exit_code == run(*FILES, "--outcome-cohort-id", 6).exit_code == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--design", "absent.json"], "absent.json: cannot be read: No such file"),
        (["--design", '{"seed": 1,\n "ties": efron}'], "--design, line 2, column 10: is not valid JSON"),
        (["--design", '{"seed": 1, "seed": 2}'], "gives `seed` twice"),
        (["--design", '{"prior_window": NaN}'], "design.prior_window: must be a finite number"),
        (["--design", '{"edt": {"gap": 3}}'], "design.edt.gap: is not a known field"),
        (["--design", '{"bootstrap": 10001}'], "design.bootstrap"),
        (["--design", '{"matching": {"exact": ["sex"]}}'], "design.matching.exact[0]"),
        (["--format", '{"date_order": "dym"}'], "format.date_order: must be 'dmy', 'mdy' or 'ymd'"),
        (["--report", CASE], "is a folder"),
        (["--report", FILES[0] / "report.html"], "cannot be written"),
    ],
)
def test_faults_are_explained(arguments, message):
    error = run(*FILES, *arguments).exception
    assert isinstance(error, InvalidInputError)
    assert message in str(error)


def test_an_input_is_never_written_over(write):
    patients = write("matches.csv", FILES[0].read_text())
    for output in (["--report", patients], ["--export", patients.parent]):
        assert "one of the input files" in str(run(patients, FILES[1], *output).exception)
    assert patients.read_text() == FILES[0].read_text()


def test_bad_data_ends_the_process_with_its_place_and_no_traceback(write):
    done = run_for_real(write("p.csv", "id,exit\nMARKER,9\nMARKER,9\n"), write("e.csv", "id,time\n"), text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert "p.csv, row 3, column id: repeats the id" in done.stderr
    assert "MARKER" not in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="has no /dev/stdin")
@pytest.mark.slow
def test_a_pipe_in_a_terminal_without_greek_letters_shows_progress_and_the_result():
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "TTY_COMPATIBLE": "1", "TERM": "xterm"}
    done = run_for_real("/dev/stdin", FILES[1], *DESIGN, input=FILES[0].read_bytes(), env=environment, check=True)
    assert b"delta = 30 days" in done.stdout
    assert b"matching" in done.stderr


@pytest.mark.slow
def test_the_files_are_written_though_nobody_reads_the_output(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    outputs = ["--report", tmp_path / "report.html", "--export", tmp_path, "--label", "Ward 7"]
    command = [sys.executable, "-m", "perr_cli", "analyse", *map(str, [*FILES, *DESIGN, *outputs])]
    subprocess.run(command, stdout=writer, stderr=writer)
    os.close(writer)
    assert "<title>Ward 7" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "episodes-corrected.csv").stat().st_size


def test_one_long_table_gives_what_two_files_give(write):
    patients, events = (pd.read_csv(path, dtype=str) for path in FILES)
    table = patients.merge(events, how="left")
    result = json.loads(run(write("long.csv", table.to_csv(index=False)), *DESIGN, "--json").stdout)
    assert_matches_reference(result, CASE)
    assert result["provenance"]["cohort_sha256"] == perr.read_cohort(table).sha256 == perr.read_cohort(*FILES).sha256


def test_streams_are_a_third_file_or_an_option():
    files = [case("extensions/signals") / f"{name}.csv" for name in ("patients", "events", "streams")]
    for arguments in (files, [*files[:2], "--streams", files[2]]):
        assert "It has: events, diagnoses, visits." in str(run(*arguments, "--signal", "falls").exception)
    assert run(*files, "--streams", files[2]).exit_code == 2
    assert "--treatment-cohort-id" in words(run("person.csv", "observation_period.csv", "cohort.csv").stderr)
