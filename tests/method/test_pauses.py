import pytest

from perr.errors import NotAnalysableError
from perr.method.timeline import build_timeline
from tests.method.cohorts import codes, cohort_of, design_with, patient, random_patients, result_of

DURING = {"during_events": True}


def stays(entry, exit, start, *spans):
    return patient(entry, exit, start, [time for time, _ in spans]) | {"event_ends": [end for _, end in spans]}


def test_a_worked_patient():
    """A stay from before entry, a transfer that lengthens a stay, a repeated row, and a stay across the index."""
    treated = stays(0, 100, 50, (-5, 3), (10, 14), (15, 20), (30, 30), (30, 33), (45, 60), (98, 120))
    result = result_of([treated, patient(0, 100, None, [70])], not_at_risk=DURING | {"after_events": 2})
    prior, post = result.incidence.treated.prior, result.incidence.treated.post
    assert (prior.events, prior.person_time) == (3, 50 - 5 - 12 - 5 - 5)
    assert (post.events, post.person_time) == (1, 50 - 12 - 2)
    counts = {code: each.count for code, each in codes(result.warnings).items() if each.count}
    assert counts == {
        "events_outside_observation": 1,
        "repeated_events": 1,
        "events_in_pauses": 1,
        "event_ends_missing": 1,
    }


def test_pauses_change_neither_who_is_treated_nor_the_figures_totals():
    patients, design = random_patients(1, 300), {"prior_window": 40, "post_window": 40}
    result = result_of(patients, not_at_risk={"after_events": 9}, **design)
    assert result.matching.eligible_treated == result_of(patients, **design).matching.eligible_treated
    for group in ("treated", "control"):
        binned, cells = getattr(result.curves.event_rates, group), getattr(result.incidence, group)
        assert sum(binned.person_time) == pytest.approx(cells.prior.person_time + cells.post.person_time)
        assert sum(binned.events) == cells.prior.events + cells.post.events


def test_pauses_move_with_the_clock():
    cohort = cohort_of([stays(100, 200, 150, (110, 115)), patient(0, 100)])
    timeline = build_timeline(cohort, design_with(not_at_risk=DURING, time_scale="since_entry"))
    assert (timeline.pauses.begin.tolist(), timeline.pauses.end.tolist()) == ([10], [15])


def test_a_design_that_needs_ends_refuses_a_cohort_without_them():
    with pytest.raises(NotAnalysableError, match=r"`not_at_risk\.after_events`") as caught:
        result_of(random_patients(1), not_at_risk=DURING)
    assert caught.value.code == "no_event_ends"
