"""One pass over the days s on which someone starts treatment, keeping the risk set R(s) up to date.

Nothing is held for each pair of days: a patient changes the running counts on joining and on leaving, and
each s visits only the days that its treated patients' windows cover. docs/method.md defines the symbols.
"""

from typing import NamedTuple

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.method.compiled import kernel


class Members(NamedTuple):
    """Everyone in some risk set. Those who join at start p are joining[joining_offsets[p]:…[p + 1]]."""

    entry_day: Ints
    exit_day: Ints
    event_offsets: Ints
    event_day: Ints
    on_treatment: Flags
    joining_offsets: Ints
    joining: Ints
    leaving_offsets: Ints
    leaving: Ints


class Starts(NamedTuple):
    """The distinct (stratum, s), and their treated patients' days: (prior_from, prior_to] and (s, post_to]."""

    day: Ints
    earliest: Ints
    latest: Ints
    treated_offsets: Ints
    prior_from: Ints
    prior_to: Ints
    post_to: Ints


def expected_events(members: Members, starts: Starts, days: int) -> Floats:
    """P, E0 and E1 for each treated patient."""
    expected = np.zeros((3, len(starts.post_to)))
    _sweep_expected(members, starts, np.zeros((4, days)), np.zeros((3, days)), expected)
    return expected


def comparator_influence(
    members: Members, starts: Starts, days: int, *, prior_weight: Floats, post_weight: Floats, hr: float
) -> Floats:
    """Each patient's influence as a comparator. The weights are each treated patient's q·n and −ψ·q·m."""
    influence = np.zeros(len(members.entry_day))
    running, scratch, sums = np.zeros((4, days)), np.zeros((2, days)), np.zeros((3, days))
    _sweep_influence(members, starts, prior_weight, post_weight, hr, running, scratch, sums, influence)
    return influence


# Rows of `running`: the members' entries, exits, events off treatment and events on treatment, by day.
_ENTRIES, _EXITS, _OFF, _ON = range(4)
# Rows of `sums`, over the starts so far: W(t); and W·r over the days up to t, and over the days after t.
_WEIGHT, _UP_TO, _AFTER = range(3)


@kernel
def _enrol(members: Members, patients: Ints, sign: float, running: Floats) -> float:
    for patient in patients:
        running[_ENTRIES, members.entry_day[patient]] += sign
        running[_EXITS, members.exit_day[patient]] += sign
        for event in range(members.event_offsets[patient], members.event_offsets[patient + 1]):
            running[_OFF + members.on_treatment[event], members.event_day[event]] += sign
    return sign * len(patients)


@kernel
def _invert_observed(starts: Starts, start: int, size: float, running: Floats, inverse: Floats) -> None:
    """1 / Y(s, t). Every member is observed on day s, so count outwards from there."""
    observed = size
    for day in range(starts.day[start] - 1, starts.earliest[start], -1):
        observed -= running[_ENTRIES, day]
        inverse[day] = 1 / observed
    observed = size
    for day in range(starts.day[start] + 1, starts.latest[start] + 1):
        observed -= running[_EXITS, day - 1]
        inverse[day] = 1 / observed


@kernel
def _sweep_expected(members: Members, starts: Starts, running: Floats, scratch: Floats, expected: Floats) -> None:
    inverse, off_sum, on_sum = scratch[0], scratch[1], scratch[2]
    size = 0.0
    for start in range(len(starts.day)):
        joining = members.joining[members.joining_offsets[start] : members.joining_offsets[start + 1]]
        size += _enrol(members, joining, 1.0, running)
        _invert_observed(starts, start, size, running, inverse)

        off = off_sum[starts.earliest[start]] = 0.0
        for day in range(starts.earliest[start] + 1, starts.day[start]):
            off += running[_OFF, day] * inverse[day]
            off_sum[day] = off
        off = on = 0.0
        for day in range(starts.day[start] + 1, starts.latest[start] + 1):
            off += running[_OFF, day] * inverse[day]
            on += running[_ON, day] * inverse[day]
            off_sum[day], on_sum[day] = off, on
        for i in range(starts.treated_offsets[start], starts.treated_offsets[start + 1]):
            expected[0, i] = off_sum[starts.prior_to[i]] - off_sum[starts.prior_from[i]]
            expected[1, i], expected[2, i] = off_sum[starts.post_to[i]], on_sum[starts.post_to[i]]

        leaving = members.leaving[members.leaving_offsets[start] : members.leaving_offsets[start + 1]]
        size += _enrol(members, leaving, -1.0, running)


@kernel
def _read_sums(
    members: Members, patients: Ints, sign: float, hr: float, sums: Floats, total: float, influence: Floats
) -> None:
    """A member's influence is the growth of the sums between joining and leaving."""
    for patient in patients:
        value = sums[_UP_TO, members.entry_day[patient]] + sums[_AFTER, members.exit_day[patient]] - total
        for event in range(members.event_offsets[patient], members.event_offsets[patient + 1]):
            value += sums[_WEIGHT, members.event_day[event]] / (hr if members.on_treatment[event] else 1.0)
        influence[patient] += sign * value


@kernel
def _sweep_influence(
    members: Members,
    starts: Starts,
    prior_weight: Floats,
    post_weight: Floats,
    hr: float,
    running: Floats,
    scratch: Floats,
    sums: Floats,
    influence: Floats,
) -> None:
    inverse, weight_change = scratch[0], scratch[1]
    size = total = 0.0
    undo_effect = 1 / hr
    for start in range(len(starts.day)):
        joining = members.joining[members.joining_offsets[start] : members.joining_offsets[start + 1]]
        size += _enrol(members, joining, 1.0, running)
        _read_sums(members, joining, -1.0, hr, sums, total, influence)
        _invert_observed(starts, start, size, running, inverse)

        for i in range(starts.treated_offsets[start], starts.treated_offsets[start + 1]):
            weight_change[starts.prior_from[i] + 1] += prior_weight[i]
            weight_change[starts.prior_to[i] + 1] -= prior_weight[i]
            weight_change[starts.post_to[i]] += post_weight[i]
        weight = prior_sum = post_sum = 0.0
        for day in range(starts.earliest[start] + 1, starts.day[start]):
            weight += weight_change[day]
            sums[_WEIGHT, day] += weight * inverse[day]
            prior_sum += weight * inverse[day] * running[_OFF, day] * inverse[day]
            sums[_UP_TO, day] += prior_sum
        weight = 0.0
        for day in range(starts.latest[start], starts.day[start], -1):
            weight += weight_change[day]
            sums[_WEIGHT, day] += weight * inverse[day]
            post_sum += weight * inverse[day] * (running[_OFF, day] + running[_ON, day] * undo_effect) * inverse[day]
            sums[_AFTER, day - 1] += post_sum
        total += prior_sum + post_sum
        for i in range(starts.treated_offsets[start], starts.treated_offsets[start + 1]):
            weight_change[starts.prior_from[i] + 1] = weight_change[starts.prior_to[i] + 1] = 0.0
            weight_change[starts.post_to[i]] = 0.0

        leaving = members.leaving[members.leaving_offsets[start] : members.leaving_offsets[start + 1]]
        size += _enrol(members, leaving, -1.0, running)
        _read_sums(members, leaving, 1.0, hr, sums, total, influence)
