"""The event rates of the treated and of their weighted comparators, around the start."""

import math

import numpy as np

from perr.arrays import Floats, Ints
from perr.design import Design
from perr.method.compiled import kernel
from perr.method.within_patient.comparison import post_days
from perr.method.within_patient.day_grid import DayHistories
from perr.method.within_patient.rows import SetNumbers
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

    def tally(offsets: Ints, row_day: SetNumbers, weight: Floats) -> tuple[Floats, list[float]]:
        events, passed, parts = np.zeros((3, before + after + 1))
        _tally(days.histories, sets.day, offsets, row_day, weight, before * width, width, events, passed, parts)
        time = width * np.cumsum(passed[:0:-1])[::-1] + parts[:-1]
        return events[:-1], (time.round(6).clip(0) * days.step).tolist()

    own_rows = offsets_of(sets.is_case.astype(np.int64)), weighted.rows.day[weighted.case_rows]
    events, time = tally(*own_rows, np.ones(len(weighted.cases)))
    weight = weighted.weight
    if sets.in_blocks:  # The cases hold much of the weight there, and would draw the two lines together.
        weight = weight.copy()
        weight[weighted.case_rows] = 0
    their_events, their_time = tally(weighted.rows.offsets, weighted.rows.day, weight)
    return RatesAroundStart(
        edges=(width * days.step * np.arange(-before, after + 1)).tolist(),
        treated=BinnedRates(events=events.astype(np.int64).tolist(), person_time=time),
        comparators=WeightedRates(events=their_events.tolist(), person_time=their_time),
    )


@kernel
def _tally(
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
    length = width * (len(events) - 1)

    def add_days_up_to(day: int, mass: float) -> None:
        day = min(max(day, 0), length)
        whole = int(day / width)
        passed[whole] += mass
        parts[whole] += mass * (day - whole * width)

    for patient in range(len(offsets) - 1):
        entry, exit_ = histories.entry[patient], histories.exit[patient]
        for row in range(offsets[patient], offsets[patient + 1]):
            origin, v = set_day[row_day[row]] - days_before, weight[row]
            add_days_up_to(exit_ - origin, v)
            add_days_up_to(entry - origin, -v)
            for pause in range(histories.pause_offsets[patient], histories.pause_offsets[patient + 1]):
                add_days_up_to(min(max(histories.pause_end[pause], entry), exit_) - origin, -v)
                add_days_up_to(min(max(histories.pause_begin[pause], entry), exit_) - origin, v)
            for event in range(histories.event_offsets[patient], histories.event_offsets[patient + 1]):
                day = histories.event_day[event] - origin
                if 0 < day <= length:
                    events[int((day - 1) / width)] += v
