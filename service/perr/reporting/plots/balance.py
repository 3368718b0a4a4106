"""How alike the groups are, before and after matching."""

from matplotlib.figure import Figure

from perr.reporting.masking.balance import BalanceLine
from perr.reporting.plots.canvas import (
    BLUE,
    MUTED,
    NOBODY_MATCHED,
    RULE,
    SMALL_TYPE,
    WASH,
    NothingToDrawError,
    key,
    legend,
    panel,
    plain_ticks,
    sheet,
)
from perr.reporting.plots.fonts import fitted, text_width
from perr.reporting.view import View

MOST_ROWS = 20
NEGLIGIBLE = 0.1
_ROW, _LONGEST_LABEL = 0.24, 2.2


def _least_balanced(lines: list[BalanceLine]) -> list[BalanceLine]:
    """At most MOST_ROWS lines, in their own order."""
    # A covariate that separates the groups completely has no standardised difference.
    sizes = [(line.smd_after is None and line.treated != line.control, line.imbalance) for line in lines]
    ranked = sorted(range(len(lines)), key=sizes.__getitem__, reverse=True)
    return [lines[position] for position in sorted(ranked[:MOST_ROWS])]


def draw_balance(view: View) -> Figure:
    drawable = [line for line in view.balance if line.smd_before is not None or line.smd_after is not None]
    if not drawable or not view.anyone_matched:
        raise NothingToDrawError(_why_empty(view))
    lines = _least_balanced(drawable)
    labels = [_label(line) for line in lines]
    height = max(len(lines), 3) * _ROW
    partial = len(lines) < len(drawable)
    figure = sheet(height + 0.9 + 0.2 * partial)
    left = max(1.0, max(text_width(label, SMALL_TYPE) for label in labels) + 0.18)
    axes = panel(figure, left=left, right=0.2, top=0.35, height=height)
    axes.axvspan(-NEGLIGIBLE, NEGLIGIBLE, color=WASH, linewidth=0, zorder=0)
    axes.axvline(0, color=MUTED, linewidth=0.8, zorder=1)

    reach = 2 * NEGLIGIBLE
    for stage, colour, face, size in (("smd_before", MUTED, "white", 7), ("smd_after", BLUE, BLUE, 5.5)):
        values = [getattr(line, stage) for line in lines]
        # Rounded as in the table, since every further digit says more about the counts behind it.
        points = {y: round(value, 2) for y, value in enumerate(values) if value is not None}
        axes.plot(list(points.values()), list(points), "o", color=colour, mfc=face, markersize=size)
        reach = max([reach, *map(abs, points.values())])
    axes.set(xlim=(-1.12 * reach, 1.12 * reach), ylim=(len(lines) - 0.5, -0.5))
    axes.set_yticks(range(len(lines)), labels)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set_axisbelow(True)
    axes.grid(axis="y", color=RULE, linewidth=0.5)
    plain_ticks(axes, x=5)
    axes.set_xlabel("Standardised difference" + f"\n(the {len(lines)} largest of {len(drawable):,})" * partial)
    how = view.balanced_by
    before = f"Before {how}" + ": masked" * lines[0].before_masked
    legend(figure, [key(before, MUTED, "o", hollow=True), key(f"After {how}", BLUE, "o")])
    return figure


def _label(line: BalanceLine) -> str:
    if line.level is None:
        return fitted(line.covariate, SMALL_TYPE, _LONGEST_LABEL)
    # A long name is cut alike on each of its rows; the level gets the room that is left.
    name = fitted(line.covariate, SMALL_TYPE, _LONGEST_LABEL / 2)
    return f"{name}: {fitted(line.level, SMALL_TYPE, _LONGEST_LABEL - text_width(name, SMALL_TYPE))}"


def _why_empty(view: View) -> str:
    if not view.anyone_matched:
        return NOBODY_MATCHED
    if not view.balance:
        return "The cohort has no covariates, so the groups cannot be compared on any."
    if any(line.masked for line in view.balance):
        return "This figure is masked: it would describe a very small number of patients."
    return "No covariate varies enough for the groups to be compared on it."
