"""The course of events in the matched groups: rates around the index, and time to the first event."""

import math

from matplotlib.figure import Figure

from perr.reporting.plots.canvas import (
    GROUP_COLOURS,
    GROUP_LINES,
    MUTED,
    RULE,
    SMALL_TYPE,
    NothingToDrawError,
    group_keys,
    legend,
    panel,
    plain_ticks,
    sheet,
)
from perr.reporting.view import View
from perr.wording import GROUPS, PERIOD_NAMES, PERIODS, rate_unit, time_unit

_MASKED = "This figure is masked: it would show a very small number of patients or events."


def draw_event_rates(view: View) -> Figure:
    drawn = [
        (group, steps) for period in view.events.values() for group, steps in (period.rates or {}).items() if steps
    ]
    masked = [name for name in PERIODS if view.events[name].rates is None]
    if not drawn:
        raise NothingToDrawError(_MASKED if masked else "There is no follow-up to draw.")
    # The outermost bins may reach past the windows, where nobody is followed.
    earliest, latest = -(view.design.prior_window or math.inf), view.design.post_window or math.inf
    figure = sheet(3.25)
    axes = panel(figure, left=0.9, right=0.32, top=0.55, height=2.15)
    for group, steps in drawn:
        axes.plot(
            [min(max(edge, earliest), latest) for step in steps for edge in (step.start, step.end)],
            # Rounded, as a rate with all its digits would give its numerator away.
            [float(f"{step.rate:.3g}") for step in steps for _ in range(2)],
            color=GROUP_COLOURS[group],
            linestyle=GROUP_LINES[group],
            linewidth=1.7,
            clip_on=False,
            zorder=3,
        )
    first = max(earliest, min(steps[0].start for _, steps in drawn))
    last = min(latest, max(steps[-1].end for _, steps in drawn))
    highest = max(step.rate for _, steps in drawn for step in steps)
    axes.set(xlim=(min(first, 0) or -last, max(last, 0) or -first), ylim=(0, 1.08 * highest or 1))
    axes.axvline(0, color=MUTED, linewidth=0.9)
    for name, x, side in (("prior", 0, "left"), ("post", 1, "right")):
        title = PERIOD_NAMES[name] + ": masked" * (name in masked)
        axes.text(x, 1.03, title, transform=axes.transAxes, ha=side, color=MUTED, size=SMALL_TYPE)
    axes.grid(axis="y", color=RULE, linewidth=0.5)
    plain_ticks(axes, x=6, y=5)
    axes.set_xlabel(f"Time from the index ({time_unit(view.time_kind)})")
    axes.set_ylabel(f"Events {rate_unit(view.time_kind)}", size=SMALL_TYPE)
    legend(figure, group_keys())
    return figure


def draw_first_event(view: View) -> Figure:
    curves = {
        (period, group): points
        for period in PERIODS
        for group, curve in (view.events[period].first_events or {}).items()
        if (points := curve.points())
    }
    if not curves:
        raise NothingToDrawError(_MASKED)
    figure = sheet(3.25)
    highest = max(points[-1][1] for points in curves.values())
    for period, (left, right) in zip(PERIODS, ((0.68, 2.68), (3.11, 0.25)), strict=True):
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
            axes.set_ylabel("Patients with an event (%)")
        else:
            axes.tick_params(labelleft=False)
    figure.text(0.54, 0.04, f"Time from the start of the period ({time_unit(view.time_kind)})", ha="center")
    legend(figure, group_keys())
    return figure
