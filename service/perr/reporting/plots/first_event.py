"""Time to the first event, in the matched groups."""

from matplotlib.figure import Figure

from perr.reporting.plots.canvas import (
    GROUP_COLOURS,
    GROUP_LINES,
    MASKED,
    MUTED,
    NOBODY_MATCHED,
    RULE,
    SMALL_TYPE,
    NothingToDrawError,
    legend,
    matched_group_keys,
    panel,
    plain_ticks,
    sheet,
)
from perr.reporting.plots.fonts import fitted
from perr.reporting.view import View
from perr.result.wording import GROUPS, PERIOD_NAMES, PERIODS


def draw_first_event(view: View) -> Figure:
    curves = {
        (period, group): points
        for period in PERIODS
        for group, curve in (view.events[period].first_events or {}).items()
        if (points := curve.points())
    }
    if not curves:
        raise NothingToDrawError(MASKED if view.anyone_matched else NOBODY_MATCHED)
    figure = sheet(3.25)
    highest = max(points[-1][1] for points in curves.values())
    for period, (left, right) in zip(PERIODS, ((0.75, 2.65), (3.15, 0.25)), strict=True):
        axes = panel(figure, left=left, right=right, top=0.55, height=2.15)
        axes.set_title(PERIOD_NAMES[period], color=MUTED, size=SMALL_TYPE, pad=5)
        own = {group: curves[period, group] for group in GROUPS if (period, group) in curves}
        for group, points in own.items():
            axes.plot(
                [time for time, _ in points],
                [float(f"{100 * share:.3g}") for _, share in points],
                color=GROUP_COLOURS[group],
                linestyle=GROUP_LINES[group],
                linewidth=1.7,
                clip_on=False,
                zorder=3,
            )
        longest = max((points[-1][0] for points in own.values()), default=0)
        axes.set(xlim=(0, longest or 1), ylim=(0, min(100, 110 * highest) or 100))
        plain_ticks(axes, x=4 if longest < 1e4 else 2, y=5)
        if own:
            axes.grid(axis="y", color=RULE, linewidth=0.5)
        else:
            axes.set_xticks([])
        if len(own) < len(GROUPS):
            hidden = "one group masked" if own else "masked"
            axes.text(0.5, 0.94 if own else 0.5, hidden, transform=axes.transAxes, ha="center", color=MUTED)
        if period == "prior":
            axes.set_ylabel(f"Patients (%) with any\n{fitted(view.words.events, SMALL_TYPE, 2.15)}", size=SMALL_TYPE)
        else:
            axes.tick_params(labelleft=False)
    figure.text(0.54, 0.04, f"Time from the start of the period ({view.words.unit})", ha="center")
    legend(figure, matched_group_keys(view))
    return figure
