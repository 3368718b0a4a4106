"""The time and eligibility rules: from a cohort as written to the histories that are analysed."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.cohort.model import Cohort
from perr.design import Design
from perr.errors import NotAnalysableError
from perr.method.amounts import gathered, own_amounts
from perr.method.clock import Clock
from perr.method.exposure import Exposure, find_exposure, first_starts, origins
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
    stopped_at_once: int
    started_both: int
    started_neither: int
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
    exposure: Exposure
    origin: Floats  # What the time scale took off their times
    died: Flags  # At their exit
    stratum: Ints
    event_offsets: Ints
    event_ticks: Ints  # An event with tick k happened at clock.times[k - 1].
    event_amounts: Floats | None  # Where the design uses them
    is_counted: bool  # The records came with counts, so a patient may have several events at one tick.
    pauses: Pauses
    clock: Clock
    counts: RuleCounts

    def __len__(self) -> int:
        return len(self.entry)

    @property
    def tolerance(self) -> float:
        return self.clock.tolerance

    @property
    def event_owners(self) -> Ints:
        return np.repeat(np.arange(len(self)), np.diff(self.event_offsets))

    @property
    def is_first_at_its_time(self) -> Flags:
        return np.asarray((np.diff(self.event_ticks, prepend=0) | np.diff(self.event_owners, prepend=-1)) != 0)

    @property
    def has_simultaneous_events(self) -> bool:
        return self.is_counted and not self.is_first_at_its_time.all()

    def event_times(self, events: Ints) -> Floats:
        return self.clock.times[self.event_ticks[events] - 1]

    def of_patients(self, kept: Ints) -> Self:
        first_event, end_event = self.event_offsets[kept], self.event_offsets[kept + 1]
        events = expand(first_event, end_event)[1]
        return replace(
            self,
            cohort_position=self.cohort_position[kept],
            entry=self.entry[kept],
            exit=self.exit[kept],
            treatment_start=self.treatment_start[kept],
            treated=self.treated[kept],
            exposure=self.exposure.of_patients(kept),
            origin=self.origin[kept],
            died=self.died[kept],
            stratum=renumber(self.stratum[kept]),
            event_offsets=offsets_of(end_event - first_event),
            event_ticks=self.event_ticks[events],
            event_amounts=None if self.event_amounts is None else self.event_amounts[events],
            pauses=self.pauses.of_patients(kept),
        )


class _ScaledTimes(NamedTuple):
    """On the design's time scale. `owner` and `times` are of the events that count."""

    exposure: Exposure
    owner: Ints
    times: Floats
    pauses: Pauses
    observed: Flags
    swallowed: Flags


def _histories(cohort: Cohort, design: Design, tolerance: float) -> _ScaledTimes:
    exposure, origin, owner = find_exposure(cohort, design, tolerance), origins(cohort, design), cohort.events.owners
    times = cohort.events.times - origin[owner] if design.time_scale == "since_entry" else cohort.events.times + 0.0
    observed = (times > (cohort.observed_after - origin + tolerance)[owner]) & (
        times <= (exposure.exit + tolerance)[owner]
    )
    pauses, swallowed = Pauses.none(cohort.patient_count), np.zeros(len(times), dtype=np.bool_)
    if design.not_at_risk.has_pauses:
        lengths = pause_lengths(cohort, design.not_at_risk)
        pauses, swallowed = lay_pauses(cohort.events.offsets, owner, times, lengths, tolerance)
    counted = observed & ~swallowed
    return _ScaledTimes(exposure, owner[counted], times[counted], pauses, observed, swallowed)


def clock_of(cohort: Cohort, design: Design, patients_at_once: int) -> Clock:
    """The clock of the cohort's timeline, without the memory that the timeline takes."""
    tolerance = cohort.tolerance(first_starts(cohort, design))
    parts = np.array_split(np.arange(cohort.patient_count), cohort.patient_count // patients_at_once + 1)
    times = [np.unique(_histories(cohort.of_patients(part), design, tolerance).times) for part in parts]
    return Clock.of(np.concatenate(times), tolerance)


def build_timeline(cohort: Cohort, design: Design, clock: Clock | None = None) -> Timeline:
    """A part of a cohort is given the `clock` of the whole, so that the same times count as tied."""
    follow_up = cohort.observed_until - cohort.observed_after
    followed = follow_up > 0
    if clock is None:
        tolerance = cohort.tolerance(first_starts(cohort, design))
        _require_precision(tolerance, follow_up[followed], design)
    else:
        tolerance = clock.tolerance
    exposure, owner, times, pauses, observed, swallowed = _histories(cohort, design, tolerance)
    clock = Clock.of(times, tolerance) if clock is None else clock
    ticks = clock.tick(times)
    distinct = np.ones(len(ticks), dtype=np.bool_)
    distinct[1:] = (owner[1:] != owner[:-1]) | (ticks[1:] != ticks[:-1])
    events, counted = cohort.events, observed & ~swallowed
    if events.counts is not None:  # A record that says how many events it is cannot be a mere repeat.
        distinct |= ~np.isnan(events.counts[counted])
    ticks, owner = ticks[distinct], owner[distinct]

    amounts = None
    if design.amount:
        merged = swallowed.copy()
        merged[counted] = ~distinct
        amounts = gathered(own_amounts(cohort, design), merged, counted)
    if events.counts is not None:
        sizes = events.sizes[counted][distinct]
        ticks, owner = np.repeat(ticks, sizes), np.repeat(owner, sizes)
        amounts = None if amounts is None else np.repeat(amounts / sizes, sizes)
    offsets = offsets_of(np.bincount(owner, minlength=cohort.patient_count))

    origin, exit_, started = origins(cohort, design), exposure.exit, np.isfinite(exposure.index)
    entry, new = cohort.observed_after - origin, followed & ~exposure.prevalent
    eligible = new & started if design.has_comparator else new
    start = first_starts(cohort, design) - origin
    too_late = start >= exposure.recorded_exit - tolerance
    in_the_records = _events_in_the_records(cohort, exposure, observed, origin, tolerance)
    counts = RuleCounts(
        never_observed=int((~followed).sum()),
        prevalent_users=int((exposure.prevalent & followed).sum()),
        started_after_exit=int((eligible & too_late).sum()),
        stopped_at_once=int((new & ~np.isnan(start) & ~too_late & ~started & ~exposure.started_both).sum()),
        started_both=int((new & exposure.started_both).sum()),
        started_neither=int((new & ~eligible & ~exposure.started_both).sum()),
        events_outside=cohort.event_count - in_the_records,
        events_repeated=int((~distinct).sum()),
        events_in_pauses=events.total(observed & swallowed),
    )

    stratum = assign_strata(cohort, design.matching)
    history = [entry, exit_, *[exposure.treated + 0.0] * design.has_comparator, np.where(started, start, exit_)]
    order = order_by_history(history, offsets, ticks, stratum, tolerance)
    died = np.zeros(len(exit_), dtype=np.bool_) if cohort.death_time is None else cohort.death_time <= cohort.exit
    everyone = Timeline(
        cohort_position=np.arange(cohort.patient_count),
        entry=entry,
        exit=exit_,
        treatment_start=np.where(exposure.treated, start, np.inf),
        treated=exposure.treated,
        exposure=exposure,
        origin=origin,
        died=died & (exit_ == exposure.recorded_exit),
        stratum=stratum,
        event_offsets=offsets,
        event_ticks=ticks,
        event_amounts=amounts,
        is_counted=events.counts is not None,
        pauses=pauses,
        clock=clock,
        counts=counts,
    )
    return everyone.of_patients(order[eligible[order]])


def _events_in_the_records(
    cohort: Cohort, exposure: Exposure, observed: Flags, origin: Floats, tolerance: float
) -> int:
    """Those between entry and exit. One after a stop or a switch is left out by design, and is no fault of the data."""
    if (exposure.exit == exposure.recorded_exit).all():
        return cohort.events.total(observed)
    owner = cohort.events.owners
    times = cohort.events.times - tolerance
    return cohort.events.total(
        (times > cohort.observed_after[owner]) & (times <= (exposure.recorded_exit + origin)[owner])
    )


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
