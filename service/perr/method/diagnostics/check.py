"""A check: its measurement, its thresholds, its wording and the kind of its value, in one record."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from perr.cohort.model import Cohort
from perr.design import Approach, Design
from perr.method.diagnostics.thresholds import Bound, Measurement, Threshold
from perr.method.strategy import PaperFit
from perr.method.timeline import Timeline
from perr.method.within_patient.fit import WithinPatientFit
from perr.result import Balance, Deaths, Diagnostic, Notice, Placebo, Status

# What a value could give away. The report withholds a value whose kind it has no rule for.
ValueKind = Literal[
    "ratio",
    "tally",
    "cell_events",
    "matched_treated",
    "share_unmatched",
    "share_of_sets",
    "imbalance",
    "share_of_events",
    "share_of_draws",
    "share_left_out",
    "starters",
    "starters_events",
    "weighted_imbalance",
    "steps",
]

PAPER: tuple[Approach, ...] = ("paper",)
WITHIN_PATIENT: tuple[Approach, ...] = ("within_patient",)
BOTH = PAPER + WITHIN_PATIENT
SKIPPED = "The design skips the within-patient estimator."
# A check of both estimates says in its own advice what to believe.
_WHICH_TO_BELIEVE = {
    PAPER: "Believe the within-patient estimate instead, where it passes.",
    WITHIN_PATIENT: "Believe the paper's estimate instead, where it passes.",
    BOTH: "",
}


@dataclass(frozen=True)
class CheckInputs:
    """What the checks look at."""

    cohort: Cohort
    design: Design
    strategy: PaperFit
    within_patient: WithinPatientFit | None
    placebo: Placebo | None
    balance: Balance
    deaths: Deaths | None
    record_warnings: list[Notice]
    edt_warnings: list[Notice]

    @property
    def timeline(self) -> Timeline:
        return self.strategy.periods.timeline


@dataclass(frozen=True, kw_only=True)
class Check:
    code: str
    title: str
    measure: str
    kind: ValueKind
    applies_to: tuple[Approach, ...] = PAPER
    take: Callable[[CheckInputs], Measurement | str]  # Text says why it is not evaluated.
    warn: tuple[Threshold, ...]  # Any one is enough.
    fail: tuple[Threshold, ...] = ()
    if_passed: str
    advice: str

    @property
    def rule(self) -> str:
        def written(value: float) -> str:
            return f"{value:.0%}" if self.kind.startswith("share") else f"{value:g}"

        levels = {"warns": self.warn, "fails": self.fail}
        text = "; ".join(
            f"{verb} {', or '.join(each.words(written) for each in level)}" for verb, level in levels.items() if level
        )
        return text[0].upper() + text[1:]

    def status(self, found: Measurement) -> Status:
        if any(each.crossed_by(found) for each in self.fail):
            return "fail"
        return "warn" if any(each.crossed_by(found) for each in self.warn) else "pass"

    def grade(self, found: Measurement | str) -> Diagnostic:
        status: Status
        if isinstance(found, str):
            status, message, found = "not_evaluated", found, Measurement(None)
        elif (status := self.status(found)) == "pass":
            message = self.if_passed
        else:
            message = " ".join(filter(None, [self.advice, found.detail, _WHICH_TO_BELIEVE[self.applies_to]]))
        return Diagnostic(
            code=self.code,
            title=self.title,
            status=status,
            measure=self.measure,
            value=found.value,
            threshold=next((each.edge for each in self.warn + self.fail if isinstance(each, Bound)), 0),
            rule=self.rule,
            message=message,
            p=found.p,
            errors=found.errors,
            applies_to=list(self.applies_to),
        )
