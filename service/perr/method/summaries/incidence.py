"""Events and person-time by group and period (the paper's Table 4), and the data behind the figures."""

import math

import numpy as np

from perr.arrays import Flags, Floats
from perr.design import Design
from perr.method.periods import POST, PRIOR, Periods
from perr.method.ragged import expand
from perr.result import (
    RATE_UNIT,
    BinnedRates,
    Curves,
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
    events, lengths = periods.event_counts, periods.lengths
    per = RATE_UNIT[time_kind]

    def cell(members: Flags, period: int) -> IncidenceCell:
        count, time = int(events[:, period][members].sum()), float(lengths[:, period][members].sum())
        return IncidenceCell(events=count, person_time=time, rate=per * count / time if time else None)

    treated, control = (
        GroupIncidence(prior=cell(members, PRIOR), post=cell(members, POST)) for members in _groups(periods)
    )
    return Incidence(treated=treated, control=control)


def curves(periods: Periods, design: Design) -> Curves:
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
    before, after = (max(1, round(side / width)) for side in reach)  # A last sliver of a bin is noise too.
    event_bin = np.ceil(from_index / width) + before - 1
    shown = (event_bin >= 0) & (event_bin < before + after)

    def rates(members: Flags) -> BinnedRates:
        events = np.bincount(event_bin[shown & members[row]].astype(np.int64), minlength=before + after)
        prior = _time_in_bins(lengths[:, PRIOR][members], width, before)
        post = _time_in_bins(lengths[:, POST][members], width, after)
        return BinnedRates(events=events.tolist(), person_time=[*prior[::-1].tolist(), *post.tolist()])

    treated, control = map(rates, _groups(periods))
    return EventRates(edges=(width * np.arange(-before, after + 1)).tolist(), treated=treated, control=control)


def _time_in_bins(lengths: Floats, width: float, bins: int) -> Floats:
    """Person-time in each bin outwards from the index, of stretches that all start there."""
    whole_bins = np.minimum(lengths / width, bins).astype(np.int64)
    passing_through = len(lengths) - np.cumsum(np.bincount(whole_bins, minlength=bins + 1))
    remainders = np.bincount(whole_bins, np.maximum(lengths - whole_bins * width, 0), minlength=bins + 1)
    return np.asarray(passing_through * width + remainders)[:bins]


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
        events = np.bincount(rows[has_event[:, period][members]], minlength=len(everyone))
        used = np.flatnonzero(everyone)
        return LifeTable(
            time=(used * width).tolist(),
            events=events[used].tolist(),
            censored=(everyone - events)[used].tolist(),
        )

    treated, control = (
        GroupLifeTables(prior=table(members, PRIOR), post=table(members, POST)) for members in _groups(periods)
    )
    return FirstEvents(treated=treated, control=control)


def _round_step(at_least: float) -> float:
    power = 10.0 ** math.floor(math.log10(at_least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= at_least * (1 - 1e-9))
