"""How numbers, durations and users' text are written, the same way in results, pages and figures."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

from perr.design import DAYS_IN, Design
from perr.result import Estimate, EventsAvoided, Horizon, Result, Saving, SignalSpan, TimeKind

Group = Literal["treated", "control"]
Period = Literal["prior", "post"]
GROUPS: tuple[Group, ...] = ("treated", "control")
PERIODS: tuple[Period, ...] = ("prior", "post")
PERIOD_NAMES: dict[Period, str] = {"prior": "Prior period", "post": "Post period"}

# Persian and Indic scripts need the joiners. Other invisible characters could reorder the text around them.
_JOINERS = "\u200c\u200d"
_SMALLEST_P = 0.0001  # No rule asks for less.


def plain(text: str, longest: int = 200) -> str:
    """A user's text on one line, with nothing in it that is invisible or illegal in XML."""
    visible = "".join(
        "\ufffd" if unicodedata.category(char) in ("Cc", "Cf", "Cs", "Cn") and char not in _JOINERS else char
        for char in " ".join(text.split())
    )
    if len(visible) <= longest:
        return visible
    # The end is kept, as long names often differ only there.
    tail = longest // 4
    return f"{visible[: longest - tail - 1]}…{visible[-tail:]}"


def _with_minus(text: str) -> str:
    return text.replace("-", "−")


def number(value: float, digits: int = 3) -> str:
    """A measurement, to `digits` significant digits or the nearest whole number."""
    if value == 0:
        return "0"
    if not 1e-6 <= abs(value) < 1e12:
        return _with_minus(f"{value:.{digits - 1}e}")
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}")))))
    return _with_minus(f"{value:,.{decimals}f}")


def setting(value: float) -> str:
    """A value that the user chose, without rounding noise or trailing zeros."""
    return _with_minus(f"{value + 0.0:,.8g}")


def fixed(value: float, decimals: int = 2) -> str:
    return _with_minus(f"{round(value, decimals) + 0.0:,.{decimals}f}")


def ratio(value: float) -> str:
    return number(value, 2) if value < 0.1 or value >= 100 else f"{value:.2f}"


def change(hr: float) -> str:
    """What a hazard ratio does to a rate."""
    if hr >= 1.995:
        return f"{hr:,.1f} times as high"
    size = abs(hr - 1) * 100
    amount = "less than 1%" if size < 0.5 else "more than 99%" if hr < 0.005 else f"{size:.0f}%"
    return f"{amount} {'lower' if hr < 1 else 'higher'}"


def percent(share: float) -> str:
    """Whole percents. Only none and all are written as 0% and 100%."""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share * 100:,.0f}%"


def level(share: float) -> str:
    """A confidence or significance level, such as 97.5%."""
    return f"{setting(share * 100)}%"


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def interval(estimate: Estimate, between: str = " to ") -> str | None:
    if estimate.ci_low is None or estimate.ci_high is None:
        return None
    return f"{_bound(estimate.ci_low)}{between}{_bound(estimate.ci_high)}"


def _bound(value: float) -> str:
    # An interval that just misses or just covers 1 must not seem to end there.
    text = ratio(value)
    return f"{value:.3f}" if text == "1.00" and f"{value:.3f}" != "1.000" else text


def with_interval(estimate: Estimate, between: str = " to ") -> str:
    if estimate.hr is None:
        return "not estimable"
    return f"{ratio(estimate.hr)} ({interval(estimate, between) or 'no interval'})"


def sureness(p: float | None, errors: float | None) -> str:
    """What a check's rule asks for beside its value."""
    parts = [] if p is None else [f"p < {_SMALLEST_P:g}" if p < _SMALLEST_P else f"p = {number(p, 2)}"]
    return "; ".join(parts + ([] if errors is None else [f"{fixed(errors)} standard errors"]))


@dataclass(frozen=True)
class Words:
    """What a study calls its treatment, its events and its unit of time."""

    treatment: str
    comparator: str | None  # The other treatment, where the comparison is with one
    events: str
    rate: str
    unit: str
    year: float | None  # In that unit, if it is known

    @classmethod
    def of(cls, result: Result) -> Self:
        return cls.of_design(result.provenance.design, result.cohort.time_kind)

    @classmethod
    def of_design(cls, design: Design, time_kind: TimeKind) -> Self:
        unit = "days" if time_kind == "date" else design.time_unit
        events = plain(design.outcome_name or stream_in_words(design.outcome or "events"))
        return cls(
            treatment=plain(design.treatment_name or "treatment"),
            comparator=plain(design.comparator_name or "the comparator treatment") if design.has_comparator else None,
            events=events,
            rate=f"rate of {events}" if events != "events" else "event rate",
            unit=unit or "time units",
            year=DAYS_IN["years"] / DAYS_IN[unit] if unit else None,
        )

    @property
    def against(self) -> str:
        """What follows a statement about the treatment, where the comparison is with another."""
        return f", against {self.comparator}" if self.comparator else ""

    def duration(self, value: float) -> str:
        return f"{length(value)} {self.unit.removesuffix('s') if length(value) == '1' else self.unit}"

    def about(self, value: float) -> str:
        """A measured duration."""
        return self.duration(round(value) if value >= 10 else float(_rounded(value)))

    @property
    def rate_unit(self) -> str:
        return "per person-year" if self.year else "per person and time unit"

    @property
    def rate_time(self) -> float:
        """The person-time that a rate is given per."""
        return self.year or 1.0


def stream_in_words(name: str) -> str:
    return plain(name.replace("_", " "))


def length(value: float) -> str:
    """A duration. Ten days in weeks are rounded, but a user's own 182.625 is not."""
    return setting(value if math.isclose(value, float(f"{value:.6g}"), rel_tol=1e-9) else float(_rounded(value)))


def _rounded(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def listed(items: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def capital(text: str) -> str:
    """Greek symbols, and names such as eGFR, keep their case."""
    return text[0].upper() + text[1:] if text[:1].isascii() and text.partition(" ")[0].islower() else text


def sentence(text: str) -> str:
    """A message or a reason as a full sentence."""
    text = text.strip()
    return capital(text) + ("" if text.endswith((".", "?", "!")) else ".")


def from_to(low: str, high: str) -> str:
    """Two ends of an interval, each a size and a direction. One direction is said once, after the sizes in order."""
    (first, _, way), (second, _, other_way) = low.rpartition(" "), high.rpartition(" ")
    if way != other_way or " " in first + second:
        return f"{low} to {high}"
    return f"{second} to {low}" if way in ("lower", "fewer", "less") else f"{first} to {high}"


def avoided(found: EventsAvoided, events: str, words: Words, confidence: str) -> str:
    """The events avoided or added, and for whom, with the interval."""

    def amount(value: float) -> str:
        return f"{number(abs(value), 2)} {'fewer' if value >= 0 else 'more'}"

    whom = f"for each 100 treated patients over a mean of {words.about(found.mean_follow_up)}"
    if found.ci_low is not None and found.ci_high is not None:
        whom += f" ({confidence} CI: {from_to(amount(found.ci_high), amount(found.ci_low))})"
    return f"{amount(found.per_100_treated)} {events} {whom}"


def saved(found: Saving) -> str:
    """The amount saved or added, with its interval."""

    def amount(value: float) -> str:
        return f"{number(float(f'{abs(value):.3g}'), 2)} {'less' if value >= 0 else 'more'}"

    ends = (
        ""
        if found.ci_low is None or found.ci_high is None
        else f" ({from_to(amount(found.ci_high), amount(found.ci_low))})"
    )
    return f"{amount(found.per_treated)} for each treated patient{ends}"


def signal_span(span: SignalSpan, step: float, words: Words) -> str:
    """When a signal's record came, counted back from a start."""
    if span.start is None:
        return f"{words.duration(-span.end)} or more before"
    if span.end == 0:
        return "at the start"
    return f"{length(-span.end)} to {words.duration(max(-span.start - step, -span.end))} before"


def both_readings(estimate: Estimate, if_change_lasts: Estimate) -> str:
    return (
        f"The within-patient hazard ratio is {with_interval(estimate)} if that change passed, and "
        f"{with_interval(if_change_lasts)} if it lasted."
    )


def effect_over_time(horizons: Sequence[Horizon], words: Words) -> str:
    early, whole = horizons[0], horizons[-1]
    wanes = abs(whole.log_hr or 0) < abs(early.log_hr or 0)
    return (
        f"The effect {'wanes' if wanes else 'grows'}: the hazard ratio is {with_interval(early)} over the first "
        f"{words.duration(early.horizon)}, and {with_interval(whole)} over the whole post period."
    )
