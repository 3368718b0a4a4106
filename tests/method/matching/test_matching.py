import math
from collections import Counter, defaultdict
from itertools import permutations

import numpy as np
import pytest
from scipy.stats import chisquare

from perr.analysis import analyse
from perr.errors import InvalidInputError, NotAnalysableError
from perr.limits import Limits
from perr.method.design_checks import check_design
from perr.method.matching.draw import match
from perr.method.timeline import build_timeline
from tests.method.cohorts import codes, cohort_of, design_with, patient, random_patients, result_of

GIVEN = {"use_given_sets": True}


def is_control(each):
    return each["treatment_start"] is None or each["treatment_start"] >= each["exit"]


def is_treated(each):
    return not is_control(each) and each["treatment_start"] > each["entry"]


def can_match(treated, control):
    def stratum(each):
        return each["covariates"]["group"], math.floor(each["covariates"]["age"] / 5)

    return stratum(treated) == stratum(control) and control["entry"] < treated["treatment_start"] < control["exit"]


@pytest.mark.parametrize("ratio", [1, 3])
@pytest.mark.parametrize("seed", range(12))
def test_matches_are_eligible_unique_and_exhaustive(seed, ratio):
    patients = random_patients(seed, 150, whole=seed % 2 == 0)
    design = design_with(seed=seed, matching={"exact": ["group"], "bands": {"age": 5}, "ratio": ratio})
    analysis = analyse(cohort_of(patients), design)
    matches, result = analysis.matches, analysis.result
    assert len(set(matches.patient)) == len(matches.patient)

    treated_of = dict(zip(matches.match_set[matches.treated], matches.patient[matches.treated], strict=True))
    controls_of = defaultdict(list)
    for position, number, index in zip(matches.patient, matches.match_set, matches.index_time, strict=True):
        assert index == patients[treated_of[number]]["treatment_start"]
        if position != treated_of[number]:
            assert is_control(patients[position])
            assert can_match(patients[treated_of[number]], patients[position])
            controls_of[treated_of[number]].append(position)
    assert set(controls_of) == set(treated_of.values())

    free = [each for position, each in enumerate(patients) if is_control(each) and position not in matches.patient]
    for position, each in enumerate(patients):
        assert len(controls_of[position]) <= ratio * is_treated(each)
        if is_treated(each) and len(controls_of[position]) < ratio:
            assert not any(can_match(each, control) for control in free)

    remaining = len(patients)
    for row in result.attrition:
        assert (row.before, row.remaining) == (remaining, remaining - row.dropped)
        remaining = row.remaining
    lost = sum(row.dropped for row in result.attrition if row.stage != "correction")
    assert len(patients) - lost == result.matching.treated + result.matching.controls == len(matches.patient)


def test_draws_follow_the_specified_distribution():
    starts, spans = [10, 20, 30], [(0, 15), (0, 25), (0, 40), (15, 40)]
    patients = [patient(0, 50, start) for start in starts] + [patient(*span) for span in spans]

    expected = Counter()

    def enumerate_draws(turns, chosen, chance):
        if not turns:
            expected[frozenset(chosen.items())] += chance
            return
        free = [3 + c for c, (a, z) in enumerate(spans) if a < starts[turns[0]] < z and 3 + c not in chosen]
        for control in free:
            enumerate_draws(turns[1:], chosen | {control: starts[turns[0]]}, chance / len(free))
        if not free:
            enumerate_draws(turns[1:], chosen, chance)

    for turns in permutations(range(3)):
        enumerate_draws(turns, {}, 1 / 6)

    cohort, design, seen, draws = cohort_of(patients), design_with(), Counter(), 4000
    timeline = build_timeline(cohort, design)
    for seed in range(draws):
        sets = match(cohort, timeline, design, seed)
        controls = sets.where(~sets.treated)
        seen[frozenset(zip(timeline.cohort_position[controls.patient], controls.index_time, strict=True))] += 1
    assert set(seen) == set(expected)
    assert chisquare([seen[key] for key in expected], [draws * chance for chance in expected.values()]).pvalue > 1e-3


def test_nobody_gets_a_second_control_while_another_could_get_a_first():
    patients = [patient(0, 100, 50) for _ in range(10)] + [patient(0, 100) for _ in range(13)]
    analysis = analyse(cohort_of(patients), design_with(matching={"ratio": 3}))
    sizes = np.bincount(analysis.matches.match_set[~analysis.matches.treated])
    assert sorted(sizes[sizes > 0]) == [1] * 7 + [2] * 3
    assert codes(analysis.result.warnings)["fewer_controls_than_ratio"].count == 10


def test_bands_floor_negatives_and_are_not_fooled_by_rounding():
    treated = [patient(0, 9, 5, x=value) for value in (0.3, -0.01)]
    controls = [patient(0, 9, x=value) for value in (0.39, 0.29, 0.01, -0.1, None)]
    analysis = analyse(cohort_of(treated + controls), design_with(matching={"bands": {"X": 0.1}, "ratio": 2}))
    assert sorted(analysis.matches.patient) == [0, 1, 2, 5]
    assert codes(analysis.result.warnings)["missing_matching_value"].count == 1


def test_given_sets_drop_and_count_what_cannot_be_used():
    patients = [
        patient(0, 100, 50, match_set="whole"),
        patient(0, 100, match_set="whole"),
        patient(50, 100, match_set="whole"),
        patient(0, 100, 50, match_set="left early"),
        patient(0, 50, match_set="left early"),
        patient(0, 100, 0, match_set="prevalent"),
        patient(0, 100, match_set="prevalent"),
        patient(0, 100, 20),
    ]
    result = result_of(patients, matching=GIVEN)
    assert {row.code: row.dropped for row in result.attrition} == {
        "prevalent_users": 1,
        "no_match_set": 1,
        "set_without_treated": 1,
        "control_not_observed": 2,
        "treated_without_control": 1,
    }
    assert (result.matching.treated, result.matching.controls) == (1, 1)
    assert "given_sets_unused" in codes(result_of(patients).warnings)


@pytest.mark.parametrize(
    ("patients", "matching", "code", "words"),
    [
        ([patient(0, 9), patient(0, 9)], {}, "nobody_treated", "Nobody starts treatment"),
        ([patient(0, 9, 0)], {}, "nobody_treated", "prevalent users"),
        ([patient(0, 9, 5)], {}, "nobody_matched", "Every eligible patient is treated"),
        ([patient(0, 9, 5), patient(0, 5)], {}, "nobody_matched", "under observation"),
        ([patient(0, 9, 5, x=None), patient(0, 9, x=1)], {"exact": ["x"]}, "nobody_matched", "lacks a matching value"),
        ([patient(0, 9, 5), patient(0, 9)], GIVEN, "nobody_matched", "no eligible patient has a match_set"),
        ([patient(0, 9, s, match_set=1) for s in (4, 5, None)], GIVEN, "invalid_match_sets", "more than one treated"),
    ],
)
def test_cohorts_that_cannot_be_analysed_say_why(patients, matching, code, words):
    with pytest.raises(NotAnalysableError, match=words) as caught:
        result_of(patients, matching=matching)
    assert caught.value.code == code


def test_design_problems_name_their_place():
    design = design_with(bootstrap=10_001, matching={"exact": ["Sex", "site"], "bands": {"ward": 5}})
    with pytest.raises(InvalidInputError, match="no covariate named `site`") as caught:
        check_design(design, covariates={"sex": "text", "ward": "text"}, limits=Limits())
    places = [problem.where for problem in caught.value.problems]
    assert places == ["design.bootstrap", "design.matching.exact[1]", "design.matching.bands.ward"]
