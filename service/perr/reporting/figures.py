"""Each figure of the report as an image."""

import io
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal

import matplotlib.style
from matplotlib.figure import Figure

from perr.reporting.captions import describe_figure
from perr.reporting.plots.balance import draw_balance
from perr.reporting.plots.canvas import INK, MUTED, SMALL_TYPE, NothingToDrawError, placeholder
from perr.reporting.plots.first_event import draw_first_event
from perr.reporting.plots.fonts import FONT, add_fallback_fonts
from perr.reporting.plots.forest import draw_forest, draw_horizons
from perr.reporting.plots.gaps import draw_gaps
from perr.reporting.plots.outcomes import draw_negative_controls, draw_outcomes
from perr.reporting.plots.rates import draw_around_start, draw_event_rates, draw_start_rates
from perr.reporting.plots.sensitivity import draw_sensitivity
from perr.reporting.plots.start_model import draw_start_model
from perr.reporting.plots.subgroups import draw_subgroups
from perr.reporting.plots.windows import draw_windows
from perr.reporting.svg import tidy_svg
from perr.reporting.view import View, build_view
from perr.result import Result

PLOTS: dict[str, Callable[[View], Figure]] = {
    "forest": draw_forest,
    "edt": draw_gaps,
    "event-rates": draw_event_rates,
    "first-event": draw_first_event,
    "balance": draw_balance,
    "sensitivity": draw_sensitivity,
    "around-start": draw_around_start,
    "start-model": draw_start_model,
    "start-rates": draw_start_rates,
    "horizons": draw_horizons,
    "subgroups": draw_subgroups,
    "outcomes": draw_outcomes,
    "negative-controls": draw_negative_controls,
    "windows": draw_windows,
}
FIGURES = tuple(PLOTS)

_PNG_DPI = 220
_STYLE = {
    "font.family": FONT,
    "font.size": 10,
    "text.color": INK,
    "text.parse_math": False,  # A covariate may be called "$ paid in $".
    "axes.edgecolor": MUTED,
    "axes.facecolor": "none",
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "legend.fontsize": SMALL_TYPE,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.35,
    "svg.fonttype": "none",
    "xtick.color": MUTED,
    "xtick.labelcolor": INK,
    "xtick.labelsize": SMALL_TYPE,
    "ytick.color": MUTED,
    "ytick.labelcolor": INK,
    "ytick.labelsize": SMALL_TYPE,
}
_drawing = threading.Lock()


@contextmanager
def house_style() -> Iterator[None]:
    """matplotlib's settings and fonts are shared by the process, so one thread draws at a time."""
    with _drawing, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # It would quote a user's text in the log.
        warnings.filterwarnings("ignore", message="Glyph .* missing from font")
        yield


def render_figure(result: Result, name: str, format: Literal["svg", "png"], *, mask_below: int = 5) -> bytes:
    """A figure with nothing to show is an image that says why."""
    if name not in PLOTS or format not in ("svg", "png"):
        raise ValueError(f"The figures are {', '.join(FIGURES)}, each as svg or png.")
    view = build_view(result, mask_below)
    with house_style():
        try:
            figure, description = PLOTS[name](view), describe_figure(view, name)
        except NothingToDrawError as nothing:
            figure, description = placeholder(str(nothing)), str(nothing)
        if format == "svg":
            return tidy_svg(_as_svg(figure), name=name, description=description, inline=False).encode()
        add_fallback_fonts(figure)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=_PNG_DPI, metadata={"Software": None, "Description": description})
        return image.getvalue()


def inline_figure(view: View, name: str) -> str:
    """An <svg> element for the page. Raises NothingToDrawError."""
    with house_style():
        drawn = _as_svg(PLOTS[name](view))
    return tidy_svg(drawn, name=name, description=describe_figure(view, name), inline=True)


def draw_once() -> None:
    """matplotlib loads its fonts and its SVG writer on first use."""
    with house_style():
        _as_svg(placeholder("perr"))


def _as_svg(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="svg")
    return image.getvalue()
