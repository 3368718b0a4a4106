"""Hazard ratios in rows: by method, and by time since the start."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perr.reporting.plots.canvas import (
    BLUE,
    INK,
    MUTED,
    NO_WITHIN_PATIENT,
    SMALL_TYPE,
    WASH,
    WIDTH,
    NothingToDrawError,
    panel,
    sheet,
)
from perr.reporting.plots.ratio_scale import RatioScale
from perr.reporting.view import View
from perr.result import Estimate
from perr.result.wording import interval, ratio

_ROW, _LEFT, _RIGHT = 0.46, 1.8, 1.3


@dataclass(frozen=True)
class _Row:
    name: str
    gloss: str
    estimate: Estimate
    shaded: bool
    marker: str = "o"


def draw_forest(view: View) -> Figure:
    main = [answer.estimator for answer in view.answers]
    rows = [
        _Row(line.name, line.gloss, line.perr, line.key in main, "D" if line.key == main[0] else "o")
        for line in view.estimators.values()
    ]
    if all(row.estimate.hr is None for row in rows):
        raise NothingToDrawError("No method could estimate the effect.")
    return _draw_rows(view, rows)


def draw_horizons(view: View) -> Figure:
    horizons = view.within_patient.by_horizon if view.within_patient else []
    if all(each.hr is None for each in horizons):
        raise NothingToDrawError(NO_WITHIN_PATIENT)
    rows = [_Row(view.duration(each.horizon), "from the start", each, shaded=each is horizons[-1]) for each in horizons]
    return _draw_rows(view, rows)


def _draw_rows(view: View, rows: list[_Row]) -> Figure:
    figure = sheet(len(rows) * _ROW + 0.62)
    axes = panel(figure, left=_LEFT, right=_RIGHT, top=0.08, height=len(rows) * _ROW)
    scale = ratio_axis(axes, [row.estimate for row in rows], view.confidence)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    beside = axes.get_yaxis_transform()
    inch = 1 / (WIDTH - _LEFT - _RIGHT)
    left, right = -(_LEFT - 0.08) * inch, 1 + (_RIGHT - 0.08) * inch
    for y, row in enumerate(rows):
        if row.shaded:
            axes.axhspan(y - 0.48, y + 0.48, -_LEFT * inch, 1 + _RIGHT * inch, color=WASH, lw=0, clip_on=False)
        hr = row.estimate.hr
        value = ("not estimable", "") if hr is None else (ratio(hr), interval(row.estimate) or "no interval")
        for x, side, (main, gloss) in ((left, "left", (row.name, row.gloss)), (right, "right", value)):
            axes.text(x, y - 0.04, main, transform=beside, ha=side, weight="bold" if row.shaded else "normal")
            axes.text(x, y + 0.31, gloss, transform=beside, ha=side, color=MUTED, size=SMALL_TYPE)
        draw_estimate(axes, y, row.estimate, scale, BLUE if row.shaded else INK, row.marker)
    return figure


def ratio_axis(axes: Axes, estimates: Sequence[Estimate], confidence: str) -> RatioScale:
    scale = RatioScale(estimates)
    axes.set(xlim=(scale.low, scale.high), yticks=[], xlabel=f"Hazard ratio, with {confidence} interval")
    axes.set_xticks(*scale.ticks())
    axes.spines["left"].set_visible(False)
    axes.axvline(0, color=MUTED, linewidth=0.9)
    return scale


def draw_estimate(axes: Axes, y: float, estimate: Estimate, scale: RatioScale, colour: str, marker: str) -> None:
    if estimate.hr is None:
        return
    if estimate.ci_low is not None and estimate.ci_high is not None:
        ends = scale.place(estimate.ci_low), scale.place(estimate.ci_high)
        axes.plot(ends, [y, y], color=colour, linewidth=1.6)
        for end, edge, arrow in zip(ends, (scale.low, scale.high), "<>", strict=True):
            if end == edge:
                axes.plot(end, y, arrow, color=colour, markersize=5, clip_on=False)
    axes.plot(scale.place(estimate.hr), y, marker, color=colour, markersize=6.5)
