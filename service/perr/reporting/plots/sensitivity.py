"""The estimate under other designs."""

from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from perr.reporting.plots.canvas import (
    BLUE,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    PINK,
    SKY,
    VERMILION,
    WASH,
    NothingToDrawError,
    key,
    legend,
    panel,
    sheet,
    tick_text,
)
from perr.reporting.plots.ratio_scale import RatioScale
from perr.reporting.view import View
from perr.result import Estimate

Windows = tuple[float | None, float | None]
_STYLES = [(BLUE, "o"), (VERMILION, "s"), (GREEN, "^"), (PINK, "D"), (ORANGE, "v"), (SKY, "p"), (MUTED, "h")]
_PANEL, _BETWEEN = 1.25, 0.8


@dataclass(frozen=True)
class _Series:
    colour: str
    marker: str
    hollow: bool
    estimates: dict[float, Estimate]


def draw_sensitivity(view: View) -> Figure:
    estimates = [row.perr for row in view.other_designs] + [perr for _, perr in view.other_washouts]
    if not estimates:
        raise NothingToDrawError("No other design was tried. Add sensitivity to the design to get one.")
    if all(estimate.hr is None for estimate in estimates):
        raise NothingToDrawError("No other design gave an estimate.")
    drawn_designs = view.other_designs if any(row.perr.hr for row in view.other_designs) else []
    windows = list(dict.fromkeys((row.prior_window, row.post_window) for row in drawn_designs))
    unit = view.words.unit
    washouts = [_Series(INK, "o", False, dict(view.other_washouts))] if view.other_washouts else []
    ours = view.within_patient.perr if view.within_patient else Estimate()
    panels = [
        (title, label, main, series)
        for title, label, main, series in (
            (
                "Published PERR method" + ", with δ searched for" * (not view.words.comparator),
                f"Gap width ({unit})",
                view.paper,
                _series(view, "gap_width", windows),
            ),
            ("Published PERR method, with δ given", f"δ ({unit})", view.paper, _series(view, "delta", windows)),
            ("Within-patient method", f"Washout ({unit})", ours, washouts),
        )
        if any(estimate.hr is not None for one in series for estimate in one.estimates.values())
    ]
    if view.answers[0].approach == "within_patient":
        panels.sort(key=lambda each: each[3] is not washouts)
    keys = _keys(view, windows)
    top = 0.38 + 0.2 * ((len(keys) + 1) // 2)
    figure = sheet(top + len(panels) * (_PANEL + _BETWEEN) - 0.27)
    scale = RatioScale([view.paper, ours, *estimates])
    for position, (title, label, main, series) in enumerate(panels):
        axes = panel(figure, left=0.78, right=0.1, top=top + position * (_PANEL + _BETWEEN), height=_PANEL)
        axes.set_title(title, loc="left", weight="bold", size=10, pad=5)
        axes.set(xlabel=label, ylabel="Hazard ratio", ylim=(scale.low, scale.high))
        axes.set_yticks(*scale.ticks())
        _draw_main(axes, main, scale)
        _draw_series(axes, series, scale)
    legend(figure, keys, columns=2)
    return figure


def _series(view: View, varied: str, windows: list[Windows]) -> list[_Series]:
    found: dict[tuple[int, bool], dict[float, Estimate]] = {}
    for row in view.other_designs:
        if row.varied == varied and windows:
            style = windows.index((row.prior_window, row.post_window))
            found.setdefault((style, row.index_day == "post"), {})[row.value] = row.perr
    return [_Series(*_STYLES[style % len(_STYLES)], post, found[style, post]) for style, post in sorted(found)]


def _keys(view: View, windows: list[Windows]) -> list[Line2D]:
    keys = []
    for position, pair in enumerate(windows):
        lengths = " / ".join("unlimited" if length is None else tick_text(length) for length in dict.fromkeys(pair))
        keys.append(key(f"Windows: {lengths}", *_STYLES[position % len(_STYLES)]))
    for side in sorted({row.index_day for row in view.other_designs if windows}, reverse=True):
        hollow = side == "post"
        keys.append(key(f"{'Hollow' if hollow else 'Filled'}: index in {side} period", INK, "o", hollow=hollow))
    return [*keys, key("Main design", MUTED, line="--")]


def _draw_main(axes: Axes, main: Estimate, scale: RatioScale) -> None:
    axes.axhline(0, color=MUTED, linewidth=0.8)
    if main.hr is not None:
        axes.axhline(scale.place(main.hr), color=MUTED, linewidth=1, linestyle="--")
    if main.ci_low is not None and main.ci_high is not None:
        axes.axhspan(scale.place(main.ci_low), scale.place(main.ci_high), color=WASH, lw=0, zorder=0)


def _draw_series(axes: Axes, series: list[_Series], scale: RatioScale) -> None:
    values = sorted({value for one in series for value in one.estimates})
    axes.set_xticks(range(len(values)), [tick_text(value) for value in values])
    axes.set_xlim(-0.5, len(values) - 0.5)
    spacing = min(0.12, 0.8 / len(series))
    size = min(5.0, max(2.5, 300 * spacing / len(values)))
    for position, one in enumerate(series):
        shift = (position - (len(series) - 1) / 2) * spacing
        placed = [(values.index(value) + shift, estimate) for value, estimate in one.estimates.items()]
        arms = [
            [(x, scale.place(e.ci_low)), (x, scale.place(e.ci_high)), (x, float("nan"))]
            for x, e in placed
            if e.ci_low is not None and e.ci_high is not None
        ]
        axes.plot(*zip(*(point for arm in arms for point in arm), strict=True), color=one.colour, lw=0.9)
        points = {x: scale.place(e.hr) for x, e in placed if e.hr is not None}
        face = "white" if one.hollow else one.colour
        axes.plot(list(points), list(points.values()), one.marker, color=one.colour, mfc=face, ms=size)
        if missing := [x for x, e in placed if e.hr is None]:
            axes.plot(missing, [scale.low] * len(missing), "x", color=one.colour, ms=size, clip_on=False)
