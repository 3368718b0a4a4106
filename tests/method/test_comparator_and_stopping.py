"""The paper's estimate with a comparator and with stopping: the exports hold the right episodes, and R agrees."""

import math
import shutil
import subprocess
from datetime import date, timedelta
from functools import cache

import numpy as np
import pytest

from perr.analysis import analyse
from perr.app.exports import episodes_csv, matches_csv
from perr.app.store.parquet import cohort_from_parquet, cohort_to_parquet, matches_from_parquet, matches_to_parquet
from perr.method.summaries.episodes import episodes, episodes_in_parts
from tests.app.test_exports import REFIT, table
from tests.method.cohorts import cohort_of, design_with, retimed
from tests.method.messy_records import hospital_patients, with_every_field
from tests.method.plain_episodes import comparator_weights, episodes_of, history_of, moved_index

BASE = {"prior_window": 60, "post_window": 50, "within_patient": None, "matching": {"exact": ["group"]}}
COMPARATOR = {"compare_with": "comparator"}
CORRECTED = {"edt": {"delta": 8, "theta": 2}}
MOVED = {"time_scale": "since_entry", "index_day": "post", "not_at_risk": {"during_events": True, "after_events": 1}}

# Whether the times are whole, and the design.
CASES = {
    "comparator": (True, COMPARATOR),
    "comparator, bands and Efron": (True, COMPARATOR | {"matching": {"bands": {"age": 1}}, "ties": "efron"}),
    "comparator on treatment": (False, COMPARATOR | MOVED | {"on_treatment": {"grace": 2.5}}),
    "stopping": (True, {"on_treatment": {}}),
    "stopping, corrected": (False, CORRECTED | MOVED | {"on_treatment": {"grace": 7}}),
    "stopping, two controls and Efron": (
        True,
        CORRECTED | {"on_treatment": {"grace": 3}, "matching": {"exact": ["group"], "ratio": 2}, "ties": "efron"},
    ),
}
each_case = pytest.mark.parametrize("name", CASES)


@cache
def analysed(name):
    """The cohort and the matches have been through storage."""
    (whole, changes), seed = CASES[name], list(CASES).index(name)
    patients = hospital_patients(seed, 240, whole)
    if "compare_with" not in changes:  # Enough controls for sets of either size
        patients = [each | {"treatment_start": None} if k % 3 == 0 else each for k, each in enumerate(patients)]
    patients = with_every_field(patients, seed, whole)
    cohort, design = cohort_of(patients), design_with(**BASE | changes)
    analysis = analyse(cohort, design)
    histories = {f"{k:06}": found for k, each in enumerate(patients) if (found := history_of(each, BASE | changes))}
    cohort = cohort_from_parquet(cohort_to_parquet(cohort))
    return histories, (cohort, design, matches_from_parquet(matches_to_parquet(analysis.matches))), analysis.result


def models_of(name):
    return [model for model in ("cox", "ag", "corrected") if getattr(analysed(name)[2].estimates, model)]


def assert_episodes(name, model, expected):
    found = table(b"".join(episodes_csv(*analysed(name)[1], model)))
    assert set(found.id) == {patient for patient, rows in expected.items() if rows}
    for patient, rows in found.groupby("id"):
        own = expected[patient]
        if model == "cox":
            own = [row for k, row in enumerate(own) if k == 0 or own[k - 1][0] != row[0]]
        assert rows[["post", "start", "stop", "event"]].to_numpy() == pytest.approx(np.array(own))
        assert set(rows.treated) == {analysed(name)[0][patient].treated}
    return found


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("comparator")])
def test_with_a_comparator_everyone_is_taken_at_their_own_start(name):
    histories, stored, result = analysed(name)
    weights, matches = comparator_weights(histories), table(b"".join(matches_csv(*stored)))
    assert dict(zip(matches.id, matches.weight, strict=True)) == pytest.approx(weights)
    assert list(matches.index_time) == pytest.approx([histories[each].start for each in matches.id])
    assert list(matches.treated) == [histories[each].treated for each in matches.id]
    sets = {(number, histories[each].stratum) for number, each in zip(matches.match_set, matches.id, strict=True)}
    assert len(sets) == matches.match_set.nunique() == len({stratum for _, stratum in sets})
    assert result.estimates.corrected is None
    expected = {each: episodes_of(histories[each], histories[each].start, BASE) for each in weights}
    for model in ("cox", "ag"):
        found = assert_episodes(name, model, expected)
        assert list(found.weight) == pytest.approx([weights[each] for each in found.id])


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("stopping")])
def test_a_control_is_followed_for_as_long_as_their_treated_patient_is_treated(name):
    histories, stored, _ = analysed(name)
    matches, edt = table(b"".join(matches_csv(*stored))).set_index("id"), CASES[name][1].get("edt")
    as_matched, corrected, shortened = {}, {}, 0
    for _, members in matches.groupby("match_set"):
        treated = histories[members.index[0]]
        assert [histories[each].treated for each in members.index] == [True] + [False] * (len(members) - 1)
        for each in members.index:
            own, index = histories[each], treated.start
            assert own.entry < index < own.exit
            assert (own.stratum, members.index_time[each]) == (treated.stratum, pytest.approx(index))
            longest = math.inf if own.treated else treated.stop - index
            as_matched[each] = episodes_of(own, index, BASE, longest)
            shortened += as_matched[each] != episodes_of(own, index, BASE)
            if edt:
                moved = index if own.treated else moved_index(own, index, **edt)
                assert members.corrected_index_time[each] == pytest.approx(moved)
                corrected[each] = episodes_of(own, moved, BASE, longest)
    assert shortened > 10
    for model in ("cox", "ag"):
        assert_episodes(name, model, as_matched)
    if edt:
        assert_episodes(name, "corrected", corrected)


def test_with_dates_the_matches_show_each_patients_own_start_as_written():
    numbered = with_every_field(hospital_patients(0), 0)
    patients = retimed(numbered, lambda time: (date(2020, 1, 1) + timedelta(time)).isoformat())
    cohort, design = cohort_of(patients), design_with(**BASE | COMPARATOR, index_day="post")
    matches = table(b"".join(matches_csv(cohort, design, analyse(cohort, design).matches)))
    assert set(matches.treated) == {0, 1}
    for row in matches.itertuples():
        assert row.index_date == patients[int(row.id)]["treatment_start" if row.treated else "comparator_start"]


@each_case
def test_episodes_made_in_parts_equal_those_made_at_once(name):
    stored = analysed(name)[1]
    for model in models_of(name):
        parts = list(episodes_in_parts(*stored, model, patients_at_once=3))
        for column, values in episodes(*stored, model).items():
            np.testing.assert_array_equal(np.concatenate([part[column] for part in parts]), values)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.slow
def test_a_refit_in_r_gives_our_estimate_and_error(ties, tmp_path):
    fits = [(name, model) for name in CASES if analysed(name)[1][1].ties == ties for model in models_of(name)]
    for number, (name, model) in enumerate(fits):
        (tmp_path / str(number)).write_bytes(b"".join(episodes_csv(*analysed(name)[1], model)))
    (tmp_path / "refit.R").write_text(REFIT)
    command = ["Rscript", "refit.R", ties, *map(str, range(len(fits)))]
    lines = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.splitlines()
    assert "corrected" in {model for _, model in fits}
    for line, (name, model) in zip(lines, fits, strict=True):
        ours = getattr(analysed(name)[2].estimates, model).perr
        assert [float(number) for number in line.split()] == pytest.approx([ours.log_hr, ours.se], abs=1e-6)
