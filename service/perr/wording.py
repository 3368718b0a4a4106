"""How numbers, durations and users' text are written, the same way in results, pages and figures."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Literal

from perr.result import Estimate, TimeKind

Group = Literal["treated", "control"]
Period = Literal["prior", "post"]
GROUPS: tuple[Group, ...] = ("treated", "control")
PERIODS: tuple[Period, ...] = ("prior", "post")
GROUP_NAMES = {"treated": "Treated", "control": "Controls"}
PERIOD_NAMES = {"prior": "Prior period", "post": "Post period"}

# Persian and Indic scripts need the joiners. Other invisible characters could reorder the text around them.
_JOINERS = "\u200c\u200d"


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


def time_unit(kind: TimeKind) -> str:
    return "days" if kind == "date" else "time units"


def duration(value: float, kind: TimeKind) -> str:
    unit = time_unit(kind)
    return f"{setting(value)} {unit.removesuffix('s') if value == 1 else unit}"


def rate_unit(kind: TimeKind) -> str:
    return "per person-year" if kind == "date" else "per person and time unit"


def listed(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def sentence(text: str) -> str:
    """A message or a reason as a full sentence."""
    text = text.strip()
    # Greek symbols keep their case.
    start = text[:1].upper() if text[:1].isascii() else text[:1]
    return f"{start}{text[1:]}" + ("" if text.endswith((".", "?", "!")) else ".")
