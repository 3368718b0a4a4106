"""A check: its measurement, its thresholds, its wording and the kind of its value, in one record."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from perr.design import Design
from perr.method.diagnostics.thresholds import Bound, Measurement, Threshold
from perr.method.strategy import Strategy
from perr.result import Balance, Diagnostic, Estimates, Notice, Status

# What a value could give away. The report withholds a value whose kind it has no rule for.
ValueKind = Literal["ratio", "tally", "cell_events", "matched_treated", "share_unmatched", "share_of_sets", "imbalance"]


@dataclass(frozen=True)
class Evidence:
    """What the checks look at."""

    design: Design
    strategy: Strategy
    estimates: Estimates
    balance: Balance
    edt_warnings: list[Notice]


@dataclass(frozen=True, kw_only=True)
class Check:
    code: str
    title: str
    measure: str
    kind: ValueKind
    take: Callable[[Evidence], Measurement | str]  # Text says why it is not evaluated.
    warn: tuple[Threshold, ...]  # Any one is enough.
    fail: tuple[Threshold, ...] = ()
    if_passed: str
    advice: str

    @property
    def rule(self) -> str:
        def written(value: float) -> str:
            return f"{value:.0%}" if self.kind.startswith("share") else f"{value:g}"

        levels = {"Warns": self.warn, "fails": self.fail}
        return ", ".join(
            f"{verb} {' or '.join(each.words(written) for each in level)}" for verb, level in levels.items() if level
        )

    def status(self, found: Measurement) -> Status:
        if any(each.crossed_by(found) for each in self.fail):
            return "fail"
        return "warn" if any(each.crossed_by(found) for each in self.warn) else "pass"

    def grade(self, found: Measurement | str) -> Diagnostic:
        status = "not_evaluated" if isinstance(found, str) else self.status(found)
        return Diagnostic(
            code=self.code,
            title=self.title,
            status=status,
            measure=self.measure,
            value=None if isinstance(found, str) else found.value,
            threshold=next((each.edge for each in self.warn if isinstance(each, Bound)), 0),
            rule=self.rule,
            message=found if isinstance(found, str) else self.if_passed if status == "pass" else self.advice,
        )
