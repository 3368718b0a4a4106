"""The death rate of the treated in their post days, over that of their weighted comparators."""

import math

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.design import Design
from perr.method.compiled import kernel
from perr.method.fit.wald import student_estimate
from perr.method.within_patient.comparison import post_days
from perr.method.within_patient.day_grid import NEVER
from perr.method.within_patient.rows import Part, SetNumbers
from perr.method.within_patient.start_model import WeightedRows
from perr.result import Estimate


def death_ratio(weighted: WeightedRows, design: Design) -> Estimate:
    days, sets, rows, cases = weighted.model.days, weighted.model.sets, weighted.rows, weighted.cases
    histories, window, died = days.histories, days.whole(design.post_window), days.timeline.died
    own_days = post_days(weighted, design)
    own_deaths = died[cases] & (histories.exit[cases] - histories.start[cases] <= window)
    deaths, time = np.zeros((2, len(days)))
    last_day, died_untreated = np.minimum(histories.exit, histories.start), died & (histories.start == NEVER)
    layout = (last_day, died_untreated, sets.is_case, rows.offsets, rows.day, sets.day, window, weighted.weight)
    rows.in_parts(lambda part: _sum_rows(part, *layout, deaths, time))
    if not own_deaths.any() or not deaths.any():
        return Estimate(reason="One of the groups has no deaths in its post days.")
    influence = time / time.sum() - deaths / deaths.sum()
    influence[cases] += own_deaths / own_deaths.sum() - own_days / own_days.sum()
    ratio = own_deaths.sum() / own_days.sum() / (deaths.sum() / time.sum())
    return student_estimate(math.log(ratio), influence, design.confidence_level)


@kernel
def _sum_rows(
    part: Part,
    last_day: Ints,
    died: Flags,
    is_case: Flags,
    offsets: Ints,
    row_day: SetNumbers,
    set_day: Ints,
    window: int,
    weight: Floats,
    deaths: Floats,
    time: Floats,
) -> None:
    for patient in range(part[0], part[1]):
        for row in range(offsets[patient], offsets[patient + 1] - is_case[patient]):
            left = last_day[patient] - set_day[row_day[row]]
            time[patient] += weight[row] * min(left, window)
            if died[patient] and left <= window:
                deaths[patient] += weight[row]
