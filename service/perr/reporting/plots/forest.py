"""The estimators side by side."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perr.reporting.plots.canvas import BLUE, INK, MUTED, SMALL_TYPE, WASH, WIDTH, NothingToDrawError, panel, sheet
from perr.reporting.plots.ratio_scale import RatioScale
from perr.reporting.view import View
from perr.result import Estimate
from perr.wording import interval, ratio

_ROW, _LEFT, _RIGHT = 0.46, 1.7, 1.3


def draw_forest(view: View) -> Figure:
    rows = list(view.estimators.values())
    if all(row.perr.hr is None for row in rows):
        raise NothingToDrawError("No method could estimate the effect of treatment.")
    figure = sheet(len(rows) * _ROW + 0.62)
    axes = panel(figure, left=_LEFT, right=_RIGHT, top=0.08, height=len(rows) * _ROW)
    scale = RatioScale([row.perr for row in rows])
    axes.set(xlim=(scale.low, scale.high), ylim=(len(rows) - 0.5, -0.5), yticks=[])
    axes.set_xticks(*scale.ticks())
    axes.spines["left"].set_visible(False)
    axes.axvline(0, color=MUTED, linewidth=0.9)
    axes.set_xlabel(f"Hazard ratio, with {view.confidence} interval")

    beside = axes.get_yaxis_transform()
    inch = 1 / (WIDTH - _LEFT - _RIGHT)
    left, right = -(_LEFT - 0.08) * inch, 1 + (_RIGHT - 0.08) * inch
    for y, row in enumerate(rows):
        chosen = row.key == view.headline.estimator
        if chosen:
            axes.axhspan(y - 0.5, y + 0.5, -_LEFT * inch, 1 + _RIGHT * inch, color=WASH, lw=0, clip_on=False)
        hr = row.perr.hr
        value = ("not estimable", "") if hr is None else (ratio(hr), interval(row.perr) or "no interval")
        for x, side, (main, gloss) in ((left, "left", (row.name, row.gloss)), (right, "right", value)):
            weight = "bold" if chosen else "normal"
            axes.text(x, y - 0.04, main, transform=beside, ha=side, weight=weight)
            axes.text(x, y + 0.31, gloss, transform=beside, ha=side, color=MUTED, size=SMALL_TYPE)
        _draw_estimate(axes, y, row.perr, scale, BLUE if chosen else INK, "D" if chosen else "o")
    return figure


def _draw_estimate(axes: Axes, y: int, estimate: Estimate, scale: RatioScale, colour: str, marker: str) -> None:
    if estimate.hr is None:
        return
    if estimate.ci_low is not None and estimate.ci_high is not None:
        ends = scale.place(estimate.ci_low), scale.place(estimate.ci_high)
        axes.plot(ends, [y, y], color=colour, linewidth=1.6)
        for end, edge, arrow in zip(ends, (scale.low, scale.high), "<>", strict=True):
            if end == edge:
                axes.plot(end, y, arrow, color=colour, markersize=5, clip_on=False)
    axes.plot(scale.place(estimate.hr), y, marker, color=colour, markersize=6.5)
