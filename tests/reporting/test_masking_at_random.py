"""On untidy random cohorts, whatever is shown is true, and nothing shown stands for a small count."""

from itertools import pairwise

import numpy as np
import pytest

from perr.reporting.estimates import reported_warnings
from perr.reporting.view import build_view
from perr.result.wording import GROUPS, PERIODS
from tests.method.cohorts import random_patients
from tests.reporting.planted import extracted_result


@pytest.fixture(params=range(40), scope="module")
def case(request):
    random = np.random.default_rng(request.param)
    patients = random_patients(request.param, int(random.choice([16, 40, 100, 300])), rate=random.choice([0.002, 0.03]))
    dying = random.choice([0.05, 0.95])
    for each in patients:
        each["covariates"]["site"] = random.choice([*"abcd", None], p=[0.5, 0.3, 0.12, 0.05, 0.03])
        each["covariates"]["score"] = None if random.random() < 0.04 else random.normal()
        each["death_time"] = each["exit"] if random.random() < dying else None
        each["event_ends"] = [None if random.random() < 0.05 else time + 3 for time in each["events"]]
        if random.random() < 0.01:
            each["exit"] = each["entry"]
    matching = {"exact": ["group"], "ratio": int(random.integers(1, 3))}
    design = {"matching": matching, "post_window": 80, "edt": {"delta": 20, "theta": 0.3, "gaps": 2}}
    design |= {"within_patient": {"adjust": ["score"]}, "not_at_risk": {"during_events": True}, "subgroups": ["site"]}
    result = extracted_result(patients, random.choice([0, 0, 2, 30], 2).tolist(), **design)
    below = int(random.choice([3, 5, 5, 11]))
    return result, build_view(result, below), range(1, below)


def test_counts_are_true_and_never_small(case):
    result, view, small = case
    flow, matching = view.flow, result.matching
    pairs = [
        (flow.patients, result.attrition[0].before),
        (view.within_patient.treated, result.estimates.within_patient.treated),
    ]
    pairs += [(view.deaths[group], getattr(result.deaths, group)) for group in GROUPS if result.deaths]
    sizes = {level.level: level.treated for level in result.subgroups[0].levels}
    pairs += [(level.treated, sizes[level.level]) for level in view.subgroups[0].levels]
    pairs += [(flow.sizes["treated"], matching.treated), (flow.sizes["control"], matching.controls)]
    for step, row in zip(flow.steps, result.attrition, strict=True):
        pairs += [(step.dropped, row.dropped), (step.remaining, row.remaining)]
        if row.dropped in small:
            totals = [flow.patients, *(each.remaining for each in flow.steps)]
            position = flow.steps.index(step)
            assert not (totals[position].exact and totals[position + 1].exact)
    pairs += [
        (note.counted[1], notice.count)
        for note, notice in zip(view.warnings, reported_warnings(result), strict=True)
        if note.counted
    ]
    for period in PERIODS:
        pairs += [
            (view.events[period].cells[g].events, getattr(getattr(result.incidence, g), period).events) for g in GROUPS
        ]
    for shown, true in pairs:
        if shown.exact:
            assert shown.text == f"{true:,}"
            assert true not in small
        elif shown.text.startswith("<"):
            assert true in small
        elif shown.text != "masked":
            assert abs(int(shown.text[1:]) - true) <= 5 + len(small) * 4


def test_no_step_of_a_curve_is_small(case):
    result, view, small = case
    rates = result.curves.event_rates
    for period in PERIODS:
        for group, steps in (view.events[period].rates or {}).items():
            binned, drawn = getattr(rates, group), 0
            for step in steps:
                bins = slice(rates.edges.index(step.start), rates.edges.index(step.end))
                events = sum(binned.events[bins])
                assert events not in small
                assert step.rate == pytest.approx(
                    sum((binned.weighted_events or binned.events)[bins])
                    / sum((binned.weighted_person_time or binned.person_time)[bins])
                )
                drawn += events
            assert getattr(getattr(result.incidence, group), period).events - drawn not in small
        for group, curve in (view.events[period].first_events or {}).items():
            table = getattr(getattr(result.curves.first_event, group), period)
            rows = list(zip(table.time, table.events, table.censored, strict=True))
            for start, end in pairwise(dict(curve.points())):
                assert sum(events for time, events, _ in rows if start < time <= end) not in small
                assert (
                    sum(events * (time > end) + censored for time, events, censored in rows if time >= end) not in small
                )


def test_no_two_numbers_of_patients_differ_by_a_small_count(case):
    result, view, small = case
    matching, ours = result.matching, result.estimates.within_patient
    without_control = sum(row.dropped for row in result.attrition if row.code == "treated_without_control")
    wholes = {matching.eligible_treated, matching.treated + without_control}
    if view.within_patient.treated.exact and ours.treated:
        assert not {whole - ours.treated for whole in wholes} & set(small)
    sizes = {level.level: level.treated for level in result.subgroups[0].levels}
    assert all(sizes[level.level] >= small.stop for level in view.subgroups[0].levels)
    if counted := [level.level for level in view.subgroups[0].levels if level.treated.exact]:
        assert not {whole - sum(sizes[level] for level in counted) for whole in wholes} & set(small)
        for row in matching.balance.after:
            if row.covariate == "site" and row.level in counted:
                assert sizes[row.level] - round(row.treated * row.treated_known) not in small
    for group, size in (("treated", matching.treated), ("control", matching.controls)):
        if view.deaths and view.deaths[group].exact:
            assert size - getattr(result.deaths, group) not in small


def counts_in(steps, edges, counts):
    return [sum(counts[edges.index(step.start) : edges.index(step.end)]) for step in steps]


def test_no_step_of_a_within_patient_curve_is_small(case):
    result, view, small = case
    ours, shown = result.estimates.within_patient, view.within_patient
    if shown.start_rates:
        starts = counts_in(shown.start_rates, ours.start_rates.edges, ours.start_rates.starts)
        assert not {*starts, ours.treated - sum(starts), result.matching.eligible_treated - sum(starts)} & set(small)
    for period, steps in shown.rates.items():
        if steps:
            rates = ours.event_rates
            events = counts_in(steps["treated"], rates.edges, rates.treated.events)
            assert not {*events, getattr(result.incidence.treated, period).events - sum(events)} & set(small)
            assert not any(
                0 < n < small.stop for n in counts_in(steps["control"], rates.edges, rates.comparators.events)
            )
    if ours.treated in small:
        assert not any([shown.start_rates, shown.start_model, shown.events_avoided, *shown.rates.values()])


def test_no_share_nor_the_rest_of_its_covariate_is_small(case):
    result, view, small = case
    shown = {(line.covariate, line.level) for line in view.balance if not line.masked}
    for table in (result.matching.balance.before, result.matching.balance.after):
        for covariate in ("group", "site"):
            rows = [row for row in table if row.covariate == covariate and (covariate, row.level) in shown]
            for group in GROUPS if rows else ():
                known = getattr(rows[0], f"{group}_known")
                counts = [round(getattr(row, group) * known) for row in rows]
                assert not {*counts, known - sum(counts)} & set(small)
