"""The time and eligibility rules: from a cohort as written to the histories that are analysed."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.cohort.eligibility import treatment_groups
from perr.cohort.model import Cohort
from perr.design import Design
from perr.errors import NotAnalysableError
from perr.method.clock import Clock
from perr.method.matching.strata import assign_strata, renumber
from perr.method.ordering import order_by_history
from perr.method.pauses import Pauses, lay_pauses, pause_lengths
from perr.ragged import expand, offsets_of


@dataclass(frozen=True)
class RuleCounts:
    """How many patients or events each rule touched, in the whole cohort."""

    never_observed: int
    prevalent_users: int
    started_after_exit: int
    events_outside: int
    events_repeated: int
    events_in_pauses: int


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
    pauses: Pauses
    clock: Clock
    counts: RuleCounts

    def __len__(self) -> int:
        return len(self.entry)

    @property
    def tolerance(self) -> float:
        return self.clock.tolerance

    def event_times(self, events: Ints) -> Floats:
        return self.clock.times[self.event_ticks[events] - 1]

    def of_patients(self, kept: Ints) -> Self:
        first_event, end_event = self.event_offsets[kept], self.event_offsets[kept + 1]
        return replace(
            self,
            cohort_position=self.cohort_position[kept],
            entry=self.entry[kept],
            exit=self.exit[kept],
            treatment_start=self.treatment_start[kept],
            treated=self.treated[kept],
            stratum=renumber(self.stratum[kept]),
            event_offsets=offsets_of(end_event - first_event),
            event_ticks=self.event_ticks[expand(first_event, end_event)[1]],
            pauses=self.pauses.of_patients(kept),
        )


class _ScaledTimes(NamedTuple):
    """On the design's time scale. `owner` and `times` are of the events that count."""

    entry: Floats
    exit: Floats
    start: Floats
    owner: Ints
    times: Floats
    pauses: Pauses
    observed: Flags
    counted: Flags


def _treatment_start(cohort: Cohort, design: Design) -> Floats:
    return cohort.treatment_start - (design.day if design.index_day == "post" else 0.0)


def _histories(cohort: Cohort, design: Design, tolerance: float) -> _ScaledTimes:
    entry, start = cohort.observed_after, _treatment_start(cohort, design)
    exit_, times = cohort.observed_until + 0.0, cohort.events.times + 0.0
    owner = cohort.events.owners
    if design.time_scale == "since_entry":
        times, start, exit_, entry = times - entry[owner], start - entry, exit_ - entry, np.zeros_like(entry)

    observed = (times > entry[owner] + tolerance) & (times <= exit_[owner] + tolerance)
    counted, pauses = observed, Pauses.none(cohort.patient_count)
    if design.not_at_risk.has_pauses:
        lengths = pause_lengths(cohort, design.not_at_risk)
        pauses, swallowed = lay_pauses(cohort.events.offsets, owner, times, lengths, tolerance)
        counted = observed & ~swallowed
    return _ScaledTimes(entry, exit_, start, owner[counted], times[counted], pauses, observed, counted)


def clock_of(cohort: Cohort, design: Design, patients_at_once: int) -> Clock:
    """The clock of the cohort's timeline, without the memory that the timeline takes."""
    tolerance = cohort.tolerance(_treatment_start(cohort, design))
    parts = np.array_split(np.arange(cohort.patient_count), cohort.patient_count // patients_at_once + 1)
    times = [np.unique(_histories(cohort.of_patients(part), design, tolerance).times) for part in parts]
    return Clock.of(np.concatenate(times), tolerance)


def build_timeline(cohort: Cohort, design: Design, clock: Clock | None = None) -> Timeline:
    """A part of a cohort is given the `clock` of the whole, so that the same times count as tied."""
    follow_up = cohort.observed_until - cohort.observed_after
    followed = follow_up > 0
    if clock is None:
        tolerance = cohort.tolerance(_treatment_start(cohort, design))
        _require_precision(tolerance, follow_up[followed], design)
    else:
        tolerance = clock.tolerance
    entry, exit_, start, owner, times, pauses, observed, counted = _histories(cohort, design, tolerance)
    clock = Clock.of(times, tolerance) if clock is None else clock
    ticks = clock.tick(times)
    distinct = np.ones(len(ticks), dtype=np.bool_)
    distinct[1:] = (owner[1:] != owner[:-1]) | (ticks[1:] != ticks[:-1])
    ticks = ticks[distinct]
    offsets = offsets_of(np.bincount(owner[distinct], minlength=cohort.patient_count))

    prevalent, treated = treatment_groups(entry, exit_, start, tolerance)
    counts = RuleCounts(
        never_observed=int((~followed).sum()),
        prevalent_users=int((prevalent & followed).sum()),
        started_after_exit=int((~np.isnan(start) & followed & ~prevalent & ~treated).sum()),
        events_outside=int((~observed).sum()),
        events_repeated=int((~distinct).sum()),
        events_in_pauses=int((observed & ~counted).sum()),
    )

    stratum = assign_strata(cohort, design.matching)
    order = order_by_history([entry, exit_, np.where(treated, start, exit_)], offsets, ticks, stratum, tolerance)
    everyone = Timeline(
        cohort_position=np.arange(cohort.patient_count),
        entry=entry,
        exit=exit_,
        treatment_start=np.where(treated, start, np.inf),
        treated=treated,
        stratum=stratum,
        event_offsets=offsets,
        event_ticks=ticks,
        pauses=pauses,
        clock=clock,
        counts=counts,
    )
    return everyone.of_patients(order[(followed & ~prevalent)[order]])


def _require_precision(tolerance: float, follow_up: Floats, design: Design) -> None:
    if not len(follow_up):
        raise NotAnalysableError(
            "nobody_observed", "No patient is observed for any time: each one's exit or death is at or before entry."
        )
    durations = [design.prior_window, design.post_window, design.edt.gap_width]
    if tolerance > 1e-3 * min(filter(None, durations)) or tolerance > 1e-5 * np.median(follow_up):
        raise NotAnalysableError(
            "times_imprecise",
            "The times are so large, beside the follow-up, the windows or the gaps, that rounding would blur them. "
            "Count time from a nearer origin, and check for far-off event times and for durations in the wrong unit.",
        )
