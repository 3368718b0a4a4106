"""On untidy random cohorts, whatever is shown is true, and nothing shown stands for a small count."""

from itertools import pairwise

import numpy as np
import pytest

from perr.reporting.view import build_view
from perr.wording import GROUPS, PERIODS
from tests.method.cohorts import random_patients, result_of


@pytest.fixture(params=range(40), scope="module")
def case(request):
    random = np.random.default_rng(request.param)
    patients = random_patients(request.param, int(random.choice([16, 40, 100, 300])), rate=random.choice([0.002, 0.03]))
    for each in patients:
        each["covariates"]["site"] = random.choice([*"abcd", None], p=[0.5, 0.3, 0.12, 0.05, 0.03])
    matching = {"exact": ["group"], "ratio": int(random.integers(1, 3))}
    result = result_of(patients, matching=matching, post_window=80, edt={"delta": 20, "theta": 0.3})
    below = int(random.choice([3, 5, 5, 11]))
    return result, build_view(result, below), range(1, below)


def test_counts_are_true_and_never_small(case):
    result, view, small = case
    flow, matching = view.flow, result.matching
    pairs = [(flow.patients, result.cohort.patients), (view.risk_set.treated, result.estimates.risk_set.treated)]
    pairs += [(flow.sizes["treated"], matching.treated), (flow.sizes["control"], matching.controls)]
    for step, row in zip(flow.steps, result.attrition, strict=True):
        pairs += [(step.dropped, row.dropped), (step.remaining, row.remaining)]
        if row.dropped in small:
            totals = [flow.patients, *(each.remaining for each in flow.steps)]
            position = flow.steps.index(step)
            assert not (totals[position].exact and totals[position + 1].exact)
    pairs += [
        (note.counted[1], notice.count)
        for note, notice in zip(view.warnings, result.warnings, strict=True)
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
                assert step.rate == pytest.approx(events / sum(binned.person_time[bins]))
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
