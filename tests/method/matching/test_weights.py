import numpy as np
import pytest

from perr.analysis import analyse
from perr.app.store.parquet import matches_from_parquet, matches_to_parquet
from tests.method.cohorts import cohort_of, design_with, patient

# Controls are scarce where events rise after the index, and plentiful where they fall.
RISING, FALLING = [20, 120, 140, 160], [20, 40, 60, 120]
PATIENTS = [
    *(patient(0, 200, 100 if k < 10 else None, RISING, ward="a", beds=10) for k in range(20)),
    *(patient(0, 200, 100 if k < 10 else None, FALLING, ward="b", beds=30) for k in range(50)),
]
DESIGN = design_with(matching={"exact": ["ward"], "ratio": 4}, edt={"delta": 0})


def test_sets_of_unequal_size_do_not_undo_the_matching():
    result = analyse(cohort_of(PATIENTS), DESIGN).result
    assert result.matching.weighted
    assert [result.estimates.ag.perr.hr, result.estimates.cox.perr.hr] == pytest.approx([1, 1])
    assert [row.smd for row in result.matching.balance.after] == pytest.approx([0, 0, 0], abs=1e-12)
    assert (result.incidence.control.prior.events, result.incidence.control.post.events) == (10 + 120, 30 + 40)

    treated, control = result.curves.event_rates.treated, result.curves.event_rates.control
    assert treated.weighted_events is None
    assert control.weighted_events == pytest.approx([2.5 * count for count in treated.events])
    assert control.weighted_person_time == pytest.approx([2.5 * time for time in treated.person_time])
    tables = result.curves.first_event
    assert tables.control.prior.weighted_events == pytest.approx([2.5 * count for count in tables.treated.prior.events])


def test_the_weights_are_stored():
    matches = matches_from_parquet(matches_to_parquet(analyse(cohort_of(PATIENTS), DESIGN).matches))
    assert np.unique(matches.weight, return_counts=True) == (
        pytest.approx([2.5 / 4, 1, 2.5]),
        pytest.approx([40, 20, 10]),
    )
