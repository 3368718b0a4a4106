"""What the figures share: size, colours, axes and legends."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Literal

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from perr.reporting.plots.fonts import fitted
from perr.reporting.view import View
from perr.result.wording import GROUPS, Group, setting

# Narrow enough that the type stays readable when a phone shrinks the figure.
WIDTH = 5.4
SMALL_TYPE = 9
INK, MUTED, RULE, WASH = "#1d2733", "#566170", "#c9d0d8", "#e3eef6"
# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PINK, SKY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"
GROUP_COLOURS = {"treated": BLUE, "control": VERMILION}
LineStyle = Literal["", "-", "--", ":"]
GROUP_LINES: dict[str, LineStyle] = {"treated": "-", "control": "--"}

MASKED = "This figure is masked: it would show a very small number of patients or events."
NOBODY_MATCHED = "Nobody could be matched, so there are no matched groups to draw."
NO_WITHIN_PATIENT = "This figure comes with the within-patient estimate, and this result has none."


class NothingToDrawError(Exception):
    """Says why a figure is empty, in words for the reader."""


def sheet(height: float, width: float = WIDTH) -> Figure:
    return Figure(figsize=(width, height))


def panel(figure: Figure, *, left: float, right: float, top: float, height: float) -> Axes:
    """Axes placed in inches from the figure's edges. A layout engine would double the drawing time."""
    full, width = figure.get_figheight(), figure.get_figwidth()
    return figure.add_axes((left / width, 1 - (top + height) / full, 1 - (left + right) / width, height / full))


def placeholder(message: str) -> Figure:
    """The image that stands for a figure with nothing to show."""
    figure = sheet(1.2)
    figure.text(0.5, 0.5, textwrap.fill(message, 58), ha="center", va="center", color=MUTED, linespacing=1.5)
    return figure


def key(label: str, colour: str, marker: str = "", line: LineStyle = "", *, hollow: bool = False) -> Line2D:
    face = "white" if hollow else colour
    return Line2D([], [], label=label, color=colour, marker=marker, linestyle=line, markerfacecolor=face)


def group_keys(names: Mapping[Group, str]) -> list[Line2D]:
    return [
        key(fitted(names[group], SMALL_TYPE, 1.6), GROUP_COLOURS[group], line=GROUP_LINES[group]) for group in GROUPS
    ]


def matched_group_keys(view: View) -> list[Line2D]:
    names = view.group_names
    return group_keys(names | {"control": names["control"] + ", weighted" * view.weighted})


def legend(figure: Figure, keys: Sequence[Artist], columns: int = 3) -> None:
    figure.legend(handles=keys, loc="upper center", ncols=min(columns, len(keys)), borderaxespad=0.1)


def tick_text(value: float, _position: int | None = None) -> str:
    return setting(float(f"{value:.4g}")) if value == 0 or 1e-4 <= abs(value) < 1e6 else f"{value:.3g}"


def plain_ticks(axes: Axes, *, x: int | None = None, y: int | None = None) -> None:
    """At most so many intervals on each axis, written in full, with no offset in a corner."""
    for axis, most in ((axes.xaxis, x), (axes.yaxis, y)):
        if most is not None:
            axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(tick_text))
