"""Steps 3 and 5: the rows' events and days at risk, summed for the estimate and then for each patient's influence.

A patient's counts of events stay the same over a *stretch* of their rows, in which only the days at risk move.
The kernels go a stretch at a time, and keep nothing for each row.
"""

import math
from typing import NamedTuple

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.method.compiled import kernel
from perr.method.within_patient.day_grid import NEVER, DayHistories
from perr.method.within_patient.matrix import Levels
from perr.method.within_patient.rows import Part, SetNumbers
from perr.method.within_patient.start_model import WeightedRows

_BINS = 4  # The most that there are. Fewer are filled up with empty ones.
_EDGES = _BINS + 3
_OFF, _ON, _PRIOR, _CASES_POST, _CASES_PRIOR = range(5)  # The sums C[A⁰], C[A¹], C[B], T[A] and T[B]
_row = np.uint64  # Unsigned, as `SetNumbers` are


class Spans(NamedTuple):
    """Days from the start s: the prior days are (edges[0], edges[1]], and bin k is (edges[k + 2], edges[k + 3]]."""

    edges: Ints
    usual_post_days: float  # c
    cases_are_on: bool = False  # A case's events in the bins count as on treatment, and all others as off.


class _Layout(NamedTuple):
    histories: DayHistories
    so_far: Floats  # What all earlier events count for
    edges: Ints
    bins: int
    usual_post_days: float
    cases_are_on: bool
    is_case: Flags
    offsets: Ints
    row_day: SetNumbers
    days: Floats
    risk_set: SetNumbers
    weight: Floats
    levels: Levels
    per_case: Floats  # 1 / d


class Counts:
    def __init__(self, weighted: WeightedRows, spans: Spans, amounts: Floats | None) -> None:
        days, sets, rows = weighted.model.days, weighted.model.sets, weighted.rows
        each_event = np.ones(len(days.histories.event_day)) if amounts is None else amounts / amounts.mean()
        self._weighted = weighted
        self._layout = _Layout(
            days.histories,
            np.concatenate([[0], np.cumsum(each_event)]),
            np.pad(spans.edges, (0, _EDGES - len(spans.edges)), "edge"),
            len(spans.edges) - 3,
            spans.usual_post_days,
            spans.cases_are_on,
            sets.is_case,
            rows.offsets,
            rows.day,
            sets.day.astype(np.float64),
            rows.risk_set,
            weighted.weight,
            weighted.x.levels,
            1 / sets.cases,
        )

    def sums(self) -> tuple[Floats, Floats]:
        """For each stratum: the five sums in each bin, and C[m]."""
        stratum = self._weighted.model.days.stratum
        strata, nothing = int(stratum.max()) + 1, np.empty((0, 0, 0, 0))
        unused = (np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 0)))
        sums, prior_events = self._weighted.rows.summed(
            lambda part, sums, prior: _sweep(part, self._layout, stratum, nothing, sums, prior, *unused),
            (strata, 5, _BINS),
            strata,
        )
        return sums, prior_events

    def influences(self, pool: Ints, factors: Floats) -> Floats:
        """U, for each solution and patient. `factors` is pools × solutions × the five sums × bins."""
        weighted, layout, solutions = self._weighted, self._layout, factors.shape[1]
        x, model, given = weighted.x, weighted.model, (layout, pool, factors, np.empty((0, 0, 0)), np.empty(0))
        of_patients, influence = np.zeros((2, len(pool), solutions))
        of_sets, of_levels = weighted.rows.summed(
            lambda part, of_sets, of_levels: _sweep(part, *given, of_sets, of_levels, of_patients, influence),
            (len(model.sets), solutions),
            (*x.shape, solutions),
        )

        def fitted(k: int) -> tuple[Floats, Floats, Floats]:
            """ê is a constant for each risk set, plus xβ."""
            means = of_sets[:, k] * layout.per_case
            slopes = model.covariance @ (x.by_column(of_levels[..., k], of_patients[:, k]) - means @ weighted.set_sums)
            return means - (weighted.set_sums @ slopes) * layout.per_case, *x.effects(slopes)

        constants, by_level, by_patient = (
            np.stack(each, -1) for each in zip(*map(fitted, range(solutions)), strict=True)
        )
        weighted.rows.in_parts(lambda part: _add_fitted(part, layout, constants, by_level, by_patient, influence))
        return influence.T


@kernel
def _leverage(share: float) -> float:
    if share < 1e-3:  # The series is as exact there, and far quicker.
        return 1 + share * (0.5 + share * (0.375 + share * (0.3125 + share * 0.2734375)))
    return 1 / math.sqrt(max(1 - share, 0.01))


@kernel
def _sweep(
    part: Part,
    layout: _Layout,
    group: Ints,
    factors: Floats,
    sums: Floats,
    prior_events: Floats,
    of_sets: Floats,
    of_levels: Floats,
    of_patients: Floats,
    influence: Floats,
) -> None:
    """With no `factors`, add to the groups' `sums`. With them, sum v e′ in three ways, and give U but for ê."""
    histories, so_far, edges, bins, usual, cases_are_on, is_case, offsets, row_day, days = layout[:10]
    risk_set, weight, levels, per_case = layout[10:]
    entries, exits, starts, event_offsets, event_day, pause_offsets, pause_begin, pause_end = histories
    solutions, used, slots = factors.shape[1], bins + 3, len(levels)
    # For each edge: the patient's next event and next pause, and the days in the pauses before that one.
    # Up to an edge, the days at risk are min(max(the row's day + edge, entry), cap) − paused.
    event, pause = np.empty(_EDGES, dtype=np.int64), np.empty(_EDGES, dtype=np.int64)
    cap, paused = np.zeros(_EDGES), np.zeros(_EDGES)
    off, on, terms = np.zeros(_BINS), np.zeros(_BINS), np.zeros((_BINS, 1 + _BINS))
    e0, e1, e2, e3 = float(edges[0]), float(edges[1]), float(edges[2]), float(edges[3])
    e4, e5, e6 = float(edges[4]), float(edges[5]), float(edges[6])
    for patient in range(part[0], part[1]):
        untreated_end, events_end = event_offsets[patient], event_offsets[patient + 1]
        row, rows_end = _row(offsets[patient]), _row(offsets[patient + 1])
        if untreated_end == events_end or row == rows_end:
            continue
        for edge in range(used):
            event[edge], pause[edge], paused[edge] = untreated_end, pause_offsets[patient], 0.0
        while untreated_end < events_end and event_day[untreated_end] <= starts[patient]:
            untreated_end += 1
        own, pauses_end = group[patient], pause_offsets[patient + 1]
        entry, exit_ = float(entries[patient]), float(exits[patient])
        others_end = rows_end - _row(is_case[patient])
        while row < rows_end:
            day, changes_on = int(days[row_day[row]]), NEVER
            for edge in range(used):
                now = min(max(day + edges[edge], entries[patient]), exits[patient])
                k = event[edge]
                while k < events_end and event_day[k] <= now:
                    k += 1
                event[edge], cap[edge] = k, exit_
                if k < events_end:
                    changes_on = min(changes_on, event_day[k] - edges[edge])
                k = pause[edge]
                while k < pauses_end and pause_end[k] <= now:
                    paused[edge] += pause_end[k] - pause_begin[k]
                    k += 1
                pause[edge] = k
                if k < pauses_end:
                    cap[edge] = min(exit_, pause_begin[k])
                    if pause_end[k] <= exits[patient]:
                        changes_on = min(changes_on, pause_end[k] - edges[edge])
            case, first, last_day = row == others_end, row, float(changes_on)
            row += _row(1)
            while row < others_end and days[row_day[row]] < last_day:
                row += _row(1)
            if event[1] == event[0] and event[used - 1] == event[2]:
                continue

            m = so_far[event[1]] - so_far[event[0]]
            for k in range(bins):
                begin, end = event[k + 2], event[k + 3]
                split = (begin if case else end) if cases_are_on else min(max(untreated_end, begin), end)
                off[k], on[k] = so_far[split] - so_far[begin], so_far[end] - so_far[split]
            for h in range(solutions):  # e′ is q times these terms' products with P and each Q.
                terms[h, 0] = 0
                for k in range(bins):
                    terms[h, 0] += factors[own, h, _OFF, k] * off[k] + factors[own, h, _ON, k] * on[k]
                    terms[h, 1 + k] = factors[own, h, _PRIOR, k] * m
            total = sum_p = sum_0 = sum_1 = sum_2 = sum_3 = 0.0
            plain = lifted = q = p = q0 = q1 = q2 = q3 = v = 0.0
            for each in range(first, row):
                s, v = days[row_day[each]], weight[each]
                earliest, latest = max(s + e0, entry), max(s + e1, entry)
                q = 1 / (min(latest, exit_) - min(earliest, exit_) + usual)
                p = min(latest, cap[1]) - min(earliest, cap[0]) - (paused[1] - paused[0])
                if m:
                    at_3 = min(max(s + e3, entry), cap[3]) - paused[3]
                    q0 = at_3 - (min(max(s + e2, entry), cap[2]) - paused[2])
                    if bins > 1:
                        at_4 = min(max(s + e4, entry), cap[4]) - paused[4]
                        at_5 = min(max(s + e5, entry), cap[5]) - paused[5] if bins > 2 else at_4
                        at_6 = min(max(s + e6, entry), cap[6]) - paused[6] if bins > 3 else at_5
                        q1, q2, q3 = at_4 - at_3, at_5 - at_4, at_6 - at_5
                vq, number = v * q, risk_set[each]
                if solutions:
                    lifted = _leverage(v * per_case[number])
                    has_more = slots > 2 or (slots > 1 and levels[1, each])
                    for h in range(_BINS):  # A fixed number, so that the loop is unrolled
                        if h < solutions:
                            plain = terms[h, 0] * p + terms[h, 1] * q0 + terms[h, 2] * q1
                            plain = vq * (plain + terms[h, 3] * q2 + terms[h, 4] * q3)
                            of_sets[number, h] += plain
                            of_levels[0, levels[0, each], h] += plain
                            of_patients[_row(patient), h] += plain
                            influence[_row(patient), h] -= lifted * plain
                            if has_more:
                                for slot in range(1, slots):
                                    of_levels[slot, levels[slot, each], h] += plain
                else:
                    total, sum_p = total + v, sum_p + vq * p
                    sum_0, sum_1, sum_2, sum_3 = sum_0 + vq * q0, sum_1 + vq * q1, sum_2 + vq * q2, sum_3 + vq * q3

            of_case, of_all = (q0, q1, q2, q3), (sum_0, sum_1, sum_2, sum_3)
            if not solutions:
                prior_events[own] += m * total
                for k in range(bins):
                    sums[own, _OFF, k] += off[k] * sum_p
                    sums[own, _ON, k] += on[k] * sum_p
                    sums[own, _PRIOR, k] += m * of_all[k]
            for k in range(bins if case else 0):
                post, prior = q * p * (off[k] + on[k]), q * m * of_case[k]
                if not solutions:
                    sums[own, _CASES_POST, k] += post
                    sums[own, _CASES_PRIOR, k] += prior
                for h in range(solutions):
                    error = factors[own, h, _CASES_POST, k] * post + factors[own, h, _CASES_PRIOR, k] * prior
                    influence[patient, h] += lifted * error


@kernel
def _add_fitted(
    part: Part, layout: _Layout, of_sets: Floats, of_levels: Floats, of_patients: Floats, influence: Floats
) -> None:
    """Add what ê gives to U."""
    is_case, offsets, risk_set, weight = layout.is_case, layout.offsets, layout.risk_set, layout.weight
    levels, slots, per_case = layout.levels, len(layout.levels), layout.per_case
    shares = np.empty(np.diff(offsets[part[0] : part[1] + 1]).max() if part[1] > part[0] else 0)
    for patient in range(part[0], part[1]):
        first, count = _row(offsets[patient]), _row(offsets[patient + 1] - offsets[patient])
        total = 0.0
        for k in range(count):
            v = weight[first + k]
            is_own = is_case[patient] and k + _row(1) == count
            shares[k] = (v - is_own) * _leverage(v * per_case[risk_set[first + k]])
            total += shares[k]
        for h in range(influence.shape[1]):
            fitted = 0.0
            for k in range(count):
                value = of_sets[risk_set[first + k], h] + of_levels[0, levels[0, first + k], h]
                if slots > 1:
                    value += of_levels[1, levels[1, first + k], h]
                if slots > 2:
                    for slot in range(2, slots):
                        value += of_levels[slot, levels[slot, first + k], h]
                fitted += shares[k] * value
            influence[patient, h] += fitted + total * of_patients[patient, h]
