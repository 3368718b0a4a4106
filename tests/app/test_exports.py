import csv
import io
import shutil
import subprocess
from functools import cache

import numpy as np
import pandas as pd
import pytest

from perr.analysis import analyse
from perr.app.exports import episodes_csv, matches_csv, spreadsheet_text
from perr.design import Design
from perr.method.summaries.episodes import episodes, episodes_in_parts
from tests.inputs.loading import from_json
from tests.method.cohorts import cohort_of, design_with, random_patients
from tests.support.reference import CASES, TOLERANCE, case, design_of, payload_of

OWN_MATCHING = {
    "matching": {"exact": ["z"], "ratio": 2},
    "time_scale": "since_entry",
    "index_day": "post",
    "edt": {"delta": 20, "theta": 0.5},
}
REFIT = """
suppressMessages(library(survival))
for (file in commandArgs(TRUE)[-1]) {
  episodes <- read.csv(file, colClasses = c(id = "character"))
  fit <- coxph(Surv(start, stop, event) ~ treated * post, episodes, weights = weight, cluster = id,
               ties = commandArgs(TRUE)[1])
  cat(sprintf("%.12f %.12f\\n", coef(fit)[3], sqrt(vcov(fit)[3, 3])))
}
"""


@cache
def analysed(folder, own_matching=False):
    cohort = from_json(payload_of(folder)["patients"])
    design = Design.model_validate(
        design_of(folder) | {"bootstrap": 0, "placebo_draws": 0} | (OWN_MATCHING if own_matching else {})
    )
    return cohort, design, analyse(cohort, design)


def exported_models(folder, own_matching=False):
    cohort, design, analysis = analysed(folder, own_matching)
    for model in ("cox", "ag", "corrected"):
        if estimates := getattr(analysis.result.estimates, model):
            yield model, b"".join(episodes_csv(cohort, design, analysis.matches, model)), estimates.perr


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize(
    "options", [{}, {"time_scale": "since_entry", "index_day": "post", "not_at_risk": {"after_events": 7.1}}]
)
def test_episodes_made_in_parts_equal_those_made_at_once(whole, options):
    cohort = cohort_of(random_patients(0, whole=whole))
    design = design_with(edt={"delta": 20, "theta": 2}, within_patient=None, **options)
    matches = analyse(cohort, design).matches
    for model in ("cox", "ag", "corrected"):
        parts = list(episodes_in_parts(cohort, design, matches, model, patients_at_once=7))
        assert len(parts) > 5
        for name, column in episodes(cohort, design, matches, model).items():
            np.testing.assert_array_equal(np.concatenate([part[name] for part in parts]), column)


def table(content):
    return pd.read_csv(io.BytesIO(content), dtype={"id": str, "match_set": str}, float_precision="round_trip")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize(
    ("folder", "own_matching"),
    [
        *(pytest.param(*each.values, False, id=each.id, marks=each.marks) for each in CASES),
        pytest.param(case("dates-two-controls-efron"), True, id="own-matching"),
    ],
)
@pytest.mark.slow
def test_episodes_refitted_in_r_give_our_estimate_and_error(folder, own_matching, tmp_path):
    models = list(exported_models(folder, own_matching))
    for model, content, _ in models:
        (tmp_path / model).write_bytes(content)
    (tmp_path / "refit.R").write_text(REFIT)
    command = ["Rscript", "refit.R", analysed(folder, own_matching)[1].ties, *(model for model, _, _ in models)]
    lines = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.splitlines()
    for line, (_, _, ours) in zip(lines, models, strict=True):
        assert [float(number) for number in line.split()] == pytest.approx([ours.log_hr, ours.se], abs=TOLERANCE)


def breslow_fit(episodes):
    """The interaction and its clustered error, from a full table of who is at risk at each event."""
    x = np.column_stack([episodes.treated, episodes.post, episodes.treated * episodes.post]).astype(float)
    is_event = episodes.event.to_numpy() == 1
    times = episodes.stop.to_numpy()[is_event, None]
    at_risk = (episodes.start.to_numpy() < times) & (times <= episodes.stop.to_numpy())
    beta = np.zeros(3)
    for _ in range(7):
        share = at_risk * np.exp(x @ beta)
        share /= share.sum(axis=1, keepdims=True)
        mean, expected = share @ x, share.sum(axis=0)
        inverse = np.linalg.inv(x.T @ (x * expected[:, None]) - mean.T @ mean)
        beta += inverse @ (x[is_event] - mean).sum(axis=0)
    scores = share.T @ mean - x * expected[:, None]
    scores[is_event] += x[is_event] - mean
    influence = pd.Series(scores @ inverse[2]).groupby(episodes.id).sum()
    return beta[2], np.sqrt((influence**2).sum())


def test_episodes_refitted_the_plain_way_give_our_estimate_and_error():
    models = list(exported_models(case("events-delay-treatment")))
    assert len(models) == 3
    for _, content, ours in models:
        assert breslow_fit(table(content)) == pytest.approx((ours.log_hr, ours.se), abs=TOLERANCE)


def test_matches_show_the_users_own_sets_and_dates():
    folder = case("dates-two-controls-efron")
    cohort, design, analysis = analysed(folder)
    matches = table(b"".join(matches_csv(cohort, design, analysis.matches)))
    patients = pd.read_csv(folder / "patients.csv", dtype=str).dropna(subset="match_set")
    assert dict(zip(matches.id, matches.match_set, strict=True)) == dict(patients[["id", "match_set"]].to_numpy())
    assert matches.groupby("match_set").treated.agg(tuple).unique().tolist() == [(1, 0, 0)]
    starts = patients.set_index("id").treatment_start[matches.id[matches.treated == 1]]
    assert matches.index_date.tolist() == starts.repeat(3).tolist()
    assert (pd.to_datetime(matches.index_time, unit="D") == pd.to_datetime(matches.index_date)).all()
    moved = matches.corrected_index_time != matches.index_time
    assert moved.any()
    assert not matches.treated[moved].any()


def test_ids_stay_text_and_times_keep_every_digit():
    ids = ["007", "7", "=1+1", "'=1+1", "-5", '@a,"b"\nc']
    index = -100 / 3
    patients = [
        {"id": name, "entry": -90, "exit": 0.1 + 0.2, "events": [-50 - k, -k], "match_set": "+x"}
        | {"treatment_start": None if k else index}
        for k, name in enumerate(ids)
    ]
    cohort = from_json(patients)
    design = Design.model_validate({"matching": {"use_given_sets": True}, "bootstrap": 0})
    matches = analyse(cohort, design).matches

    def rows(chunks):
        return list(csv.DictReader(io.StringIO(b"".join(chunks).decode())))

    sets, episodes = rows(matches_csv(cohort, design, matches)), rows(episodes_csv(cohort, design, matches, "ag"))
    for export in (sets, episodes):
        assert {row["id"] for row in export} == {"007", "7", "'=1+1", "''=1+1", "-5", '\'@a,"b"\nc'}
        assert {row["match_set"] for row in export} == {"'+x"}
    assert {(float(row["index_time"]), row["corrected_index_time"]) for row in sets} == {(index, "")}
    assert {-90, index, 0.1 + 0.2} < {float(row[edge]) for row in episodes for edge in ("start", "stop")}


@pytest.mark.parametrize("text", ["=A1", "+1", "-A1", "-1+1", "@SUM(A1)", "\t=A1", "\r=A1", " =A1", "\uff1dA1"])
def test_formulas_are_defused(text):
    assert spreadsheet_text(text) == f"'{text}"


@pytest.mark.parametrize("text", ["", "a=b", "-5", "-0.25", "007", "é"])
def test_other_text_is_left_alone(text):
    assert spreadsheet_text(text) == text
