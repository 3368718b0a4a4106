"""Events, deaths and person-time by group and period (the paper's Table 4), and the data behind the figures."""

import math

import numpy as np

from perr.arrays import Flags, Floats
from perr.cohort.model import Cohort
from perr.design import Design
from perr.method.periods import POST, PRIOR, Periods
from perr.ragged import expand
from perr.result import (
    RATE_UNIT,
    BinnedRates,
    Curves,
    Deaths,
    EventRates,
    FirstEvents,
    GroupIncidence,
    GroupLifeTables,
    Incidence,
    IncidenceCell,
    LifeTable,
    TimeKind,
)

_FEWEST_BINS, _MOST_BINS = 4, 30
_LIFE_TABLE_ROWS = 100


def incidence(periods: Periods, time_kind: TimeKind) -> Incidence:
    events, lengths = periods.event_counts, periods.time_at_risk
    per = RATE_UNIT[time_kind]

    def cell(members: Flags, period: int) -> IncidenceCell:
        count, time = int(events[:, period][members].sum()), float(lengths[:, period][members].sum())
        return IncidenceCell(events=count, person_time=time, rate=per * count / time if time else None)

    treated, control = (
        GroupIncidence(prior=cell(members, PRIOR), post=cell(members, POST)) for members in _groups(periods)
    )
    return Incidence(treated=treated, control=control)


def deaths(cohort: Cohort, periods: Periods) -> Deaths | None:
    if cohort.death_time is None:
        return None
    timeline, sets = periods.timeline, periods.sets
    died = timeline.died[sets.patient] & (timeline.exit[sets.patient] <= periods.edges[:, -1] + timeline.tolerance)
    return Deaths(treated=int(died[sets.treated].sum()), control=int(died[~sets.treated].sum()))


def curves(periods: Periods, design: Design) -> Curves:
    if not len(periods.sets):
        rates, table = BinnedRates(events=[0, 0], person_time=[0, 0]), LifeTable(time=[], events=[], censored=[])
        edges, tables = [-design.edt.gap_width, 0, design.edt.gap_width], GroupLifeTables(prior=table, post=table)
        return Curves(
            event_rates=EventRates(edges=edges, treated=rates, control=rates),
            first_event=FirstEvents(treated=tables, control=tables),
        )
    return Curves(event_rates=_event_rates(periods, design.edt.gap_width), first_event=_first_events(periods))


def _groups(periods: Periods) -> tuple[Flags, Flags]:
    return periods.sets.treated, ~periods.sets.treated


def _event_rates(periods: Periods, gap_width: float) -> EventRates:
    lengths, tolerance = periods.lengths, periods.timeline.tolerance
    row, event = expand(periods.next_event[:, 0], periods.next_event[:, -1])
    from_index = periods.timeline.event_times(event) - periods.sets.index_time[row] - tolerance
    # The few who are followed longest would give only noise.
    reach = np.minimum(np.quantile(lengths, 0.9, axis=0), np.abs(from_index).max(initial=gap_width))
    longest = float(reach.max())
    width = gap_width * math.ceil(longest / gap_width / _MOST_BINS)
    if longest < _FEWEST_BINS * width:
        width = longest / _FEWEST_BINS
    before, after = (max(1, round(side / width + 1e-9)) for side in reach)  # A last sliver of a bin is noise too.
    event_bin = np.ceil(from_index / width) + before - 1
    shown = (event_bin >= 0) & (event_bin < before + after)

    event_bin, row, paused = event_bin[shown].astype(np.int64), row[shown], periods.paused
    pause_edges = np.abs(np.stack([paused.begin, paused.end]) - periods.sets.index_time[paused.row])

    def tally(weight: Floats) -> tuple[Floats, list[float]]:
        time, counted = [], np.flatnonzero(weight)
        for period, bins in ((PRIOR, before), (POST, after)):
            own = paused.period == period
            stretches = [lengths[counted, period], pause_edges.min(axis=0)[own], pause_edges.max(axis=0)[own]]
            signs = [weight[counted], weight[paused.row[own]], -weight[paused.row[own]]]
            time.append(_time_in_bins(np.concatenate(stretches), np.concatenate(signs), width, bins))
        events = np.bincount(event_bin, weight[row], before + after)
        return np.asarray(events, dtype=np.float64), [*time[PRIOR][::-1].tolist(), *time[POST].tolist()]

    def rates(members: Flags) -> BinnedRates:
        events, time = tally(members.astype(np.float64))
        found = BinnedRates(events=events.astype(np.int64).tolist(), person_time=time)
        if (periods.sets.weight[members] != 1).any():
            events, found.weighted_person_time = tally(members * periods.sets.weight)
            found.weighted_events = events.tolist()
        return found

    treated, control = map(rates, _groups(periods))
    return EventRates(edges=(width * np.arange(-before, after + 1)).tolist(), treated=treated, control=control)


def _time_in_bins(lengths: Floats, weight: Floats, width: float, bins: int) -> Floats:
    """Person-time in each bin outwards from the index, of stretches that all start there."""
    whole_bins = np.minimum(lengths / width, bins).astype(np.int64)
    passing_through = np.cumsum(np.bincount(whole_bins, weight, bins + 1)[:0:-1])[::-1]
    remainders = np.bincount(whole_bins, weight * np.maximum(lengths - whole_bins * width, 0), bins + 1)
    time = np.asarray(passing_through * width + remainders[:bins])
    return np.where(time > 1e-9 * width, time, 0.0)


def _first_events(periods: Periods) -> FirstEvents:
    has_event, durations = periods.event_counts > 0, periods.lengths
    first_times = periods.timeline.event_times(periods.next_event[:, :-1][has_event])
    durations[has_event] = first_times - periods.edges[:, :-1][has_event]
    # Follow-up long after the last first event leaves the curves flat: censor it there.
    horizon = float(durations[has_event].max() if has_event.any() else durations.max())
    width = _round_step(horizon / _LIFE_TABLE_ROWS)
    row = np.ceil((np.minimum(durations, horizon) - periods.timeline.tolerance) / width).clip(1).astype(np.int64)

    def table(members: Flags, period: int) -> LifeTable:
        rows = row[:, period][members]
        everyone = np.bincount(rows)
        ended, weight = has_event[:, period][members], periods.sets.weight[members]
        used = np.flatnonzero(everyone)
        events, censored = (np.bincount(rows[each], minlength=len(everyone))[used] for each in (ended, ~ended))
        found = LifeTable(time=(used * width).tolist(), events=events.tolist(), censored=censored.tolist())
        if (weight != 1).any():
            found.weighted_events, found.weighted_censored = (
                np.bincount(rows, weight * each)[used].tolist() for each in (ended, ~ended)
            )
        return found

    treated, control = (
        GroupLifeTables(prior=table(members, PRIOR), post=table(members, POST)) for members in _groups(periods)
    )
    return FirstEvents(treated=treated, control=control)


def _round_step(at_least: float) -> float:
    power = 10.0 ** math.floor(math.log10(at_least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= at_least * (1 - 1e-9))
