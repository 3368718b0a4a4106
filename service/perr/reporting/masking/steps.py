"""Counts in bins of time, merged into the steps of a curve of which none is small."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from perr.reporting.masking.counts import Mask
from perr.result.wording import Period


@dataclass(frozen=True)
class RateStep:
    start: float
    end: float
    rate: float


def merge_runs(counts: Sequence[float], mask: Mask) -> list[range]:
    """Split the positions, in order, into runs with no small total. There are none if the whole is small."""
    if mask.small(sum(counts)):
        return []
    cuts = [0]
    for stop in range(1, len(counts) + 1):
        if not mask.small(sum(counts[cuts[-1] : stop]), sum(counts[stop:])):
            cuts.append(stop)
    return [range(start, stop) for start, stop in pairwise(cuts)]


@dataclass(frozen=True)
class Bins:
    """The `counts` decide what is merged. A rate is drawn from `events`, which may be weighted."""

    edges: Sequence[float]
    counts: Sequence[float]
    events: Sequence[float]
    person_time: Sequence[float]

    def steps(self, period: Period, per: float, mask: Mask, totals: Sequence[int] = ()) -> list[RateStep]:
        """On one side of 0. `totals` are counts shown elsewhere, from which the drawn ones could be taken."""
        # Outwards from 0, so that the bins next to it stay the finest.
        bins = [k for k in range(len(self.counts)) if (self.edges[k] < 0) == (period == "prior")]
        bins = [k for k in (bins[::-1] if period == "prior" else bins) if self.person_time[k] > 0]
        runs = [bins[run.start : run.stop] for run in merge_runs([self.counts[k] for k in bins], mask)]
        while runs and mask.small(*(total - sum(self.counts[k] for run in runs for k in run) for total in totals)):
            runs.pop()
        return [
            RateStep(
                start=self.edges[min(run)],
                end=self.edges[max(run) + 1],
                rate=sum(self.events[k] for k in run) / sum(self.person_time[k] for k in run) * per,
            )
            for run in sorted(runs)
        ]
