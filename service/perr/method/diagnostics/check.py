"""A check: its measurement, its thresholds, its wording and the kind of its value, in one record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from string import Template
from typing import Literal

from perr.cohort.model import Cohort
from perr.design import Approach, Design
from perr.method.diagnostics.thresholds import Bound, Measurement, Threshold
from perr.method.event_covariates import is_made_from_events
from perr.method.negative_controls import NegativeControl
from perr.method.strategy import PaperFit
from perr.method.timeline import Timeline
from perr.method.within_patient.fit import WithinPatientFit
from perr.result import Balance, Deaths, Diagnostic, Notice, Placebo, Status
from perr.result.design_fields import design_fields_in
from perr.result.wording import Words, capital, listed, sentence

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
    "share_of_days",
    "share_of_untreated",
    "share_left_out",
    "starters",
    "starters_events",
    "weighted_imbalance",
    "steps",
]

PAPER: tuple[Approach, ...] = ("paper",)
WITHIN_PATIENT: tuple[Approach, ...] = ("within_patient",)
BOTH = PAPER + WITHIN_PATIENT


class Irrelevant(str):
    """Why a check has nothing to look at in this cohort or design. That is no gap in the evidence."""


SKIPPED = "The design skips the within-patient estimator."
NOT_WITH_A_COMPARATOR = Irrelevant("It does not apply with a comparator treatment.")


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
    negative_controls: Sequence[NegativeControl] = ()
    is_main: bool = True  # The placebo test and the longer washouts are for the main outcome alone.

    @property
    def timeline(self) -> Timeline:
        return self.strategy.periods.timeline

    @property
    def words(self) -> Words:
        return Words.of_design(self.design, self.cohort.time_kind)

    @cached_property
    def made_from_events(self) -> Callable[[str], bool]:
        """Whether a covariate seems to count the outcome's events. Each is tested once, and only if asked about."""
        # It holds no `self`: that circle would keep the analysis's arrays until the next full garbage collection.
        return cache(partial(is_made_from_events, self.cohort, self.timeline, self.design))


@dataclass(frozen=True)
class Remedy:
    """Something to try, which a message offers only where it can be done."""

    text: str
    applies: Callable[[CheckInputs], object] = lambda _: True
    fields: tuple[str, ...] = ()  # Those of the design that it changes, if the text does not name them


WINDOWS = ("prior_window", "post_window")
MATCHING = ("matching.exact", "matching.bands")
ADD_PATIENTS = Remedy("add patients")
ADD_OTHERS = Remedy("add $others")
EARLIER_RECORDS = Remedy("extract earlier records")
LONGER_WINDOWS = Remedy(
    "lengthen the windows", lambda inputs: inputs.design.prior_window or inputs.design.post_window, WINDOWS
)
LOOSER_MATCHING = Remedy(
    "match on fewer variables or wider bands",
    lambda inputs: inputs.design.matching.variables and not inputs.design.matching.use_given_sets,
    MATCHING,
)


def worded(template: str, words: Words) -> str:
    """With the study's own names for $treatment, $events, $rate and $others."""
    others = f"patients on {words.comparator}" if words.comparator else "untreated patients"
    names = {"treatment": words.treatment, "events": words.events, "rate": words.rate, "others": others}
    return Template(template).substitute(names | {name.title(): capital(text) for name, text in names.items()})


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
    unless: str = ""  # What excuses a measurement that crosses a threshold
    if_passed: str  # These texts go through `worded`.
    if_excused: str = ""
    advice: str
    fields: tuple[str, ...] = ()  # Those of the design that the advice changes, if it does not name them
    remedies: tuple[Remedy, ...] = ()

    @property
    def rule(self) -> str:
        def written(value: float) -> str:
            return f"{value:.0%}" if self.kind.startswith("share") else f"{value:g}"

        levels = {"warns": self.warn, "fails": self.fail}
        text = "; ".join(
            f"{verb} {', or '.join(each.words(written) for each in level)}" for verb, level in levels.items() if level
        )
        return text[0].upper() + text[1:] + f", unless {self.unless}" * bool(self.unless)

    def status(self, found: Measurement) -> Status:
        if found.excused:
            return "pass"
        if any(each.crossed_by(found) for each in self.fail):
            return "fail"
        return "warn" if any(each.crossed_by(found) for each in self.warn) else "pass"

    def grade(self, inputs: CheckInputs) -> Diagnostic:
        status: Status
        found, words = self.take(inputs), inputs.words
        is_relevant = not isinstance(found, Irrelevant)
        if isinstance(found, str):
            status, message, found = "not_evaluated", str(found), Measurement(None)
        elif (status := self.status(found)) == "pass":
            is_excused = self.status(replace(found, excused=False)) != "pass"
            message = worded(self.if_excused if is_excused else self.if_passed, words)
        else:
            remedies = listed([each.text for each in self.remedies if each.applies(inputs)], "or")
            parts = [worded(self.advice, words), found.detail, remedies and worded(sentence(remedies), words)]
            message = " ".join(filter(None, parts))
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
            relevant=is_relevant,
            fields=self._advised_fields(inputs, found.detail) if status in ("warn", "fail") else [],
        )

    def _advised_fields(self, inputs: CheckInputs, detail: str) -> list[str]:
        fields = [*design_fields_in(self.advice), *self.fields]
        # A detail may quote a covariate that is called `amount`, say.
        fields += [name for name in design_fields_in(detail) if name not in inputs.cohort.covariates]
        for remedy in self.remedies:
            if remedy.applies(inputs):
                fields += [*design_fields_in(remedy.text), *remedy.fields]
        return list(dict.fromkeys(fields))
