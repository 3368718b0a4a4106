"""Who starts treatment, by how recent their last event was."""

from matplotlib.figure import Figure

from perr.reporting.plots.canvas import (
    BLUE,
    MASKED,
    MUTED,
    NO_WITHIN_PATIENT,
    SMALL_TYPE,
    NothingToDrawError,
    panel,
    plain_ticks,
    sheet,
)
from perr.reporting.plots.fonts import fitted
from perr.reporting.plots.ratio_scale import RatioScale
from perr.reporting.view import View


def draw_start_model(view: View) -> Figure:
    found = view.within_patient
    if found is None or found.start_model is None:
        raise NothingToDrawError(MASKED if found and found.too_few else NO_WITHIN_PATIENT)
    spans = found.start_model.recency
    figure = sheet(2.85)
    axes = panel(figure, left=0.95, right=0.32, top=0.15, height=2.15)
    scale = RatioScale(spans)
    axes.axhline(0, color=MUTED, linewidth=0.9)
    for span in spans:
        if span.hr is None:
            continue
        middle = -(span.start + span.end) / 2 if span.end else 0
        if span.ci_low is not None and span.ci_high is not None:
            axes.plot([middle] * 2, [scale.place(span.ci_low), scale.place(span.ci_high)], color=BLUE, linewidth=1.2)
        axes.plot(middle, scale.place(span.hr), "o", color=BLUE, markersize=6 if len(spans) < 20 else 3)
    longest = -spans[0].start
    axes.set(xlim=(-0.04 * longest, longest), ylim=(scale.low, scale.high))
    axes.set_yticks(*scale.ticks())
    plain_ticks(axes, x=6)
    words = view.words
    axes.set_xlabel(f"Time since the last event ({words.unit})")
    axes.set_ylabel(f"Hazard ratio of starting\n{fitted(words.treatment, SMALL_TYPE, 2.1)}", size=SMALL_TYPE)
    return figure
