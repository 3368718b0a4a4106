"""How a long computation tells its caller where it is. The caller may raise to stop it."""

from collections.abc import Callable
from itertools import accumulate

Progress = Callable[[str, float], None]
StageProgress = Callable[[float], None]


def silent(*_: object) -> None:
    """For callers who do not want to know."""


def part_of(progress: StageProgress, first: float, end: float, parts: float) -> StageProgress:
    """For work that takes up parts `first` to `end` of a stage."""
    return lambda fraction: progress((first + fraction * (end - first)) / parts)


class Stages:
    """Turns progress within named stages, which run in the order of `costs`, into one fraction."""

    def __init__(self, costs: dict[str, float], report: Progress) -> None:
        total = sum(costs.values())
        self._share = {stage: cost / total for stage, cost in costs.items()}
        self._start = dict(zip(costs, accumulate(self._share.values(), initial=0.0), strict=False))
        self._report = report

    def begin(self, stage: str) -> StageProgress:
        def within(fraction: float) -> None:
            self._report(stage, self._start[stage] + fraction * self._share[stage])

        within(0)
        return within
