"""Time after an event in which a patient cannot have another, as during a stay in hospital."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.cohort.model import Cohort
from perr.cohort.unreadable import unreadable_column
from perr.design import NotAtRiskDesign
from perr.errors import NotAnalysableError
from perr.method.compiled import kernel
from perr.ragged import expand, offsets_of


@dataclass(frozen=True, eq=False, repr=False)
class Pauses:
    """Patient i is not at risk in (begin[k], end[k]], for offsets[i] <= k < offsets[i + 1]. They do not overlap."""

    offsets: Ints
    begin: Floats
    end: Floats

    def __len__(self) -> int:
        return len(self.begin)

    @classmethod
    def none(cls, patients: int) -> Self:
        return cls(np.zeros(patients + 1, dtype=np.int64), np.empty(0), np.empty(0))

    def of_patients(self, patients: Ints) -> Self:
        if not len(self):
            return self.none(len(patients))
        first, end = self.offsets[patients], self.offsets[patients + 1]
        kept = expand(first, end)[1]
        return type(self)(offsets_of(end - first), self.begin[kept], self.end[kept])


def pause_lengths(cohort: Cohort, options: NotAtRiskDesign) -> Floats:
    """How long each event's own pause lasts."""
    if not options.during_events:
        return np.full(len(cohort.events), float(options.after_events))
    if unreadable := unreadable_column(cohort, cohort.outcome, "ends"):
        raise NotAnalysableError(
            "event_ends_unreadable", f"`not_at_risk.during_events` needs every end to be readable. {unreadable.message}"
        )
    if cohort.events.ends is None:
        raise NotAnalysableError(
            "no_event_ends",
            "`not_at_risk.during_events` needs each event's end, and the cohort has none. Give them in a column "
            "`end` or in `event_ends`, or give a fixed pause in `not_at_risk.after_events`.",
        )
    return np.nan_to_num(cohort.events.ends - cohort.events.times) + options.after_events


def lay_pauses(offsets: Ints, owner: Ints, times: Floats, lengths: Floats, tolerance: float) -> tuple[Pauses, Flags]:
    """The pauses, and the events that fall in an earlier event's pause. Those lengthen it, and do not count."""
    until, swallowed = np.full(len(times), -np.inf), np.zeros(len(times), dtype=np.bool_)
    _merge(offsets, times, lengths, tolerance, until, swallowed)
    lasts = until > times + tolerance
    counts = np.bincount(owner[lasts], minlength=len(offsets) - 1)
    return Pauses(offsets_of(counts), times[lasts], until[lasts]), swallowed


@kernel
def _merge(offsets: Ints, times: Floats, lengths: Floats, tolerance: float, until: Floats, swallowed: Flags) -> None:
    for patient in range(len(offsets) - 1):
        first = offsets[patient]
        for event in range(offsets[patient], offsets[patient + 1]):
            if times[event] > until[first] + tolerance:
                first = event
            # One at the same time is a repeat, which has a rule and a count of its own.
            swallowed[event] = times[event] > times[first] + tolerance
            until[first] = max(until[first], times[event] + lengths[event])
