"""Steps 4 to 6: the starters' own change from prior to post, over that of their weighted comparators."""

import math
from dataclasses import dataclass

import numpy as np

from perr.arrays import Floats, Ints
from perr.design import Design
from perr.method.fit.wald import student_estimate
from perr.method.within_patient.counts import Counts, Spans
from perr.method.within_patient.day_grid import NEVER, NoEstimateError
from perr.method.within_patient.start_model import WeightedRows, without_event_terms
from perr.result import Estimate

_EVENTS_FOR_OWN_POOL = 50
_GAPS_OF_THE_CHANGE = 2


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
    counts, stratum = Counts(weighted, spans, amounts), weighted.model.days.stratum
    of_strata, prior_events = counts.sums()
    own_pool = prior_events >= _EVENTS_FOR_OWN_POOL
    pool = np.where(own_pool, np.cumsum(own_pool), 0)
    sums = np.zeros((pool.max() + 1, *of_strata.shape[1:]))
    np.add.at(sums, pool, of_strata)

    bins = len(spans.edges) - 3
    solved = [_solve(sums, last) for last in (range(1, bins + 1) if by_horizon else [bins])]
    factors = [each.factors for each in solved if isinstance(each, _Solution)]
    influences = iter(counts.influences(pool[stratum], np.stack(factors, axis=1)) if factors else ())
    comparisons = []
    for each in solved:
        if isinstance(each, str):
            comparisons.append(Comparison(Estimate(reason=each)))
        else:
            influence = next(influences) / each.expected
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
