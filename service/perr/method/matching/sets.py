"""Matched sets: inside the method, and as they are stored beside a result."""

from dataclasses import dataclass, field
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
    dropped: dict[str, int] = field(default_factory=dict)  # Patients lost in matching, by attrition code.

    def __len__(self) -> int:
        return len(self.patient)

    def where(self, keep: Flags | Ints) -> Self:
        return type(self)(self.patient[keep], self.match_set[keep], self.treated[keep], self.index_time[keep])

    @classmethod
    def around(cls, timeline: Timeline, partner: Ints) -> Self:
        """`partner` holds each patient's treated patient (themselves, if treated), or -1."""
        patient = np.flatnonzero(partner >= 0)
        set_number = np.cumsum(partner == np.arange(len(partner)))
        partner = partner[patient]
        return cls(patient, set_number[partner], timeline.treated[patient], timeline.treatment_start[partner])


@dataclass(frozen=True, eq=False, repr=False)
class StoredSets:
    """Who was compared with whom. Patient-level data: it goes when its cohort goes."""

    patient: Ints  # Position in the Cohort.
    match_set: Ints
    treated: Flags
    index_time: Floats
    corrected_index_time: Floats  # NaN if the correction dropped the patient, or was not applied.

    @classmethod
    def of(cls, timeline: Timeline, sets: MatchedSets, corrected: MatchedSets | None) -> Self:
        moved = np.full(len(timeline), np.nan)
        if corrected is not None:
            moved[corrected.patient] = corrected.index_time
        position = timeline.cohort_position[sets.patient]
        return cls(position, sets.match_set, sets.treated, sets.index_time, moved[sets.patient])
