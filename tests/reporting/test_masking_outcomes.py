"""On untidy random cohorts with a comparator, deaths, amounts and other outcomes, nothing shown rests on a few."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from perr.analysis import analyse
from perr.reporting.view import build_view
from perr.result import Notice
from tests.method.cohorts import cohort_of, design_with, patient, random_patients, result_of

SEEDS = 30


def untidy(seed):
    random = np.random.default_rng(seed)
    patients = random_patients(seed, int(random.choice([40, 100, 300])))
    dying, paying, staying = random.choice([0.03, 0.1, 0.5], 3)
    on_comparator = random.choice([0.1, 0.95])
    for each in patients:
        entry, exit = each["entry"], each["exit"]
        stays = sorted(random.uniform(entry, exit, 3 * (random.random() < staying)))
        each["streams"] = {"stays": stays}
        each["event_amounts"] = [10.0 * (random.random() < paying)] * len(each["events"])
        each["death_time"] = exit if random.random() < dying else None
        if random.random() < 0.02:
            each["comparator_start"] = each["treatment_start"]
        elif each["treatment_start"] is None and random.random() < on_comparator:
            each["comparator_start"] = random.uniform(entry + (25 if seed % 4 == 1 else 0), exit)
    design = {"amount": "given", "other_outcomes": [{"name": "stays", "amount": "given"}], "edt": {"gaps": 2}}
    compare_with = "comparator" if seed % 2 else "untreated"
    cohort = cohort_of(patients)
    stays = cohort.streams["stays"]
    stays = replace(stays, amounts=100.0 * (random.random(len(patients)) < 0.5)[stays.owners])
    design = design_with(compare_with=compare_with, matching={"exact": ["group"]}, **design)
    result = analyse(replace(cohort, streams=cohort.streams | {"stays": stays}), design).result
    below = int(random.choice([5, 5, 11]))
    return patients, result, build_view(result, below), range(1, below)


@pytest.fixture(scope="module")
def cases():
    return [untidy(seed) for seed in range(SEEDS)]


def test_an_amount_is_shown_only_if_enough_patients_have_one(cases):
    seen = set()
    for _, result, view, small in cases:
        ours = result.estimates.within_patient
        for line, amount in zip(view.outcomes, (ours.amount, result.outcomes[0].amount), strict=True):
            is_few = any(count in small for count in (amount.patients, ours.treated, ours.on_comparator))
            assert line.amounts[0].masked == is_few
            assert line.amounts[0].ratio.hr == (None if is_few else amount.ratio.hr)
            assert line.amounts[0].saving in (None, None if is_few else amount.saving)
            seen.add((line.role, is_few))
    assert len(seen) == 4


def test_the_death_ratio_is_shown_only_if_enough_of_the_treated_died(cases):
    seen = set()
    for patients, result, view, small in cases:
        ours = result.estimates.within_patient
        if ours.death_ratio and ours.death_ratio.hr:
            # Those who can be cases. Any others would only hide that these are few.
            starters = [each for each in patients if each["entry"] + 22 < (each["treatment_start"] or 0) < each["exit"]]
            died = sum(each["death_time"] is not None for each in starters)
            is_shown = view.within_patient.death_ratio is not None
            assert not (is_shown and {died, result.deaths.treated, result.deaths.control} & set(small))
            seen.add(is_shown)
    assert seen == {True, False}


def test_those_on_the_comparator_leave_no_small_remainder(cases):
    seen = set()
    for _, result, view, small in cases[1::2]:
        used, shown = result.estimates.within_patient.on_comparator, view.within_patient
        if shown.on_comparator.exact and used:
            assert shown.on_comparator.text == str(used)
            assert not {used, result.matching.controls - used, result.matching.eligible_controls - used} & set(small)
        if used in small:
            assert not any([shown.start_model, shown.events_avoided, shown.death_ratio, *shown.rates.values()])
        totals = [view.flow.patients, *(step.remaining for step in view.flow.steps)]
        exact = [int(each.text) for each in totals if each.exact]
        assert not {larger - smaller for larger, smaller in combinations(exact, 2)} & set(small)
        seen |= {shown.on_comparator.exact, *(row.code for row in result.attrition if row.dropped in small)}
    assert seen >= {True, False, "started_both"}


def test_another_outcome_shows_no_estimate_or_total_from_a_handful_of_events(cases):
    seen = set()
    for patients, result, view, small in cases:
        after = sum(
            time > (each["treatment_start"] or np.inf) for each in patients for time in each["streams"]["stays"]
        )
        line = view.outcomes[1]
        if after in small[:4]:
            assert (line.estimates["within_patient"].hr, line.if_change_lasts, line.events_avoided) == (None,) * 3
        else:
            assert line.estimates["within_patient"].hr in (None, result.outcomes[0].within_patient.hr)
        seen.add((after in small[:4], line.estimates["within_patient"].hr is None))
    assert seen >= {(True, True), (False, False)}


def test_another_outcomes_warning_has_no_count(cases):
    result = cases[0][1].model_copy(deep=True)
    result.outcomes[0].warnings = [Notice(code="event_ends_missing", message="Some have no end.", count=3)]
    assert build_view(result, 5).outcomes[1].notes == ["Some have no end."]


def two_drugs(*extra, **design):
    patients = [patient(0, 400, 200 + n, [10 + n, 300]) for n in range(40)]
    patients += [patient(0, 400, None, [10 + n, 300]) | {"comparator_start": 200 + n} for n in range(40)]
    return build_view(result_of([*patients, *extra], compare_with="comparator", **design), 5)


def test_twins_that_differ_in_a_few_on_the_comparator_show_the_same_of_them():
    def shown(early):
        return two_drugs(*[patient(0, 400) | {"comparator_start": 20}] * early).within_patient.on_comparator.text

    assert [shown(early) for early in (0, 1, 4, 9)] == ["40", "masked", "masked", "40"]


def test_those_who_stopped_at_once_do_not_give_away_the_few_who_never_started():
    def shown(never):
        view = two_drugs(
            *[patient(0, 400, 200) | {"treatment_end": 200}] * 12, *[patient(0, 400)] * never, on_treatment={}
        )
        return next(each.counted[1].text for each in view.warnings if each.code == "stopped_at_once")

    assert [shown(never) for never in (0, 2, 9)] == ["12", "masked", "12"]


def test_those_who_start_after_exit_are_not_counted_apart_from_the_few_who_never_started():
    late = [patient(0, 400, 500)] * 6 + [patient(0, 400) | {"comparator_start": 400}] * 6
    view = two_drugs(*late, *[patient(0, 400)] * 2)
    assert [step.dropped.text for step in view.flow.steps] == ["14"]
    assert "started_after_exit" not in [each.code for each in view.warnings]
