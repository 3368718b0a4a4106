"""The time and eligibility rules: from a cohort as written to the histories that are analysed."""

from dataclasses import dataclass

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.cohort.eligibility import treatment_groups
from perr.cohort.model import Cohort
from perr.design import Design
from perr.errors import NotAnalysableError
from perr.method.clock import Clock
from perr.method.matching.strata import assign_strata, renumber
from perr.method.ordering import order_by_history
from perr.method.ragged import expand, offsets_of


@dataclass(frozen=True)
class RuleCounts:
    """How many patients or events each rule touched, in the whole cohort."""

    prevalent_users: int
    started_after_exit: int
    events_outside: int
    events_repeated: int


@dataclass(frozen=True, eq=False, repr=False)
class Timeline:
    """The eligible patients, each observed on (entry, exit]."""

    cohort_position: Ints
    entry: Floats
    exit: Floats
    treatment_start: Floats  # Infinite for the never-treated.
    treated: Flags
    stratum: Ints
    event_offsets: Ints
    event_ticks: Ints  # An event with tick k happened at clock.times[k - 1].
    clock: Clock
    counts: RuleCounts

    def __len__(self) -> int:
        return len(self.entry)

    @property
    def tolerance(self) -> float:
        return self.clock.tolerance

    def event_times(self, events: Ints) -> Floats:
        return self.clock.times[self.event_ticks[events] - 1]


def build_timeline(cohort: Cohort, design: Design) -> Timeline:
    entry = cohort.observed_after
    start = cohort.treatment_start - (1.0 if design.index_day == "post" else 0.0)
    exit_, times = cohort.observed_until + 0.0, cohort.event_times + 0.0
    owner = cohort.event_owners

    tolerance = cohort.tolerance(start)
    _require_precision(tolerance, exit_ - entry, design)
    if design.time_scale == "since_entry":
        times, start, exit_, entry = times - entry[owner], start - entry, exit_ - entry, np.zeros_like(entry)

    observed = (times > entry[owner] + tolerance) & (times <= exit_[owner] + tolerance)
    owner, times = owner[observed], times[observed]
    clock = Clock.of(times, tolerance)
    ticks = clock.tick(times)
    distinct = np.ones(len(ticks), dtype=np.bool_)
    distinct[1:] = (owner[1:] != owner[:-1]) | (ticks[1:] != ticks[:-1])
    ticks = ticks[distinct]
    offsets = offsets_of(np.bincount(owner[distinct], minlength=cohort.patient_count))

    prevalent, treated = treatment_groups(entry, exit_, start, tolerance)
    counts = RuleCounts(
        prevalent_users=int(prevalent.sum()),
        started_after_exit=int((~np.isnan(start) & ~prevalent & ~treated).sum()),
        events_outside=int((~observed).sum()),
        events_repeated=int((~distinct).sum()),
    )

    stratum = assign_strata(cohort, design.matching)
    order = order_by_history([entry, exit_, np.where(treated, start, exit_)], offsets, ticks, stratum, tolerance)
    kept = order[~prevalent[order]]
    first_event, end_event = offsets[kept], offsets[kept + 1]
    return Timeline(
        cohort_position=kept,
        entry=entry[kept],
        exit=exit_[kept],
        treatment_start=np.where(treated, start, np.inf)[kept],
        treated=treated[kept],
        stratum=renumber(stratum[kept]),
        event_offsets=offsets_of(end_event - first_event),
        event_ticks=ticks[expand(first_event, end_event)[1]],
        clock=clock,
        counts=counts,
    )


def _require_precision(tolerance: float, follow_up: Floats, design: Design) -> None:
    durations = [design.prior_window, design.post_window, design.edt.gap_width]
    if tolerance > 1e-3 * min(filter(None, durations)) or tolerance > 1e-5 * np.median(follow_up):
        raise NotAnalysableError(
            "times_imprecise",
            "The times are so large, beside the follow-up, the windows or the gaps, that rounding would blur them. "
            "Count time from a nearer origin, and check for far-off event times and for durations in the wrong unit.",
        )
