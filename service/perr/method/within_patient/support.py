"""What the within-patient estimate rests on, for the checks."""

import math
from dataclasses import dataclass

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.design import Design
from perr.method.compiled import kernel
from perr.method.fit.wald import wald_estimate
from perr.method.within_patient.comparison import Comparison, starters_events
from perr.method.within_patient.counts import Spans
from perr.method.within_patient.rows import Part, SetNumbers
from perr.method.within_patient.start_model import WeightedRows
from perr.result import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Support:
    prior_events: int  # The cases'
    post_events: int
    comparator_weight: Floats  # Each patient's, over all their rows but their own as a case
    own_weight: Floats  # Of each case's own row
    soon_treated: float  # The share of that weight on rows that start treatment within their post days
    follow_up: Estimate  # The cases' mean number of post days, over that of those rows, but for stops and switches
    change_over_time: Estimate  # The effect over all the post days, over that in the first bin


def measure_support(weighted: WeightedRows, spans: Spans, horizons: list[Comparison], design: Design) -> Support:
    days, sets, rows = weighted.model.days, weighted.model.sets, weighted.rows
    own = np.minimum((days.recorded_exit - days.index)[weighted.cases], days.whole(design.post_window))
    weight, soon, followed = sums = np.zeros((3, len(days)))
    layout = (days.histories.start, days.recorded_exit, rows.offsets, rows.day, sets.day, sets.is_case)
    rows.in_parts(lambda part: _sum_weights(part, *layout, int(spans.edges[-1]), int(own.max()), weighted.weight, sums))
    total = max(float(weight.sum()), 1e-300)

    theirs = max(float(followed.sum()) / total, 1.0)
    influence = (weight - followed / theirs) / total
    influence[weighted.cases] += (own / own.mean() - 1) / len(own)
    prior_events, post_events = starters_events(weighted, spans)
    return Support(
        prior_events=int(prior_events.sum()),
        post_events=int(post_events.sum()),
        comparator_weight=weight,
        own_weight=weighted.weight[weighted.case_rows],
        soon_treated=float(soon.sum()) / total,
        follow_up=wald_estimate(math.log(own.mean() / theirs), math.sqrt(influence @ influence), 0.95),
        change_over_time=_change_over_time(horizons),
    )


def _change_over_time(horizons: list[Comparison]) -> Estimate:
    early, whole = horizons[0], horizons[-1]
    if early is whole or early.influence is None or whole.influence is None:
        return Estimate(reason="The effect could not be estimated by time since the start.")
    return whole.times(early, 0.95, -1)


@kernel
def _sum_weights(
    part: Part,
    start: Ints,
    exit: Ints,
    offsets: Ints,
    row_day: SetNumbers,
    set_day: Ints,
    is_case: Flags,
    most_post_days: int,
    most_followed: int,
    weight: Floats,
    sums: Floats,
) -> None:
    """For each patient as a comparator: their weight, that on rows soon treated, and their weighted post days."""
    for patient in range(part[0], part[1]):
        total = soon = followed = 0.0
        for row in range(np.uint64(offsets[patient]), np.uint64(offsets[patient + 1] - is_case[patient])):
            day = set_day[row_day[row]]
            total += weight[row]
            soon += weight[row] * (start[patient] - day < most_post_days)
            followed += weight[row] * min(exit[patient] - day, most_followed)
        sums[0, patient], sums[1, patient], sums[2, patient] = total, soon, followed
