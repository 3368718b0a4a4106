"""The eligible patients on a grid of whole days."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from perr.arrays import Flags, Floats, Ints
from perr.cohort.model import Cohort
from perr.cohort.names import covariate_name
from perr.cohort.stream import Stream
from perr.design import Design, MatchingDesign
from perr.method.matching.strata import MISSING, assign_strata, number_values, renumber
from perr.method.timeline import Timeline
from perr.ragged import expand, offsets_of
from perr.result.wording import listed, plain

NEVER = 2**60  # Later than any day, with room to add and subtract days.
_LAST_DAY = 2**52


class NoEstimateError(Exception):
    """Its text says why, and what to do."""


class DayHistories(NamedTuple):
    """Patient j is observed on days entry[j] + 1 … exit[j]. A pause covers days pause_begin + 1 … pause_end."""

    entry: Ints
    exit: Ints
    start: Ints  # NEVER for the never-treated
    event_offsets: Ints
    event_day: Ints
    pause_offsets: Ints
    pause_begin: Ints
    pause_end: Ints


@dataclass(frozen=True, eq=False, repr=False)
class DayGrid:
    timeline: Timeline  # Only the patients who have every value that the design names
    step: float
    histories: DayHistories
    index: Ints  # The day of their own start, of either treatment, or NEVER
    recorded_exit: Ints  # Their exit, but for a stop or a switch
    amounts: Floats | None  # Each event's
    signals: dict[str, tuple[Ints, Ints]]  # Offsets, and the days with a record
    stratum: Ints  # Of `matching.exact` alone
    numbers: list[Floats]  # The start model's covariates
    levels: list[Ints]

    def __len__(self) -> int:
        return len(self.stratum)

    def whole(self, duration: float | None) -> int:
        """A duration, rounded up to whole days."""
        days = math.inf if duration is None else duration / self.step
        return math.ceil(days * (1 - 1e-12)) if days < _LAST_DAY else 4 * _LAST_DAY

    def events_in(self, patients: Ints, after: Ints, up_to: Ints, amounts: Floats | None = None) -> Floats:
        """Each one's number of events, or the sum of their `amounts`."""
        offsets = self.histories.event_offsets
        row, event = expand(offsets[patients], offsets[patients + 1])
        day = self.histories.event_day[event]
        inside = (day > after[row]) & (day <= up_to[row])
        totals = np.bincount(row[inside], None if amounts is None else amounts[event[inside]], len(patients))
        return np.asarray(totals, dtype=np.float64)

    def total_at_risk(self, patients: Ints, after: Ints, up_to: Ints) -> float:
        """Days at risk in spans that end while their patients are observed."""
        each = self.histories
        after = np.maximum(after, each.entry[patients])
        row, pause = expand(each.pause_offsets[patients], each.pause_offsets[patients + 1])
        paused = np.minimum(each.pause_end[pause], up_to[row]) - np.maximum(each.pause_begin[pause], after[row])
        return float((up_to - after).clip(0).sum(dtype=np.float64) - paused.clip(0).sum(dtype=np.float64))


def build_day_grid(cohort: Cohort, timeline: Timeline, design: Design) -> DayGrid:
    named = [*design.matching.bands, *(design.within_patient.adjust if design.within_patient else [])]
    columns = [cohort.covariates[name] for name in sorted(set(map(covariate_name, named)))]
    complete = timeline.stratum != MISSING
    for column in columns:
        complete &= column.is_valid().to_numpy(zero_copy_only=False)[timeline.cohort_position]
    if not complete[timeline.treated].any():
        names = listed([f"`{plain(name)}`" for name in dict.fromkeys([*design.matching.exact, *named])])
        raise NoEstimateError(f"No treated patient has a value for all of {names}. Fill those in, or leave one out.")
    if not complete.all():
        timeline = timeline.of_patients(np.flatnonzero(complete))
    columns = [column.take(timeline.cohort_position) for column in columns]
    strata = assign_strata(cohort, MatchingDesign(exact=design.matching.exact))
    grid = _Grid(timeline.tolerance, design.within_patient_step)
    histories, observed = _histories(timeline, grid)
    signals = sorted(set(map(covariate_name, design.signals)))
    return DayGrid(
        timeline=timeline,
        step=grid.step,
        histories=histories,
        index=np.where(np.isfinite(timeline.exposure.index), grid.ceil(timeline.exposure.index), NEVER),
        recorded_exit=grid.floor(timeline.exposure.recorded_exit),
        amounts=None if timeline.event_amounts is None else timeline.event_amounts[observed],
        signals={name: _signal_days(cohort.streams[name], timeline, histories, grid) for name in signals},
        stratum=renumber(strata[timeline.cohort_position]),
        numbers=[each.to_numpy() for each in columns if pa.types.is_floating(each.type)],
        levels=[number_values(each) for each in columns if not pa.types.is_floating(each.type)],
    )


@dataclass(frozen=True)
class _Grid:
    tolerance: float
    step: float

    def __post_init__(self) -> None:
        # Beyond this, snapping to the grid would move a time by a good part of a day.
        if self.tolerance > 1e-2 * self.step:
            raise NoEstimateError(
                "The grid is far too fine for these times. Set `time_unit`, or `within_patient.step` to one day."
            )

    def ceil(self, times: Floats) -> Ints:
        return np.asarray(np.ceil((times - self.tolerance) / self.step).clip(-_LAST_DAY, _LAST_DAY), dtype=np.int64)

    def floor(self, times: Floats) -> Ints:
        return -self.ceil(-times)


def _histories(timeline: Timeline, grid: _Grid) -> tuple[DayHistories, Flags]:
    """With the timeline's events that fall on an observed day."""
    entry, exit_, owner = grid.ceil(timeline.entry), grid.floor(timeline.exit), timeline.event_owners
    event_day = grid.ceil(timeline.clock.times)[timeline.event_ticks - 1]
    observed = (event_day > entry[owner]) & (event_day <= exit_[owner])
    histories = DayHistories(
        entry=entry,
        exit=exit_,
        start=np.where(timeline.treated, grid.ceil(timeline.treatment_start), NEVER),
        event_offsets=offsets_of(np.bincount(owner[observed], minlength=len(timeline))),
        event_day=event_day[observed],
        pause_offsets=timeline.pauses.offsets,
        pause_begin=grid.ceil(timeline.pauses.begin),
        pause_end=grid.ceil(timeline.pauses.end),
    )
    return histories, observed


def _signal_days(stream: Stream, timeline: Timeline, histories: DayHistories, grid: _Grid) -> tuple[Ints, Ints]:
    stream = stream.of_patients(timeline.cohort_position)
    owner = stream.owners
    day = grid.ceil(stream.times - timeline.origin[owner])
    kept = (day > histories.entry[owner]) & (day <= histories.exit[owner])
    kept[1:] &= (owner[1:] != owner[:-1]) | (day[1:] != day[:-1])
    return offsets_of(np.bincount(owner[kept], minlength=len(timeline))), day[kept]
