"""The test for event-dependent treatment: Figure 1 of Ma and colleagues."""

from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from perr.reporting.plots.canvas import (
    BLUE,
    INK,
    MUTED,
    WASH,
    NothingToDrawError,
    key,
    legend,
    panel,
    plain_ticks,
    sheet,
    tick_text,
)
from perr.reporting.view import View
from perr.result.wording import fixed

_PALE = "#a9b3bf"
_MOST_LABELLED_GAPS = 7


def draw_gaps(view: View) -> Figure:
    edt = view.edt
    tested = [(gap, gap.z) for gap in edt.gaps if gap.z is not None]
    if not tested:
        raise NothingToDrawError("No gap before the index could be tested.")
    figure = sheet(3.25)
    axes = panel(figure, left=0.68, right=0.2, top=0.58, height=2.12)
    width, threshold = view.design.edt.gap_width, edt.z_threshold
    axes.bar(
        [(gap.start + gap.end) / 2 for gap, _ in tested],
        [z for _, z in tested],
        width=0.62 * width,
        color=[BLUE if abs(z) > threshold else _PALE for _, z in tested],
        zorder=2,
    )
    axes.axhline(0, color=MUTED, linewidth=0.8)
    for side in (-threshold, threshold):
        axes.axhline(side, color=INK, linewidth=1, linestyle=":", zorder=3)
    keys: list[Artist] = [
        Patch(color=BLUE, label="Significant"),
        Patch(color=_PALE, label="Not significant"),
        key(f"Threshold, ±{fixed(threshold)}", INK, line=":"),
    ]
    if edt.delta and not view.words.comparator:
        axes.axvspan(-edt.delta, 0, color=WASH, linewidth=0, zorder=0)
        keys.append(Patch(color=WASH, label=f"δ = {view.duration(edt.delta)}" + ", given" * edt.delta_given))
    if untested := [(gap.start + gap.end) / 2 for gap in edt.gaps if gap.z is None]:
        axes.plot(untested, [0] * len(untested), "x", color=INK, markersize=5, zorder=4)
        keys.append(key("Not estimable", INK, "x"))

    heights = [-threshold, threshold, *(z for _, z in tested)]
    margin = 0.08 * (max(heights) - min(heights))
    axes.set(xlim=(edt.gaps[0].start, 0), ylim=(min(heights) - margin, max(heights) + margin))
    plain_ticks(axes, x=5, y=6)
    edges = [gap.start for gap in edt.gaps] + [0]
    if len(edt.gaps) <= _MOST_LABELLED_GAPS and all(len(tick_text(edge)) <= 6 for edge in edges):
        axes.set_xticks(edges)
    axes.set_xlabel(f"Time from the index ({view.words.unit})")
    axes.set_ylabel("Excess among treated (z)")
    legend(figure, keys, columns=2 if len(keys) == 4 else 3)
    return figure
