"""Every figure of the within-patient estimate, against the plain implementation of its definition."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from tests.method.cohorts import patient, result_of
from tests.method.within_patient.plain import Plain

SHORT = {"edt": {"gaps": 3, "gap_width": 4}, "prior_window": 60, "post_window": 50}
BY_GROUP = {"matching": {"exact": ["group"]}}
STAYS = {"during_events": True, "after_events": 1.5}

# The cohort's options, and the design.
CASES = {
    "whole days": ({}, SHORT | BY_GROUP),
    "no limits": ({}, {"edt": {"gaps": 2, "gap_width": 9}, "confidence_level": 0.9}),
    "fractional times": ({"whole": False}, SHORT | BY_GROUP | {"prior_window": 33.2, "post_window": 41.7}),
    "long step": ({"whole": False}, SHORT | BY_GROUP | {"within_patient": {"step": 2.5}}),
    "step that rounds": ({"count": 70}, SHORT | {"risk_set": {"step": 0.7}, "edt": {"gaps": 4, "gap_width": 2.1}}),
    "index day in post": ({}, SHORT | BY_GROUP | {"index_day": "post"}),
    "index day and long step": ({}, SHORT | {"index_day": "post", "within_patient": {"step": 3}}),
    "since entry": ({"whole": False}, SHORT | BY_GROUP | {"time_scale": "since_entry"}),
    "pauses after events": ({}, SHORT | BY_GROUP | {"not_at_risk": {"after_events": 4}}),
    "stays": ({"whole": False}, SHORT | BY_GROUP | {"not_at_risk": STAYS}),
    "bands": ({"missing": 0.1}, SHORT | {"matching": {"exact": ["group"], "bands": {"age": 5}}}),
    "adjusted": ({"missing": 0.05}, SHORT | BY_GROUP | {"within_patient": {"adjust": ["age", "ward", "frail"]}}),
    "small strata": ({"strata": 40, "count": 300}, SHORT | BY_GROUP),
    "pools": ({"strata": 4, "count": 220, "rate": 0.06}, SHORT | BY_GROUP | {"prior_window": None}),
    "everything": (
        {"whole": False, "missing": 0.05, "strata": 3, "count": 200},
        SHORT
        | {
            "matching": {"exact": ["group", "frail"], "bands": {"age": 10}},
            "within_patient": {"adjust": ["ward", "age"], "step": 1.5},
            "not_at_risk": STAYS,
            "time_scale": "since_entry",
            "index_day": "post",
            "post_window": None,
        },
    ),
}


def hospital_patients(seed, count=110, whole=True, rate=0.04, strata=2, missing=0.0):
    """Starts that follow events and thin out with time, deaths, stays, negative times and stray ones."""
    random = np.random.default_rng(seed)

    def time(value):
        return float(np.ceil(value)) if whole else float(value)

    def known(value):
        return None if random.random() < missing else value

    patients = []
    for _ in range(count):
        entry = time(random.uniform(-40, 40))
        exit = entry + time(random.uniform(20, 240))
        start = time(entry - 3 + random.exponential(90)) if random.random() < 0.7 else None
        events = list(random.uniform(entry - 9, exit + 5, random.poisson(rate * (exit - entry) * random.gamma(2, 0.5))))
        if start is not None and random.random() < 0.6:
            events.append(start + 1 - random.exponential(6))
        events = [time(each) for each in [*events, *(each + 0.2 for each in events[::4])]]
        record = patient(
            entry,
            exit,
            start,
            events,
            group=known(f"g{int(strata * random.random() ** 2)}"),
            age=known(float(random.integers(40, 80))),
            ward=known(f"w{random.integers(3)}"),
            frail=float(random.random() < 0.3),
        )
        record["event_ends"] = [each + time(random.exponential(3)) for each in events]
        record["death_time"] = time(random.uniform(entry + 1, exit + 20)) if random.random() < 0.15 else None
        patients.append(record)
    return patients


@cache
def both(name):
    options, design = CASES[name]
    patients = hospital_patients(list(CASES).index(name), **options)
    return result_of(patients, **design).estimates.within_patient, Plain(patients, design)


def assert_same(found, expected):
    assert {name: getattr(found, name) for name in expected} == pytest.approx(expected, rel=1e-7, abs=1e-10)


each_case = pytest.mark.parametrize("name", CASES)


@each_case
def test_the_estimate(name):
    found, plain = both(name)
    assert_same(found.perr, plain.effect().estimate)
    assert_same(found, {"treated": len(plain.cases), "washout": plain.w * plain.step, "step": plain.step})
    assert not found.sampled


@each_case
def test_the_run_up(name):
    found, plain = both(name)
    assert_same(found.run_up, plain.run_up().estimate)


@each_case
def test_each_horizon(name):
    found, plain = both(name)
    assert [each.horizon for each in found.by_horizon] == pytest.approx([end * plain.step for end in plain.bin_ends()])
    for bins, horizon in enumerate(found.by_horizon, start=1):
        assert_same(horizon, plain.effect(bins).estimate)


@each_case
def test_events_avoided(name):
    found, plain = both(name)
    assert_same(found.events_avoided, plain.events_avoided())
    assert found.events_avoided.ci_low < found.events_avoided.per_100_treated < found.events_avoided.ci_high


@each_case
def test_the_start_model(name):
    found, plain = both(name)
    terms = [*reversed(found.start_model.recency), found.start_model.frequency]
    for term, expected in zip(terms, plain.start_model(), strict=True):
        assert_same(term, expected)
    edges = [0, *(-1 - k * plain.g for k in range(plain.M + 1))]
    spans = [(term.end / plain.step, term.start / plain.step) for term in terms[:-1]]
    assert np.array(spans) == pytest.approx(np.array(list(pairwise(edges))))


@each_case
def test_the_estimate_if_the_indication_is_hidden(name):
    found, plain = both(name)
    expected = plain.if_hidden_indication()
    if expected is None:
        assert found.if_hidden_indication is None
    else:
        assert_same(found.if_hidden_indication, expected)


@each_case
def test_the_rates_around_the_start(name):
    found, plain = both(name)
    spans = list(pairwise(round(edge / plain.step) for edge in found.event_rates.edges))
    for rates, weights in ((found.event_rates.treated, plain.case), (found.event_rates.comparators, plain.v)):
        events, days = np.transpose([plain.totals(weights, *span) for span in spans])
        assert rates.events == pytest.approx(events, rel=1e-7)
        assert rates.person_time == pytest.approx(days * plain.step, rel=1e-7)


@each_case
def test_the_rate_of_starting(name):
    found, plain = both(name)
    days = plain.days_open_to_a_start()
    since_entry, started = np.transpose([(t - person.a, t == person.b) for person, t in days])
    edges = np.array(found.start_rates.edges) / plain.step + 0.5
    assert found.start_rates.starts == list(np.histogram(since_entry, edges, weights=started)[0])
    assert found.start_rates.person_time == pytest.approx(np.histogram(since_entry, edges)[0] * plain.step)


def test_the_cases_reach_every_branch():
    plains = {name: both(name)[1] for name in CASES}
    assert 0 < plains["pools"].effect().own_pools < 4
    assert any(len(set(each.event_days)) < len(each.event_days) for each in plains["fractional times"].people)
    starters = [p for p in plains["small strata"].people if p.a + 1 + plains["small strata"].w < p.b < p.z]
    assert len(plains["small strata"].cases) < len(starters)
    assert sum(both(name)[0].if_hidden_indication is not None for name in CASES) > 10
