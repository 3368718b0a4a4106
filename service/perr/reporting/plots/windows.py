"""The design as a diagram: the spans of time that each method sets against each other."""

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from perr.reporting.plots.canvas import BLUE, INK, MUTED, SMALL_TYPE, WASH, WIDTH, panel, sheet
from perr.reporting.plots.fonts import fitted
from perr.reporting.view import View
from perr.result.wording import capital, listed

# In inches from the left. The spans are not to scale.
_ENTRY, _PRIOR, _WASHOUT, _START, _END = 0.12, 0.45, 2.1, 3.3, 5.28
_LANE, _BAR, _HEAD = 0.82, 0.46, 0.3
_GREY = "#eceff2"


def draw_windows(view: View) -> Figure:
    design, words = view.design, view.words
    height = _HEAD + len(view.answers) * _LANE + 0.5
    figure = sheet(height)
    axes = panel(figure, left=0, right=0, top=0, height=height)
    axes.set(xlim=(0, WIDTH), ylim=(height, 0))
    axes.set_axis_off()

    def write(x: float, y: float, text: str, side: str, colour: str = INK, weight: str = "normal") -> None:
        axes.text(x, y, text, ha=side, va="center", size=SMALL_TYPE, color=colour, weight=weight)

    def span(top: float, left: float, right: float, name: str, length: str, colour: str) -> None:
        axes.add_patch(Rectangle((left, top), right - left, _BAR, facecolor=colour, edgecolor="white"))
        write((left + right) / 2, top + 0.14, name, "center")
        write((left + right) / 2, top + 0.32, fitted(length, SMALL_TYPE, right - left - 0.04), "center", MUTED)

    def up_to(window: float | None) -> str:
        return f"up to {view.duration(window)}" if window else "all follow-up"

    for lane, answer in enumerate(view.answers):
        top, prior_end = _HEAD + lane * _LANE + 0.28, _START
        write(_PRIOR, top - 0.12, capital(answer.name), "left", weight="bold")
        if answer.approach == "within_patient" and view.within_patient:
            prior_end = _WASHOUT
            span(top, _WASHOUT, _START, "Washout", view.duration(view.within_patient.washout), _GREY)
        span(top, _PRIOR, prior_end, "Prior period", up_to(design.prior_window), WASH)
        span(
            top,
            _START,
            _END,
            "Post period" + ", on treatment" * bool(design.on_treatment),
            up_to(design.post_window),
            WASH,
        )
    bottom = _HEAD + len(view.answers) * _LANE
    for x, colour in ((_ENTRY, MUTED), (_START, BLUE)):
        axes.plot([x, x], [_HEAD - 0.04, bottom], color=colour, linewidth=1.5)
    write(_ENTRY - 0.04, 0.14, "Entry", "left")
    started = "either treatment" if words.comparator else fitted(words.treatment, SMALL_TYPE, 2.4)
    write(_START, 0.14, f"Start of {started}", "center", BLUE, "bold")
    ends = ["exit", *["death"] * (view.deaths is not None), *["a switch"] * design.has_comparator]
    if stopping := design.on_treatment:
        ends.append(f"{view.duration(stopping.grace)} after " * bool(stopping.grace) + "stopping")
    ending = fitted(f"Follow-up ends at {listed(ends, 'or')}.", SMALL_TYPE, _END - _ENTRY)
    write(
        _ENTRY - 0.04,
        bottom + 0.16,
        "Those who start by entry are left out. The spans are not to scale.",
        "left",
        MUTED,
    )
    write(_ENTRY - 0.04, bottom + 0.34, ending, "left", MUTED)
    return figure
