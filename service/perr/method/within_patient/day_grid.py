"""The eligible patients on a grid of whole days."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from perr.arrays import Floats, Ints
from perr.cohort.model import Cohort
from perr.cohort.names import covariate_name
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
    stratum: Ints  # Of `matching.exact` alone
    numbers: list[Floats]  # The start model's covariates
    levels: list[Ints]

    def __len__(self) -> int:
        return len(self.stratum)

    def whole(self, duration: float | None) -> int:
        """A duration, rounded up to whole days."""
        days = math.inf if duration is None else duration / self.step
        return math.ceil(days * (1 - 1e-12)) if days < _LAST_DAY else 4 * _LAST_DAY

    def events_in(self, patients: Ints, after: Ints, up_to: Ints) -> Ints:
        offsets = self.histories.event_offsets
        row, event = expand(offsets[patients], offsets[patients + 1])
        day = self.histories.event_day[event]
        return np.bincount(row[(day > after[row]) & (day <= up_to[row])], minlength=len(patients))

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
    return DayGrid(
        timeline=timeline,
        step=design.within_patient_step,
        histories=_histories(timeline, design.within_patient_step),
        stratum=renumber(strata[timeline.cohort_position]),
        numbers=[each.to_numpy() for each in columns if pa.types.is_floating(each.type)],
        levels=[number_values(each) for each in columns if not pa.types.is_floating(each.type)],
    )


def _histories(timeline: Timeline, step: float) -> DayHistories:
    def on_grid(days: Floats) -> Ints:
        return np.asarray(days.clip(-_LAST_DAY, _LAST_DAY), dtype=np.int64)

    def ceil(times: Floats) -> Ints:
        return on_grid(np.ceil((times - timeline.tolerance) / step))

    # Beyond this, snapping to the grid would move a time by a good part of a day.
    if timeline.tolerance > 1e-2 * step:
        raise NoEstimateError(
            "The grid is far too fine for these times. Set `time_unit`, or `within_patient.step` to one day."
        )
    entry, exit_ = ceil(timeline.entry), on_grid(np.floor((timeline.exit + timeline.tolerance) / step))
    owner = np.repeat(np.arange(len(timeline)), np.diff(timeline.event_offsets))
    event_day = ceil(timeline.clock.times)[timeline.event_ticks - 1]
    observed = (event_day > entry[owner]) & (event_day <= exit_[owner])
    return DayHistories(
        entry=entry,
        exit=exit_,
        start=np.where(timeline.treated, ceil(timeline.treatment_start), NEVER),
        event_offsets=offsets_of(np.bincount(owner[observed], minlength=len(timeline))),
        event_day=event_day[observed],
        pause_offsets=timeline.pauses.offsets,
        pause_begin=ceil(timeline.pauses.begin),
        pause_end=ceil(timeline.pauses.end),
    )
