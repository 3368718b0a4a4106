"""The commands that the page prints, run by a real shell."""

import json
import os
import shutil
import subprocess

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.support.deployment import finished, result_at

pytestmark = pytest.mark.skipif(not (shutil.which("curl") and shutil.which("jq")), reason="needs curl and jq")


def shown_commands(user):
    user.unfold("The same request")
    return user.part("commands").inner_text()


def run(script, folder, key, shell="sh", **variables):
    environment = os.environ | {"PERR_KEY": key, "no_proxy": "*"} | variables
    return subprocess.run([shell, "-c", script], cwd=folder, env=environment, capture_output=True, text=True)


def newest(api):
    return api.get("/v1/analyses").json()["items"][0]


def cohort_ids(api):
    return [each["id"] for each in api.get("/v1/cohorts").json()["items"]]


def test_they_print_the_estimate_of_each_nights_files_and_keep_no_cohort(user, api, key, example, tmp_path):
    for path in (example / "tables").iterdir():
        shutil.copy(path, tmp_path / f"{path.stem} it's $HOME, (1);.csv")
    user.give(*tmp_path.iterdir())
    user.choose_the_examples_values()
    last_day = pd.read_csv(example / "patients.csv")["exit"].max()
    user.field("To").fill(last_day)
    user.build()
    user.design()
    user.field("Label").fill('it\'s `x` $(exit 1) \\(1) "nightly"')
    for side in ("Before", "After"):
        user.field(f"{side} treatment (days)").fill("150")
    script = shown_commands(user)
    user.keep_screenshots("nightly-commands")
    user.press("Run the analysis")
    job, result = finished(api, user.analysis), result_at(api, user.analysis)
    assert [text for text in (key, job["cohort_id"], last_day) if text in script] == []

    undated = run(script, tmp_path, key)
    assert (undated.returncode > 0, "DATA_UNTIL" in undated.stderr, newest(api)) == (True, True, job)

    done = run(script, tmp_path, key, DATA_UNTIL=last_day)
    assert (done.returncode, done.stderr) == (0, "")
    advice, again = result["recommendation"], newest(api)
    assert json.loads(done.stdout) == {
        **{name: advice[name] for name in ("summary", "use", "conclusion")},
        **{name: advice["estimate"][name] for name in ("hr", "ci_low", "ci_high")},
        "verdict": advice["verdict"]["status"],
    }
    assert (again["id"] != job["id"], again["label"], again["design"]) == (True, job["label"], job["design"])
    assert result_at(api, f"/v1/analyses/{again['id']}") == result

    later = f"{int(last_day[:4]) + 1}-01-15"
    assert run(script, tmp_path, key, DATA_UNTIL=later).returncode == 0
    assert result_at(api, f"/v1/analyses/{newest(api)['id']}")["provenance"]["extract"]["period"]["to"] == later
    assert cohort_ids(api) == [job["cohort_id"]]

    user.page.reload()  # The page forgets the files, and has only the stored cohort.
    user.press("Run again with changes")
    user.unfold("The same request")
    expect(user.page.get_by_text("This cohort was stored earlier and never changes")).to_be_visible()
    assert job["cohort_id"] not in user.page.locator("main").inner_text()
    assert user.part("commands").count() == 0


def test_they_fail_with_the_reason_at_whichever_step_goes_wrong(user, api, key, tmp_path):
    patients, events = tmp_path / "patients.csv", tmp_path / "events.csv"
    patients.write_text("id,entry,exit,treatment_start,sex\na,0,,100,F\n")
    events.write_text("id,time\na,20\n")
    user.give(patients, events)
    user.field("The records end on").fill("300")
    user.field("sex").check()
    user.build()
    user.design()
    script, kept = shown_commands(user), cohort_ids(api)

    def reason(key=key, day="400"):
        (only,) = {
            (done.returncode, done.stdout, done.stderr.split('"request_id"')[0])
            for done in (run(script, tmp_path, key, shell, DATA_UNTIL=day) for shell in ("sh", "bash"))
        }
        assert (only[0] > 0, only[1], cohort_ids(api)) == (True, "", kept)
        return only[2]

    assert reason() == newest(api)["error"]["detail"] + "\n"
    assert "401" in reason(key="wrong")
    assert "format.data_until" in reason(day="last night")
    patients.write_text("id,entry,exit,treatment_start\na,0,,100\n")
    assert "design.matching.exact" in reason()
    patients.unlink()
    assert "curl: (26)" in reason()
