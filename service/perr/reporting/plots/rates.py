"""Rates over time, as steps: of events around the start, and of starting by time since entry."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perr.reporting.masking.steps import RateStep
from perr.reporting.masking.within_patient import Rates
from perr.reporting.plots.canvas import (
    GROUP_COLOURS,
    GROUP_LINES,
    MASKED,
    MUTED,
    NO_WITHIN_PATIENT,
    NOBODY_MATCHED,
    RULE,
    SMALL_TYPE,
    WASH,
    NothingToDrawError,
    group_keys,
    legend,
    matched_group_keys,
    panel,
    plain_ticks,
    sheet,
)
from perr.reporting.plots.fonts import fitted
from perr.reporting.view import View
from perr.result.wording import PERIOD_NAMES, PERIODS, Group, Period, capital

_HEIGHT = 1.8
_NARROW = 4.6  # It shares the summary's width with the answer.
Span = tuple[float, float]


def draw_event_rates(view: View) -> Figure:
    if not view.anyone_matched:
        raise NothingToDrawError(NOBODY_MATCHED)
    rates = {period: events.rates for period, events in view.events.items()}
    span = -(view.design.prior_window or math.inf), view.design.post_window or math.inf
    figure, axes = _both_sides(view, rates, span, PERIOD_NAMES)
    axes.set_xlabel(f"Time from the start ({view.words.unit})", size=SMALL_TYPE)
    legend(figure, matched_group_keys(view))
    return figure


def draw_around_start(view: View) -> Figure:
    found = view.within_patient
    if found is None or not found.rates:
        raise NothingToDrawError(NO_WITHIN_PATIENT)
    span = -math.inf, view.design.post_window or math.inf
    figure, axes = _both_sides(view, found.rates, span, {"prior": "Before", "post": "After"})
    axes.axvspan(-found.washout, 0, color=WASH, linewidth=0, zorder=0)
    axes.set_xlabel(f"Time from the start ({view.words.unit})", size=SMALL_TYPE)
    names = view.group_names
    if not view.words.comparator:
        names["control"] = "Similar patients"
    legend(figure, group_keys(names))
    return figure


def draw_start_rates(view: View) -> Figure:
    steps = view.within_patient.start_rates if view.within_patient else None
    if not steps:
        raise NothingToDrawError(NO_WITHIN_PATIENT if steps is None else MASKED)
    figure = sheet(_HEIGHT + 0.7)
    axes = panel(figure, left=0.95, right=0.32, top=0.15, height=_HEIGHT)
    _draw_steps(axes, [("treated", steps)], (0, math.inf))
    axes.set(xlim=(0, steps[-1].end), xlabel=f"Time since entry ({view.words.unit})")
    axes.set_ylabel(
        f"Starts of {fitted(view.words.treatment, SMALL_TYPE, 1.5)}\n{view.words.rate_unit}", size=SMALL_TYPE
    )
    return figure


def _both_sides(view: View, rates: Rates, span: Span, names: dict[Period, str]) -> tuple[Figure, Axes]:
    """The outermost bins may reach past the `span`, where nobody is followed."""
    drawn = [(group, steps) for period in rates.values() for group, steps in (period or {}).items() if steps]
    masked = [name for name in PERIODS if rates[name] is None]
    if not drawn:
        raise NothingToDrawError(MASKED if masked else "There is no follow-up to draw.")
    figure = sheet(_HEIGHT + 0.96, _NARROW)
    axes = panel(figure, left=0.85, right=0.3, top=0.48, height=_HEIGHT)
    _draw_steps(axes, drawn, span)
    first = max(span[0], min(steps[0].start for _, steps in drawn))
    last = min(span[1], max(steps[-1].end for _, steps in drawn))
    axes.set_xlim(min(first, 0) or -last, max(last, 0) or -first)
    axes.axvline(0, color=MUTED, linewidth=0.9)
    for name, x, side in zip(PERIODS, (0, 1), ("left", "right"), strict=True):
        title = names[name] + ": masked" * (name in masked)
        axes.text(x, 1.03, title, transform=axes.transAxes, ha=side, color=MUTED, size=SMALL_TYPE)
    events = fitted(capital(view.words.events), SMALL_TYPE, _HEIGHT + 0.4)
    axes.set_ylabel(f"{events}\n{view.words.rate_unit}", size=SMALL_TYPE)
    return figure, axes


def _draw_steps(axes: Axes, drawn: Sequence[tuple[Group, list[RateStep]]], span: Span) -> None:
    for group, steps in drawn:
        axes.plot(
            [min(max(edge, span[0]), span[1]) for step in steps for edge in (step.start, step.end)],
            # Rounded, as a rate with all its digits would give its numerator away.
            [float(f"{step.rate:.3g}") for step in steps for _ in range(2)],
            color=GROUP_COLOURS[group],
            linestyle=GROUP_LINES[group],
            linewidth=1.7,
            clip_on=False,
            zorder=3,
        )
    axes.set_ylim(0, 1.08 * max(step.rate for _, steps in drawn for step in steps) or 1)
    axes.grid(axis="y", color=RULE, linewidth=0.5)
    plain_ticks(axes, x=6 if max(abs(steps[-1].end) for _, steps in drawn) < 1e5 else 3, y=5)
