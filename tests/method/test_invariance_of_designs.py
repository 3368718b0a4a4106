"""How a cohort is written down changes nothing with a comparator, stopping, signals or amounts either."""

import random
from datetime import date, timedelta

import pytest

from perr.errors import NotAnalysableError
from perr.result import Result
from tests.method.cohorts import result_of, retimed
from tests.method.messy_records import hospital_patients, with_every_field

SIGNALS = {"signals": ["visits", "discharges"]}
DESIGNS = {
    "comparator": {"compare_with": "comparator", "index_day": "post"},
    "comparator on treatment": {"compare_with": "comparator", "on_treatment": {"grace": 3}, "within_patient": SIGNALS},
    "stopping": {"on_treatment": {"grace": 3}, "amount": "given", "not_at_risk": {"during_events": True}},
    "signals": {"within_patient": SIGNALS | {"untreated_share": 0.5}, "amount": "days", "time_scale": "since_entry"},
}
each_design = pytest.mark.parametrize("name", DESIGNS)


def records(whole=True):
    return with_every_field(hospital_patients(0, 250, whole), 0, whole)


def figures(patients, name, day=1.0, **changes):
    design = DESIGNS[name] | {"matching": {"exact": ["group"]}, "bootstrap": 10} | changes
    design |= {"prior_window": 60 * day, "post_window": 50 * day, "edt": {"gaps": 3, "gap_width": 4 * day}}
    if "on_treatment" in design:
        design["on_treatment"] = {"grace": design["on_treatment"]["grace"] * day}
    result = result_of(patients, **design)
    paper, ours = result.estimates, result.estimates.within_patient
    estimates = [paper.original.perr, paper.cox.perr, paper.ag.perr, result.headline, ours.perr, ours.run_up]
    estimates += [ours.change_before_start, ours.if_change_lasts, ours.death_ratio]
    estimates += [span for signal in ours.start_model.signals for span in signal.spans]
    estimates += [ours.amount.ratio] if ours.amount else []
    checks = {each.code: each.value for each in result.diagnostics}
    return [
        *(value for each in estimates for value in (each.log_hr, each.se)),
        *(checks[code] for code in ("treatment_stops", "unequal_follow_up", "earlier_change")),
        *(row.dropped for row in result.attrition),
        ours.amount and ours.amount.saving.per_treated,
    ]


@each_design
def test_row_order_and_ids(name):
    patients, shuffler = records(), random.Random(0)

    def rewritten(record):
        order = shuffler.sample(range(len(record["events"])), len(record["events"]))
        return record | {
            "id": f"{shuffler.random()}",
            "streams": {stream: times[::-1] for stream, times in reversed(record["streams"].items())},
            **{field: [record[field][k] for k in order] for field in ("events", "event_ends", "event_amounts")},
        }

    shuffled = list(map(rewritten, shuffler.sample(patients, len(patients))))
    assert figures(shuffled, name) == pytest.approx(figures(patients, name), abs=1e-10)


@each_design
@pytest.mark.parametrize("whole", [True, False])
def test_shifted_clock(name, whole):
    shifted = retimed(records(whole), lambda time: time + 18262)
    assert figures(shifted, name) == pytest.approx(figures(records(whole), name), abs=1e-8)


@each_design
@pytest.mark.parametrize(("unit", "day"), [("years", 1 / 365.25), ("hours", 24)])
def test_another_unit(name, unit, day):
    rescaled = retimed(records(), lambda time: time * day)
    assert figures(rescaled, name, day, time_unit=unit) == pytest.approx(figures(records(), name), abs=1e-8)


@each_design
def test_dates_equal_numbers_with_the_entry_day_observed(name):
    from_next_day = [each | {"entry": each["entry"] + 1} for each in records()]
    dated = retimed(from_next_day, lambda time: (date(2020, 1, 1) + timedelta(time)).isoformat())
    assert figures(dated, name) == pytest.approx(figures(records(), name), abs=1e-9)


def test_swapping_the_two_treatments_swaps_the_groups():
    swapped = [
        each | {f"{new}_{edge}": each[f"{old}_{edge}"] for edge in ("start", "end") for new, old in (pair, pair[::-1])}
        for pair in [("treatment", "comparator")]
        for each in records()
    ]
    one, other = (result_of(each, **DESIGNS["comparator on treatment"]) for each in (records(), swapped))
    assert (one.matching.treated, one.matching.controls) == (other.matching.controls, other.matching.treated)
    for ours, theirs in (
        (one.incidence.treated, other.incidence.control),
        (one.incidence.control, other.incidence.treated),
    ):
        assert (ours.prior.events, ours.post.events) == (theirs.prior.events, theirs.post.events)


@each_design
@pytest.mark.slow
def test_tiny_cohorts_give_sane_numbers_or_reasons(name):
    analysed = 0
    for seed in range(40):
        choose, whole = random.Random(seed), seed % 2 == 0
        patients = hospital_patients(seed, choose.randint(2, 16), whole, rate=choose.random() ** 2 / 10)
        design = DESIGNS[name] | {
            "edt": choose.choice([{}, {"gaps": 1, "gap_width": 2}, {"gaps": 2, "gap_width": 4, "delta": 4}]),
            "post_window": choose.choice([None, 0.5, 40]),
            "matching": {"exact": choose.choice([[], ["group"]])},
            "subgroups": choose.choice([[], ["ward"]]),
            "sensitivity": choose.choice([None, None, {"windows": [], "deltas": []}]),
            "bootstrap": choose.choice([0, 5]),
            "headline": choose.choice(["paper", "within_patient"]),
        }
        try:
            result = result_of(with_every_field(patients, seed, whole), **design)
        except NotAnalysableError:
            continue
        analysed += 1
        assert Result.model_validate_json(result.model_dump_json()) == result
        ours = result.estimates.within_patient
        for each in (result.headline, ours.perr, ours.change_before_start, ours.if_change_lasts):
            assert each.reason or each.ci_low <= each.hr <= each.ci_high
    assert analysed > 20
