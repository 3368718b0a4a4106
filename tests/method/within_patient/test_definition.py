"""Every figure of the within-patient estimate, against the plain implementation of its definition."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from tests.method.cohorts import result_of
from tests.method.messy_records import hospital_patients, with_every_field
from tests.method.within_patient.plain import Plain

SHORT = {"edt": {"gaps": 3, "gap_width": 4}, "prior_window": 60, "post_window": 50}
BY_GROUP = {"matching": {"exact": ["group"]}}
STAYS = {"during_events": True, "after_events": 1.5}
COMPARATOR = {"compare_with": "comparator"}
SIGNALS = ["discharges", "visits"]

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
    "signals": ({}, SHORT | BY_GROUP | {"within_patient": {"signals": SIGNALS, "adjust": ["age"]}}),
    "signals, one gap and pauses": (
        {"whole": False},
        {"edt": {"gaps": 1, "gap_width": 9}, "within_patient": {"signals": SIGNALS, "step": 2}, "not_at_risk": STAYS},
    ),
    "sampled untreated": ({}, SHORT | BY_GROUP | {"within_patient": {"untreated_share": 0.2, "adjust": ["age"]}}),
    "amounts": ({"strata": 3, "count": 200, "rate": 0.06}, SHORT | BY_GROUP | {"amount": "given"}),
    "amounts and pauses": ({"whole": False}, SHORT | BY_GROUP | {"amount": "given", "not_at_risk": STAYS}),
    "days in hospital": ({}, SHORT | {"amount": "days", "not_at_risk": {"during_events": True}}),
    "on treatment": ({}, SHORT | BY_GROUP | {"on_treatment": {}, "index_day": "post"}),
    "on treatment, fractional": ({"whole": False}, SHORT | {"on_treatment": {"grace": 2.3}}),
    "on treatment since entry": (
        {"whole": False},
        SHORT | {"on_treatment": {"grace": 4}, "time_scale": "since_entry", "within_patient": {"step": 2.5}},
    ),
    "comparator": ({"count": 400}, SHORT | BY_GROUP | COMPARATOR),
    "comparator, index day in post": ({"count": 400}, SHORT | COMPARATOR | {"index_day": "post"}),
    "comparator, fractional": ({"count": 400, "whole": False}, SHORT | BY_GROUP | COMPARATOR),
    "comparator, long step": ({"count": 400}, SHORT | COMPARATOR | {"within_patient": {"step": 3}}),
    "comparator, small strata": ({"count": 400, "strata": 60}, SHORT | BY_GROUP | COMPARATOR),
    "comparator and everything": (
        {"whole": False, "missing": 0.05, "strata": 3, "count": 600},
        SHORT
        | COMPARATOR
        | {
            "matching": {"exact": ["group"], "bands": {"age": 10}},
            "within_patient": {"adjust": ["ward"], "step": 1.5, "signals": SIGNALS},
            "on_treatment": {"grace": 3},
            "amount": "given",
            "not_at_risk": STAYS,
            "time_scale": "since_entry",
            "index_day": "post",
        },
    ),
}


@cache
def both(name):
    options, design = CASES[name]
    seed = list(CASES).index(name)
    patients = with_every_field(hospital_patients(seed, **options), seed, options.get("whole", True))
    return result_of(patients, **design).estimates.within_patient, Plain(patients, design)


def assert_same(found, expected):
    assert {name: getattr(found, name) for name in expected} == pytest.approx(expected, rel=1e-7, abs=1e-10)


def each_case_with(holds):
    return pytest.mark.parametrize("name", [name for name, (_, design) in CASES.items() if holds(design)])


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
def test_the_second_reading(name):
    found, plain = both(name)
    assert_same(found.change_before_start, plain.change_before_start().estimate)
    assert_same(found.if_change_lasts, plain.if_change_lasts())


@each_case
def test_the_death_ratio(name):
    found, plain = both(name)
    if expected := plain.death_ratio():
        assert_same(found.death_ratio, expected)
    else:
        assert "no deaths" in found.death_ratio.reason


@each_case_with(lambda design: "amount" in design)
def test_amounts(name):
    found, plain = both(name)
    assert_same(found.amount.ratio, plain.amount_effect().estimate)
    assert_same(found.amount.saving, plain.saving())


@each_case_with(lambda design: "signals" in design.get("within_patient", {}))
def test_each_signal(name):
    found, plain = both(name)
    assert [each.name for each in found.start_model.signals] == SIGNALS
    spans = [span for each in found.start_model.signals for span in each.spans]
    for span, expected in zip(spans, plain.signal_effects(), strict=True):
        if span.hr is None:  # With one gap, the span between that gap and the washout has no day.
            assert (span.start, expected["hr"]) == (span.end, 1)
        else:
            assert_same(span, expected)


@each_case_with(lambda design: "compare_with" in design)
def test_the_number_on_the_comparator(name):
    found, plain = both(name)
    assert found.on_comparator == len(plain.rows) - len(plain.cases)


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
    others = plain.v * ~plain.case if plain.has_comparator else plain.v
    for rates, weights in ((found.event_rates.treated, plain.case), (found.event_rates.comparators, others)):
        events, days = np.transpose([plain.totals(weights, *span) for span in spans])
        assert rates.events == pytest.approx(events, rel=1e-7)
        assert rates.person_time == pytest.approx(days * plain.step, rel=1e-7)


@each_case_with(lambda design: "compare_with" not in design)
def test_the_rate_of_starting(name):
    found, plain = both(name)
    days = plain.days_open_to_a_start()
    since_entry, started = np.transpose([(t - person.a, t == person.b) for person, t in days])
    edges = np.array(found.start_rates.edges) / plain.step + 0.5
    assert found.start_rates.starts == list(np.histogram(since_entry, edges, weights=started)[0])
    time = [plain.step * plain.stands_for(person) for person, _ in days]
    assert found.start_rates.person_time == pytest.approx(np.histogram(since_entry, edges, weights=time)[0])


def test_the_cases_reach_every_branch():
    plains = {name: both(name)[1] for name in CASES}
    assert 0 < plains["pools"].effect().own_pools < 4
    assert any(len(set(each.event_days)) < len(each.event_days) for each in plains["fractional times"].people)
    starters = [p for p in plains["small strata"].people if p.a + 1 + plains["small strata"].w < p.b < p.z]
    assert len(plains["small strata"].cases) < len(starters)
    assert sum(both(name)[0].death_ratio.hr is not None for name in CASES) > 20
    assert len(plains["comparator"].risk_sets) > 2
    assert 0 < plains["amounts"].amount_effect().own_pools < 3
    assert sum(both(name)[0].if_hidden_indication is not None for name in CASES) > 10
