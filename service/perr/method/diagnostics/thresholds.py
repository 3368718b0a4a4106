"""When a check warns or fails, as data. The same data grade a measurement and word the rule."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self


@dataclass(frozen=True)
class Measurement:
    value: float | None
    p: float | None = None
    errors: float | None = None  # How many standard errors the value is from what it should be
    holds: frozenset[str] = frozenset()  # The names of the `Condition`s that are met
    detail: str = ""  # Follows the check's advice
    excused: bool = False  # The check's `unless` holds.

    def saying(self, detail: str) -> Self:
        return replace(self, detail=detail)


@dataclass(frozen=True)
class Bound:
    """Crossed by a value under `low` or over `high`, if that is also as sure as `p` or `errors` ask."""

    low: float | None = None
    high: float | None = None
    p: float | None = None
    errors: float | None = None
    inclusive: bool = False

    @property
    def edge(self) -> float:
        return (self.high if self.low is None or self._is_fold else self.low) or 0

    @property
    def _is_fold(self) -> bool:
        return bool(self.high) and self.low == 1 / (self.high or 1)

    def crossed_by(self, found: Measurement) -> bool:
        if found.value is None:
            return False
        outside = (self.low is not None and found.value < self.low) or (
            self.high is not None and (found.value >= self.high if self.inclusive else found.value > self.high)
        )
        significant = self.p is None or (found.p is not None and found.p < self.p)
        return outside and significant and (self.errors is None or (found.errors or 0) > self.errors)

    def words(self, written: Callable[[float], str]) -> str:
        sides = [f"under {written(self.low)}"] if self.low is not None else []
        if self.high is not None:
            sides.append(f"{'from' if self.inclusive else 'over'} {written(self.high)}")
        text = f"beyond {self.high:g}-fold either way" if self._is_fold else " or ".join(sides)
        text += f" with p < {self.p:g}" if self.p else ""
        return text + (f" and by over {self.errors:g} standard error{'s' * (self.errors != 1)}" if self.errors else "")


def fold(factor: float, *, p: float | None = None, errors: float | None = None) -> Bound:
    """A ratio that is more than `factor` away from 1, in either direction."""
    return Bound(1 / factor, factor, p=p, errors=errors)


@dataclass(frozen=True)
class Condition:
    """A state that no number describes."""

    name: str
    text: str

    def crossed_by(self, found: Measurement) -> bool:
        return self.name in found.holds

    def words(self, _: object) -> str:
        return self.text

    def when(self, met: bool) -> frozenset[str]:
        return frozenset([self.name] if met else [])


Threshold = Bound | Condition
