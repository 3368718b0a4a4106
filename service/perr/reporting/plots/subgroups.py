"""Both estimates in each level of the subgroups."""

from matplotlib.figure import Figure

from perr.reporting.masking.subgroups import LevelLine
from perr.reporting.plots.canvas import (
    BLUE,
    SMALL_TYPE,
    VERMILION,
    WASH,
    WIDTH,
    NothingToDrawError,
    key,
    legend,
    panel,
    sheet,
)
from perr.reporting.plots.fonts import fitted
from perr.reporting.plots.forest import draw_estimate, ratio_axis
from perr.reporting.view import View
from perr.result import Estimate
from perr.result.wording import with_interval

_MOST_LEVELS = 30
_LINE, _LEFT, _RIGHT = 0.18, 1.45, 1.6
_STYLES = {"paper": ("Published PERR method", VERMILION, "s"), "within_patient": ("Within-patient method", BLUE, "o")}


def draw_subgroups(view: View) -> Figure:
    if not view.subgroups:
        raise NothingToDrawError("No subgroups were analysed. Name covariates in the design’s subgroups to get them.")
    estimated = [
        (each, level)
        for each in view.subgroups
        for level in each.levels
        if any(estimate.hr is not None for estimate in _estimates(view, level))
    ]
    if not estimated:
        raise NothingToDrawError("Every level is too small to estimate.")
    rows = estimated[:_MOST_LEVELS]
    per_level = len(view.answers)
    headings = len({each.covariate for each, _ in rows})
    lines = len(rows) * (per_level + 0.5) + headings * 1.4
    note = f"the first {len(rows)} of {len(estimated):,} levels" * (len(rows) < len(estimated))
    styles = [_STYLES[answer.approach] for answer in view.answers]
    figure = sheet(lines * _LINE + 0.9 + 0.2 * bool(note))
    axes = panel(figure, left=_LEFT, right=_RIGHT, top=0.35, height=lines * _LINE)
    scale = ratio_axis(
        axes, [estimate for _, level in rows for estimate in _estimates(view, level)], view.confidence, note=note
    )
    axes.set_ylim(lines, 0)
    inch = 1 / (WIDTH - _LEFT - _RIGHT)
    left, right = -(_LEFT - 0.08) * inch, 1 + (_RIGHT - 0.08) * inch

    def write(x: float, y: float, text: str, side: str = "left", weight: str = "normal") -> None:
        axes.text(
            x, y, text, transform=axes.get_yaxis_transform(), ha=side, va="center", size=SMALL_TYPE, weight=weight
        )

    y, heading = 0.0, None
    for each, level in rows:
        if each is not heading:
            axes.axhspan(y, y + 1.2, -_LEFT * inch, 1 + _RIGHT * inch, color=WASH, lw=0, clip_on=False, zorder=2.5)
            write(left, y + 0.6, fitted(each.covariate, SMALL_TYPE, WIDTH * 0.8), weight="bold")
            y, heading = y + 1.4, each
        write(left, y + per_level / 2, fitted(level.level, SMALL_TYPE, _LEFT - 0.15))
        for line, (estimate, (_, colour, marker)) in enumerate(zip(_estimates(view, level), styles, strict=True)):
            draw_estimate(axes, y + line + 0.5, estimate, scale, colour, marker)
            write(right, y + line + 0.5, with_interval(estimate), "right")
        y += per_level + 0.5
    legend(figure, [key(*style, line="-") for style in styles])
    return figure


def _estimates(view: View, level: LevelLine) -> list[Estimate]:
    return [getattr(level, answer.approach) for answer in view.answers]
