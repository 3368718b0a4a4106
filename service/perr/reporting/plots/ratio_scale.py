"""A logarithmic axis for hazard ratios."""

import math
from collections.abc import Sequence
from itertools import pairwise

from perr.reporting.plots.canvas import tick_text
from perr.result import Estimate

# From fine to coarse, each with the widest ratio that it serves.
_TICKS = (
    (2, (0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.4, 1.6, 1.8, 2)),
    (2.2, (0.5, 0.6, 0.8, 1, 1.25, 1.5, 2)),
    (5, (0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 3, 4)),
    (20, (0.1, 0.25, 0.5, 1, 2, 4, 10)),
    (200, (0.01, 0.05, 0.2, 1, 5, 20, 100)),
)
_LONGEST_ARM = 2.5


class RatioScale:
    """Positions are logs. One wild interval is cut at the edge, so that it does not squash the rest."""

    def __init__(self, estimates: Sequence[Estimate]) -> None:
        points = [0.0, *(math.log(estimate.hr) for estimate in estimates if estimate.hr)]
        ends = [math.log(end) for estimate in estimates for end in (estimate.ci_low, estimate.ci_high) if end]
        low = max(min(points + ends), min(points) - _LONGEST_ARM)
        high = min(max(points + ends), max(points) + _LONGEST_ARM)
        margin = max(0.06 * (high - low), 0.11)
        self.low, self.high = low - margin, high + margin

    def place(self, value: float) -> float:
        return min(max(math.log(value) if value > 0 else -math.inf, self.low), self.high)

    def ticks(self) -> tuple[list[float], list[str]]:
        """The finest ticks whose labels stay apart."""
        span, reach = self.high - self.low, max(self.high, -self.low)
        decades = math.ceil(span / math.log(10) / 3)
        choices = [ticks for widest, ticks in _TICKS if reach <= math.log(widest)]
        for choice in (*choices, tuple(10.0 ** (decades * power) for power in range(-3, 4))):
            values = [value for value in choice if self.low <= math.log(value) <= self.high]
            places = [math.log(value) for value in values]
            if all(after - before > span / 7.5 for before, after in pairwise(places)):
                break
        return places, [tick_text(value) for value in values]
