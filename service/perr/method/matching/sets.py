"""Matched sets: inside the method, and as they are stored beside a result."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.method.timeline import Timeline


@dataclass(frozen=True, eq=False, repr=False)
class MatchedSets:
    """A row for each matched patient."""

    patient: Ints  # Position in the Timeline.
    match_set: Ints
    treated: Flags
    index_time: Floats
    weight: Floats
    longest_post: Floats  # A control's post period ends when their treated patient's treatment did.
    dropped: dict[str, int] = field(default_factory=dict)  # Patients lost in matching, by attrition code.

    def __len__(self) -> int:
        return len(self.patient)

    @cached_property
    def weighted(self) -> bool:
        return bool((self.weight != 1).any())

    def where(self, keep: Flags | Ints) -> Self:
        return type(self)(*(getattr(self, each.name)[keep] for each in fields(self) if each.name != "dropped"))

    @classmethod
    def none(cls, timeline: Timeline) -> Self:
        treated = int(timeline.treated.sum())
        dropped = {"treated_without_control": treated, "controls_not_drawn": len(timeline) - treated}
        return replace(cls.around(timeline, np.full(len(timeline), -1)), dropped=dropped)

    @classmethod
    def around(cls, timeline: Timeline, partner: Ints) -> Self:
        """`partner` holds each patient's treated patient (themselves, if treated), or -1."""
        patient = np.flatnonzero(partner >= 0)
        set_number = np.cumsum(partner == np.arange(len(partner)))
        partner = partner[patient]
        match_set, treated = set_number[partner], timeline.treated[patient]
        # Unweighted, the strata that have controls to spare would count for more among controls than among the treated.
        own_controls = np.bincount(match_set)[match_set] - 1
        weight = np.where(treated, 1.0, (~treated).sum() / max(treated.sum(), 1) / own_controls)
        index = timeline.treatment_start[partner]
        longest_post = np.where(treated, np.inf, timeline.exposure.stop[partner] - index)
        return cls(patient, match_set, treated, index, weight, longest_post)

    @classmethod
    def at_own_starts(cls, timeline: Timeline, patient: Ints, match_set: Ints, weight: Floats) -> Self:
        index = timeline.exposure.index[patient]
        return cls(patient, match_set, timeline.treated[patient], index, weight, np.full(len(patient), np.inf))


@dataclass(frozen=True, eq=False, repr=False)
class StoredSets:
    """Who was compared with whom. Patient-level data: it goes when its cohort goes."""

    patient: Ints  # Position in the Cohort.
    match_set: Ints
    treated: Flags
    index_time: Floats
    corrected_index_time: Floats  # NaN if the correction dropped the patient, or was not applied.
    weight: Floats
    longest_post: Floats

    @classmethod
    def of(cls, timeline: Timeline, sets: MatchedSets, corrected: MatchedSets | None) -> Self:
        moved = np.full(len(timeline), np.nan)
        if corrected is not None:
            moved[corrected.patient] = corrected.index_time
        position = timeline.cohort_position[sets.patient]
        return cls(
            position, sets.match_set, sets.treated, sets.index_time, moved[sets.patient], sets.weight, sets.longest_post
        )
