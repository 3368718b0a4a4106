"""Steps 3 to 6: the starters' own change from prior to post, over that of their weighted comparators."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.design import Design
from perr.method.compiled import kernel
from perr.method.fit.wald import student_estimate
from perr.method.within_patient.day_grid import NEVER, DayHistories, NoEstimateError
from perr.method.within_patient.rows import SetNumbers
from perr.method.within_patient.start_model import WeightedRows, without_event_terms
from perr.result import Estimate

_EVENTS_FOR_OWN_POOL = 50
_GAPS_OF_THE_CHANGE = 2
_OFF, _ON, _PRIOR, _CASES_POST, _CASES_PRIOR = range(5)  # The sums C[A⁰], C[A¹], C[B], T[A] and T[B]


class Spans(NamedTuple):
    """Days from the start s: the prior days are (edges[0], edges[1]], and bin k is (edges[k + 2], edges[k + 3]]."""

    edges: Ints
    usual_post_days: float  # c
    cases_are_on: bool = False  # A case's events in the bins count as on treatment, and all others as off.


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    estimate: Estimate
    influence: Floats | None = None  # Each patient's, on log ψ

    def times(self, other: "Comparison", level: float, power: int = 1) -> Estimate:
        """The product, or with a `power` of −1 the ratio. The same patients sway both."""
        ours, theirs = self.estimate, other.estimate
        if ours.log_hr is None or theirs.log_hr is None or self.influence is None or other.influence is None:
            return Estimate(reason=ours.reason if ours.log_hr is None else theirs.reason)
        return student_estimate(ours.log_hr + power * theirs.log_hr, self.influence + power * other.influence, level)


def post_days(weighted: WeightedRows, design: Design) -> Ints:
    """L, for each case."""
    days = weighted.model.days
    left = days.histories.exit[weighted.cases] - days.histories.start[weighted.cases]
    return np.asarray(np.minimum(left, days.whole(design.post_window)))


def main_spans(weighted: WeightedRows, design: Design) -> Spans:
    lengths, prior_end = post_days(weighted, design), -1 - weighted.model.washout
    cuts = np.unique(np.ceil(np.quantile(lengths, 0.75) * np.array([0.25, 0.5, 1]))).astype(np.int64)
    prior = [prior_end - weighted.model.days.whole(design.prior_window), prior_end]
    return Spans(np.array([*prior, 0, *cuts[cuts < lengths.max()], lengths.max()]), float(lengths.mean()))


def starters_events(weighted: WeightedRows, spans: Spans) -> tuple[Floats, Floats]:
    """Each case's events on their prior days, and on their post days."""
    days, cases = weighted.model.days, weighted.cases
    start, edges = days.histories.start[cases], spans.edges
    return days.events_in(cases, start + edges[0], start + edges[1]), days.events_in(cases, start, start + edges[-1])


def run_up(weighted: WeightedRows, design: Design) -> Comparison:
    """Step 6: the two washouts' lengths before the washout, against all that is earlier."""
    washout = weighted.model.washout
    if not washout:
        return Comparison(Estimate(reason="There is no washout to look behind."))
    edges = np.array([-NEVER, -1 - 3 * washout, -1 - 3 * washout, -1 - washout])
    (found,) = compare(weighted, Spans(edges, 2.0 * washout, design.has_comparator), design.confidence_level)
    if found.estimate.hr is None:
        return Comparison(Estimate(reason="Too few events lie further back than three washouts before the start."))
    return found


def change_before_start(weighted: WeightedRows, main: Spans, design: Design) -> Comparison:
    """The last gaps before the start against the main prior days, with weights that do not match on recent events."""
    days = min(weighted.model.gaps, _GAPS_OF_THE_CHANGE) * weighted.model.gap_days
    spans = Spans(np.array([*main.edges[:2], -1 - days, -1]), float(days), True)
    try:
        (found,) = compare(without_event_terms(weighted), spans, design.confidence_level)
    except NoEstimateError as error:
        return Comparison(Estimate(reason=str(error)))
    if found.estimate.hr is None:
        return Comparison(Estimate(reason="There are too few events just before the start, or earlier, to compare."))
    return found


def compare(
    weighted: WeightedRows, spans: Spans, level: float, *, by_horizon: bool = False, amounts: Floats | None = None
) -> list[Comparison]:
    """With `by_horizon`, on the first bin, the first two, and so on. The last is always on all the bins.

    With `amounts`, each event counts as its amount over their mean, so that the pools mean the same.
    """
    days, sets, rows = weighted.model.days, weighted.model.sets, weighted.rows
    bins, strata = len(spans.edges) - 3, int(days.stratum.max()) + 1
    each_event = np.ones(len(days.histories.event_day)) if amounts is None else amounts / amounts.mean()
    so_far = np.concatenate([[0], np.cumsum(each_event)])

    def count(group: Ints, groups: int, factors: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        sums, prior_events = np.zeros((groups, 5, bins)), np.zeros(groups)
        errors, of_cases = np.zeros((len(factors), len(rows))), np.zeros((len(factors), len(days)))
        layout = (days.histories, so_far, sets.day, sets.is_case, rows.offsets, rows.day, weighted.weight, spans)
        _count(*layout, group, factors, sums, prior_events, errors, of_cases)
        return sums, prior_events, errors, of_cases

    of_strata, prior_events, _, _ = count(days.stratum, strata, np.empty((0, 0, 0, 0)))
    own_pool = prior_events >= _EVENTS_FOR_OWN_POOL
    pool = np.where(own_pool, np.cumsum(own_pool), 0)
    sums = np.zeros((pool.max() + 1, 5, bins))
    np.add.at(sums, pool, of_strata)

    solved = [_solve(sums, last) for last in (range(1, bins + 1) if by_horizon else [bins])]
    factors = np.array([each.factors for each in solved if isinstance(each, _Solution)])
    if len(factors):
        errors = zip(*count(pool[days.stratum], len(sums), factors)[2:], strict=True)
    comparisons = []
    for each in solved:
        if isinstance(each, str):
            comparisons.append(Comparison(Estimate(reason=each)))
            continue
        as_comparator, extra_as_case = next(errors)
        weighted.residualise(as_comparator)
        influence = np.empty(len(days))
        layout = (rows.offsets, rows.risk_set, sets.cases, sets.is_case, weighted.weight)
        _sum_influence(*layout, as_comparator, extra_as_case, influence)
        influence /= each.expected
        comparisons.append(Comparison(student_estimate(math.log(each.hr), influence, level), influence))
    return comparisons


@dataclass(frozen=True)
class _Solution:
    hr: float  # ψ
    expected: float  # D
    factors: Floats  # Pools × 5 × bins: what A⁰, A¹ and B count for in e′, and A and B in a case's e


def _solve(sums: Floats, bins: int) -> _Solution | str:
    """Step 4, on the first `bins` bins."""
    off, on, prior, cases_post, cases_prior = sums.transpose(1, 0, 2)
    used = (prior > 0) & (np.arange(prior.shape[1]) < bins)
    prior = np.where(used, prior, np.inf)
    scale = cases_prior / prior  # f
    expected = float((scale * off).sum())
    if not scale.any():
        return "The treated have no events on their prior days."
    if not cases_post[used].any():
        return "The treated have no events on their post days."
    observed = float((cases_post * used - scale * on).sum())
    # Where the treated are their own comparators, rounding alone can leave a positive difference.
    if expected <= 0 or observed <= 1e-12 * cases_post.sum() or not 1e-9 < observed / expected < 1e9:
        return "The comparators have too few events off treatment to give a hazard ratio."
    hr = observed / expected
    change = (off + on / hr) / prior  # ρ
    return _Solution(hr, expected, np.stack([scale, scale / hr, -scale * change, used / hr, -change], axis=1))


@kernel
def _count(
    histories: DayHistories,
    so_far: Floats,
    set_day: Ints,
    is_case: Flags,
    offsets: Ints,
    row_day: SetNumbers,
    weight: Floats,
    spans: Spans,
    group: Ints,
    factors: Floats,
    sums: Floats,
    prior_events: Floats,
    errors: Floats,
    of_cases: Floats,
) -> None:
    """Step 3. With no `factors`, add the counts to their group's sums. With them, give e′, and each case's e − e′."""
    edges, event_day = spans.edges, histories.event_day
    # For each edge: the patient's next event, next pause, days in the pauses before that one, and day.
    event, pause, paused, day = np.empty((4, len(edges)), dtype=np.int64)
    at_risk = np.empty(len(edges))
    for patient in range(len(group)):
        untreated_end, events_end = histories.event_offsets[patient], histories.event_offsets[patient + 1]
        if untreated_end == events_end:
            continue
        event[:], pause[:], paused[:] = untreated_end, histories.pause_offsets[patient], 0
        while untreated_end < events_end and event_day[untreated_end] <= histories.start[patient]:
            untreated_end += 1
        entry, exit_, own = histories.entry[patient], histories.exit[patient], group[patient]
        pauses_end = histories.pause_offsets[patient + 1]
        for row in range(offsets[patient], offsets[patient + 1]):
            for edge in range(len(edges)):
                day[edge] = now = min(max(set_day[row_day[row]] + edges[edge], entry), exit_)
                while event[edge] < events_end and event_day[event[edge]] <= now:
                    event[edge] += 1
                while pause[edge] < pauses_end and histories.pause_end[pause[edge]] <= now:
                    paused[edge] += histories.pause_end[pause[edge]] - histories.pause_begin[pause[edge]]
                    pause[edge] += 1
                if pause[edge] < pauses_end:
                    now = min(now, histories.pause_begin[pause[edge]])
                at_risk[edge] = now - paused[edge] - entry
            m = so_far[event[1]] - so_far[event[0]]
            if not m and event[-1] == event[2]:
                continue
            v, q = weight[row], 1 / (day[1] - day[0] + spans.usual_post_days)
            case = is_case[patient] and row == offsets[patient + 1] - 1
            prior_events[own] += v * m
            for k in range(len(edges) - 3):
                first, end, each = event[k + 2], event[k + 3], q * (at_risk[1] - at_risk[0])
                split = min(max(untreated_end, first), end)
                if spans.cases_are_on:
                    split = first if case else end
                off, on = each * (so_far[split] - so_far[first]), each * (so_far[end] - so_far[split])
                prior = q * m * (at_risk[k + 3] - at_risk[k + 2])
                if not len(factors):
                    sums[own, _OFF, k] += v * off
                    sums[own, _ON, k] += v * on
                    sums[own, _PRIOR, k] += v * prior
                    if case:
                        sums[own, _CASES_POST, k] += off + on
                        sums[own, _CASES_PRIOR, k] += prior
                for h in range(len(factors)):
                    error = factors[h, own, _OFF, k] * off + factors[h, own, _ON, k] * on
                    error += factors[h, own, _PRIOR, k] * prior
                    errors[h, row] += error
                    if case:
                        of_cases[h, patient] += factors[h, own, _CASES_POST, k] * (off + on) - error
                        of_cases[h, patient] += factors[h, own, _CASES_PRIOR, k] * prior


@kernel
def _sum_influence(
    offsets: Ints,
    risk_set: SetNumbers,
    cases: Ints,
    is_case: Flags,
    weight: Floats,
    residual: Floats,
    extra_as_case: Floats,
    influence: Floats,
) -> None:
    """U of step 5, from each row's e′ − ê."""
    for patient in range(len(influence)):
        total = 0.0
        for row in range(offsets[patient], offsets[patient + 1]):
            part = -weight[row] * residual[row]
            if is_case[patient] and row == offsets[patient + 1] - 1:
                part += residual[row] + extra_as_case[patient]
            total += part / math.sqrt(max(1 - weight[row] / cases[risk_set[row]], 0.01))
        influence[patient] = total
