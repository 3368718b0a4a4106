"""Hazard ratios in rows: by method, and by time since the start."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perr.reporting.estimates import TRUST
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
from perr.reporting.plots.fonts import fitted
from perr.reporting.plots.ratio_scale import RatioScale
from perr.reporting.view import View
from perr.result import Estimate
from perr.result.wording import interval, ratio

_ROW, _LEFT, _RIGHT = 0.42, 2.15, 1.15
_NAMES = {"paper": "Published PERR method", "within_patient": "Within-patient method"}


@dataclass(frozen=True)
class Row:
    name: str
    gloss: str
    estimate: Estimate
    is_main: bool = False
    hollow: bool = False


def draw_forest(view: View) -> Figure:
    rows = [
        Row(
            _NAMES[each.approach],
            "Use this" if each.is_recommended else TRUST[each.status],
            each.estimate,
            is_main=each.is_recommended,
            hollow=each.status == "fail",
        )
        for each in view.answers
    ]
    answered = {each.estimator for each in view.answers}
    steps = [line for line in view.estimators.values() if line.key not in answered]
    rows += [Row(line.name, line.gloss, line.perr, hollow=True) for line in steps]
    if all(row.estimate.hr is None for row in rows):
        raise NothingToDrawError("No method could estimate the effect.")
    return draw_rows(view, rows)


def draw_horizons(view: View) -> Figure:
    horizons = view.within_patient.by_horizon if view.within_patient else []
    if all(each.hr is None for each in horizons):
        raise NothingToDrawError(NO_WITHIN_PATIENT)
    is_main = view.answers[0].is_recommended and view.answers[0].approach == "within_patient"
    failed = view.within_patient_status == "fail"
    rows = [
        Row(view.duration(each.horizon), "from the start", each, is_main and each is horizons[-1], hollow=failed)
        for each in horizons
    ]
    return draw_rows(view, rows)


def draw_rows(view: View, rows: list[Row], measure: str = "Hazard ratio", note: str = "") -> Figure:
    figure = sheet(len(rows) * _ROW + 0.62 + 0.2 * bool(note))
    axes = panel(figure, left=_LEFT, right=_RIGHT, top=0.08, height=len(rows) * _ROW)
    scale = ratio_axis(axes, [row.estimate for row in rows], view.confidence, measure, note)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    beside = axes.get_yaxis_transform()
    inch = 1 / (WIDTH - _LEFT - _RIGHT)
    left, right = -(_LEFT - 0.08) * inch, 1 + (_RIGHT - 0.08) * inch
    for y, row in enumerate(rows):
        if row.is_main:
            axes.axhspan(y - 0.48, y + 0.48, -_LEFT * inch, 1 + _RIGHT * inch, color=WASH, lw=0, clip_on=False)
        hr = row.estimate.hr
        value = ("no estimate", "") if hr is None else (ratio(hr), interval(row.estimate) or "no interval")
        name = fitted(row.name, 11.2 if row.is_main else 10, _LEFT - 0.08), row.gloss  # Bold type is wider.
        for x, side, (main, gloss) in ((left, "left", name), (right, "right", value)):
            axes.text(x, y - 0.04, main, transform=beside, ha=side, weight="bold" if row.is_main else "normal")
            axes.text(x, y + 0.33, gloss, transform=beside, ha=side, color=MUTED, size=SMALL_TYPE)
        colour = BLUE if row.is_main else MUTED if row.hollow else INK
        draw_estimate(axes, y, row.estimate, scale, colour, "D" if row.is_main else "o", hollow=row.hollow)
    return figure


def ratio_axis(
    axes: Axes, estimates: Sequence[Estimate], confidence: str, measure: str = "Hazard ratio", note: str = ""
) -> RatioScale:
    scale = RatioScale(estimates)
    label = f"{measure}, with {confidence} interval" + f"\n({note})" * bool(note)
    axes.set(xlim=(scale.low, scale.high), yticks=[], xlabel=label)
    axes.set_xticks(*scale.ticks())
    axes.spines["left"].set_visible(False)
    axes.axvline(0, color=MUTED, linewidth=0.9)
    return scale


def draw_estimate(
    axes: Axes, y: float, estimate: Estimate, scale: RatioScale, colour: str, marker: str, *, hollow: bool = False
) -> None:
    if estimate.hr is None:
        return
    if estimate.ci_low is not None and estimate.ci_high is not None:
        ends = scale.place(estimate.ci_low), scale.place(estimate.ci_high)
        axes.plot(ends, [y, y], color=colour, linewidth=1.6)
        for end, edge, arrow in zip(ends, (scale.low, scale.high), "<>", strict=True):
            if end == edge:
                axes.plot(end, y, arrow, color=colour, markersize=5, clip_on=False)
    axes.plot(scale.place(estimate.hr), y, marker, color=colour, markersize=6.5, mfc="white" if hollow else colour)
