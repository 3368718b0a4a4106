"""The event rates of the treated and of their weighted comparators, around the start."""

import math

import numpy as np

from perr.arrays import Floats, Ints
from perr.design import Design
from perr.method.compiled import kernel
from perr.method.within_patient.comparison import post_days
from perr.method.within_patient.day_grid import DayHistories
from perr.method.within_patient.rows import Part, Rows, SetNumbers
from perr.method.within_patient.start_model import WeightedRows
from perr.ragged import offsets_of
from perr.result import BinnedRates, RatesAroundStart, WeightedRates

_MOST_BINS = 20  # On either side


def rates_around_start(weighted: WeightedRows, design: Design) -> RatesAroundStart:
    model, days, sets = weighted.model, weighted.model.days, weighted.model.sets
    since_entry = days.histories.start[weighted.cases] - days.histories.entry[weighted.cases]
    looked_at = model.washout + max(days.whole(design.prior_window), 2 * model.washout)
    # The few who are followed longest would give only noise.
    reach = [
        float(np.quantile(each, 0.9)) for each in (np.minimum(since_entry, looked_at), post_days(weighted, design))
    ]
    width = model.gap_days * math.ceil(max(reach) / model.gap_days / _MOST_BINS)
    before, after = (max(1, round(side / width)) for side in reach)

    def tally(rows: Rows, weight: Floats) -> tuple[Floats, list[float]]:
        layout = (days.histories, sets.day, rows.offsets, rows.day, weight, before * width, width)
        events, passed, parts = rows.summed(lambda part, *sums: _tally(part, *layout, *sums), *[before + after + 1] * 3)
        time = width * np.cumsum(passed[:0:-1])[::-1] + parts[:-1]
        return events[:-1], (time.round(6).clip(0) * days.step).tolist()

    own_day = weighted.rows.day[weighted.case_rows]
    events, time = tally(Rows(offsets_of(sets.is_case.astype(np.int64)), own_day, own_day), np.ones(len(own_day)))
    weight = weighted.weight
    if sets.in_blocks:  # The cases hold much of the weight there, and would draw the two lines together.
        weight = weight.copy()
        weight[weighted.case_rows] = 0
    their_events, their_time = tally(weighted.rows, weight)
    return RatesAroundStart(
        edges=(width * days.step * np.arange(-before, after + 1)).tolist(),
        treated=BinnedRates(events=events.astype(np.int64).tolist(), person_time=time),
        comparators=WeightedRates(events=their_events.tolist(), person_time=their_time),
    )


@kernel
def _tally(
    part: Part,
    histories: DayHistories,
    set_day: Ints,
    offsets: Ints,
    row_day: SetNumbers,
    weight: Floats,
    days_before: int,
    width: int,
    events: Floats,
    passed: Floats,
    parts: Floats,
) -> None:
    """A span is the days up to its end less those up to its beginning: whole bins `passed`, and `parts` of one."""
    entries, exits, _, event_offsets, event_day, pause_offsets, pause_begin, pause_end = histories
    length, per_bin = width * (len(events) - 1), (1 + 1e-15) / width

    def add_days_up_to(day: int, sign: float, first: int, end: int) -> None:
        """A patient's rows see the day in one bin after another, so a bin's sums are stored just once."""
        whole, mass, beyond = 0, 0.0, 0.0
        for row in range(np.uint64(first), np.uint64(end)):
            place = min(max(day + days_before - set_day[row_day[row]], 0), length)
            if not 0 <= place - whole * width < width:
                passed[whole] += sign * mass
                parts[whole] += sign * beyond
                whole, mass, beyond = int(place * per_bin), 0.0, 0.0
            mass += weight[row]
            beyond += weight[row] * (place - whole * width)
        passed[whole] += sign * mass
        parts[whole] += sign * beyond

    for patient in range(part[0], part[1]):
        entry, exit_, first, end = entries[patient], exits[patient], offsets[patient], offsets[patient + 1]
        add_days_up_to(exit_, 1.0, first, end)
        add_days_up_to(entry, -1.0, first, end)
        for pause in range(pause_offsets[patient], pause_offsets[patient + 1]):
            add_days_up_to(min(max(pause_end[pause], entry), exit_), -1.0, first, end)
            add_days_up_to(min(max(pause_begin[pause], entry), exit_), 1.0, first, end)
        for event in range(event_offsets[patient], event_offsets[patient + 1]):
            for row in range(np.uint64(first), np.uint64(end)):
                place = event_day[event] + days_before - set_day[row_day[row]]
                if place <= 0:
                    break
                if place <= length:
                    events[np.uint64((place - 1) * per_bin)] += weight[row]
