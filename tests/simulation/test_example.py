"""The example's other streams."""

import numpy as np
import pytest

from perr.simulation.example import example_cohort, example_with_streams
from perr.simulation.example_streams import NEGATIVE_CONTROLS
from tests.simulation.test_remedies import within

WHOLE = example_with_streams()


def test_its_patients_and_events_are_those_of_release_3d859b1():
    plain = example_cohort()
    assert plain.sha256.startswith("029dbf6ad54b54ba")
    assert np.array_equal(WHOLE.events.times, plain.events.times)


def test_stays_lie_within_follow_up_and_do_not_overlap():
    stays = WHOLE.streams["admissions"]
    owner = stays.owners
    assert ((WHOLE.entry[owner] <= stays.times) & (stays.times <= stays.ends) & (stays.ends <= WHOLE.exit[owner])).all()
    assert (stays.times[1:] > stays.ends[:-1])[np.diff(owner) == 0].all()
    assert (stays.amounts > 0).all()


@pytest.mark.parametrize("name", NEGATIVE_CONTROLS)
def test_the_care_does_not_change_a_negative_control(name):
    start = WHOLE.treatment_start
    (before, days_before), (after, days_after) = (
        within(WHOLE, *span, name) for span in ((WHOLE.entry, start), (start, WHOLE.exit))
    )
    assert abs(np.log(after / days_after * days_before / before)) < 4 * np.sqrt(1 / before + 1 / after)
