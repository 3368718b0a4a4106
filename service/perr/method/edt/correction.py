"""The correction: let controls' events move their index, as the treated's events moved their treatment."""

from dataclasses import dataclass, replace

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.design import Design
from perr.method.compiled import kernel
from perr.method.matching.sets import MatchedSets
from perr.method.timeline import Timeline


@dataclass(frozen=True)
class Correction:
    sets: MatchedSets
    controls_dropped: int
    treated_dropped: int


def correct_index_times(
    timeline: Timeline, sets: MatchedSets, design: Design, *, delta: float, theta: float
) -> Correction:
    """Move each control's index by equation 4, and drop those whose index reaches their exit."""
    index = sets.index_time.copy()
    _move_indexes(
        timeline.event_offsets,
        timeline.event_ticks,
        timeline.clock.times,
        sets.patient,
        sets.treated,
        float(delta),
        float(theta),
        timeline.tolerance,
        index,
    )
    keep = sets.treated | (index < timeline.exit[sets.patient] - timeline.tolerance)
    if design.edt.overshoot == "drop_pair":
        has_control = np.zeros(sets.match_set.max(initial=0) + 1, dtype=np.bool_)
        has_control[sets.match_set[keep & ~sets.treated]] = True
        keep &= has_control[sets.match_set]
    return Correction(
        sets=replace(sets, index_time=index).where(keep),
        controls_dropped=int((~keep & ~sets.treated).sum()),
        treated_dropped=int((~keep & sets.treated).sum()),
    )


@kernel
def _shift(index: float, event_time: float, delta: float, theta: float) -> float:
    """Equation 4."""
    if event_time + theta * delta < index:
        return (1 - theta) * delta
    return (index - event_time) * (1 / theta - 1)


@kernel
def _move_indexes(
    offsets: Ints,
    event_ticks: Ints,
    clock_times: Floats,
    patient: Ints,
    treated: Flags,
    delta: float,
    theta: float,
    tolerance: float,
    index: Floats,
) -> None:
    """If θ > 1 only the last event before the index moves it; if θ < 1 each does, also those it overtakes."""
    for row in range(len(patient)):
        if treated[row]:
            continue
        shift = 0.0
        for event in range(offsets[patient[row]], offsets[patient[row] + 1]):
            time = clock_times[event_ticks[event] - 1]
            if time > index[row] + tolerance:
                break
            # An event at the index moves nothing; 1 / θ must not magnify the rounding between them.
            shift = _shift(index[row], time, delta, theta) if time < index[row] - tolerance else 0.0
            if theta < 1:
                index[row] += shift
        if theta > 1:
            index[row] += shift
