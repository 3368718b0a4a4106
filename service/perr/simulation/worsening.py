"""When hospital-like patients are worse, and the other records that show it.

Neither events nor treatment change these, so they are drawn first, for the whole of each patient's planned follow-up.
Days count from entry, and the first is 1.
"""

from typing import NamedTuple

import numpy as np

from perr.arrays import Floats, Ints
from perr.cohort.stream import Stream
from perr.ragged import offsets_of
from perr.simulation.parameters import DIAGNOSES, VISITS, Hospital
from perr.simulation.patients import MOST_EVENTS, too_many_events

_VISITS_WHEN_WORSE = 4
_CONTROL_RATE, _LAST_CONTROL_WHEN_WORSE = 0.004, 3
_OWN_FRAILTY_VARIANCE = 0.5


class Spells(NamedTuple):
    """Each patient's onsets in time order. An onset in a spell renews it, so the latest onset alone counts."""

    offsets: Ints
    onset: Floats
    began: Floats  # The first onset of the unbroken spell
    until: Floats  # The first day that is well again


def draw_spells(
    h: Hospital, first_onset: Floats, onset_rate: Floats, last_day: Floats, follow_up: Ints, random: np.random.Generator
) -> Spells:
    """`last_day` is the day of a terminal decline's death, or infinity."""
    owner = np.flatnonzero(first_onset <= follow_up)
    onset, until = first_onset[owner], np.full(len(owner), np.inf)
    if h.recovery_rate:
        left = follow_up[owner] - onset
        later = _repeated_at_random(onset_rate[owner] * left, "hospital.decline_rate", random)
        onset = np.append(onset, onset[later] + np.ceil(left[later] * (1 - random.random(len(later)))))
        owner = np.append(owner, owner[later])
        until = onset + random.geometric(max(h.recovery_rate, 1e-12), len(onset))

    last_onset = last_day - np.ceil(h.terminal_days) + 1
    earlier, dying = onset < last_onset[owner], np.flatnonzero(last_onset <= follow_up)
    owner, onset = np.append(owner[earlier], dying), np.append(onset[earlier], last_onset[dying])
    until = np.append(until[earlier], np.full(len(dying), np.inf))

    order = np.lexsort((onset, owner))
    owner, onset, until = owner[order], onset[order], until[order]
    renews = np.zeros(len(owner), dtype=np.bool_)
    renews[1:] = (owner[1:] == owner[:-1]) & (onset[1:] <= until[:-1])
    began = onset[np.maximum.accumulate(np.where(renews, 0, np.arange(len(owner))))]
    return Spells(offsets_of(np.bincount(owner, minlength=len(follow_up))), onset, began, until)


def other_streams(h: Hospital, spells: Spells, follow_up: Ints, random: np.random.Generator) -> dict[str, Stream]:
    """Each has random numbers of its own, so that asking for one changes no other."""
    for_diagnoses, for_visits, *for_controls = random.spawn(2 + h.negative_controls)
    streams = {}
    if h.decline_recorded:
        onsets = Stream(spells.offsets, spells.onset)
        streams[DIAGNOSES] = onsets.where(for_diagnoses.random(len(onsets)) < h.decline_recorded)
    if h.visit_rate:
        streams[VISITS] = _records(h, spells, follow_up, h.visit_rate, _VISITS_WHEN_WORSE, for_visits)
    when_worse = _LAST_CONTROL_WHEN_WORSE ** np.linspace(0, 1, h.negative_controls)
    for name, factor, own in zip(h.control_streams, when_worse, for_controls, strict=True):
        streams[name] = _records(h, spells, follow_up, _CONTROL_RATE, factor, own)
    return streams


def _records(
    h: Hospital, spells: Spells, follow_up: Ints, rate: float, when_worse: float, random: np.random.Generator
) -> Stream:
    """Drawn as if everyone were always worse, and then thinned. Several on one day are one record."""
    frailty = np.exp(random.normal(0, np.sqrt(_OWN_FRAILTY_VARIANCE), len(follow_up)))
    owner = _repeated_at_random(rate * when_worse * frailty * follow_up, "tau_max", random)
    day = random.integers(1, follow_up[owner], endpoint=True)
    kept = random.random(len(day)) < when_worse ** (_severity(h, spells, owner, day) - 1)
    width = int(follow_up.max()) + 1
    owner, day = np.divmod(np.unique(owner[kept] * width + day[kept]), width)
    return Stream(offsets_of(np.bincount(owner, minlength=len(follow_up))), day.astype(np.float64))


def _severity(h: Hospital, spells: Spells, owner: Ints, day: Ints) -> Floats:
    """From 0 for the well to 1 at a worsening's full."""
    if not len(spells.onset) or not len(day):
        return np.zeros(len(day))
    width = max(day.max(), spells.onset.max()) + 1
    onsets = Stream(spells.offsets, spells.onset).owners * width + np.maximum(spells.onset, 0)
    latest = np.searchsorted(onsets, owner * width + day, side="right") - 1
    worse = (latest >= spells.offsets[owner]) & (day < spells.until[latest])
    return np.where(worse, np.minimum((day - spells.began[latest] + 1) / max(h.decline_build_up, 1), 1), 0)


def _repeated_at_random(expected: Floats, parameter: str, random: np.random.Generator) -> Ints:
    """Each position, a Poisson number of times."""
    if expected.sum() > MOST_EVENTS:
        raise too_many_events(parameter)
    return np.repeat(np.arange(len(expected)), random.poisson(expected))
