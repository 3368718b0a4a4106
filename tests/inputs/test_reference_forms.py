"""Every reference case gives one cohort, and R's numbers, in whatever form it comes."""

import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

from perr.analysis import analyse
from perr.design import Design
from tests.inputs.forms import FORMS, files_of
from tests.inputs.loading import from_files, from_json
from tests.support.deployment import result_of
from tests.support.reference import CASES, assert_matches_reference, design_of, payload_of

FIXTURES = Path(__file__).parent / "fixtures"
R_ENDINGS = ["csv", "csv2", "tsv", "dta", "xpt", "sas7bdat"]


@cache
def digest_from_json(folder):
    return from_json(payload_of(folder)["patients"]).sha256


def assert_gives_the_reference(loaded, folder):
    assert not loaded.warnings
    design = Design.model_validate(design_of(folder) | {"bootstrap": 0, "placebo_draws": 0})
    assert_matches_reference(analyse(loaded, design).result.model_dump(mode="json"), folder)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("folder", CASES)
def test_each_form_uploaded_gives_the_cohort_that_json_gives(embedded_service, folder, form):
    client = embedded_service.client
    files = dict(zip(("patients", "events"), files_of(folder, form), strict=True))
    cohort = client.post("/v1/cohorts", files=files, timeout=120).raise_for_status().json()
    assert {notice["code"] for notice in cohort["warnings"]} <= {"encoding_assumed"}
    result = result_of(
        client, {"cohort_id": cohort["id"], "design": design_of(folder) | {"bootstrap": 0, "placebo_draws": 0}}
    )
    assert result["provenance"]["cohort_sha256"] == digest_from_json(folder)
    assert_matches_reference(result, folder)


@pytest.mark.parametrize("folder", CASES)
def test_the_two_files_need_not_be_of_one_form(folder):
    loaded = from_files(files_of(folder, "stata")[0], files_of(folder, "excel-german")[1])
    assert loaded.sha256 == digest_from_json(folder)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize("folder", CASES)
@pytest.mark.slow
def test_files_written_by_r_give_the_reference_too(folder, tmp_path):
    if subprocess.run(["Rscript", "-e", "library(haven)"], capture_output=True).returncode:
        pytest.skip("R's haven is not installed")
    subprocess.run(["Rscript", FIXTURES / "write.R", tmp_path, folder], check=True)
    for ending in R_ENDINGS:
        files = [(tmp_path / f"{table}.{ending}").read_bytes() for table in ("patients", "events")]
        # Not the digest: R itself reads some decimals one bit off.
        assert_gives_the_reference(from_files(*files), folder)


@pytest.mark.parametrize("ending", R_ENDINGS)
def test_stored_files_from_r_equal_their_json(ending):
    files = [
        next(FIXTURES.glob(f"{table}.{ending}{'.gz' * ending.startswith('sas')}")) for table in ("patients", "events")
    ]
    expected = [
        {
            **{"id": 7, "entry": "2020-01-01", "exit": "2020-12-31", "treatment_start": "2020-05-06"},
            **{"events": ["2020-11-30"], "covariates": {"bmi": 0, "smoker": True, "site": "Zürich"}},
        },
        {
            **{"id": 100000, "entry": "2020-01-02", "exit": "2020-06-01", "events": ["2020-02-03"]},
            "covariates": {"bmi": 22.7, "smoker": False, "site": "007"},
        },
        {"id": 12, "entry": "1960-01-01", "exit": "2020-03-04"},
    ]
    assert from_files(*(path.read_bytes() for path in files)).sha256 == from_json(expected).sha256
