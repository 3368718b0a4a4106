"""Every outcome in one forest plot, and the negative controls against their errors."""

import math

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from perr.method.fit.wald import critical_z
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
)
from perr.reporting.plots.forest import Row, draw_rows
from perr.reporting.plots.ratio_scale import RatioScale
from perr.reporting.view import View
from perr.result import Estimate
from perr.result.wording import capital

_MOST_ROWS = 20  # So many fit a printed page.


def draw_outcomes(view: View) -> Figure:
    rows = []
    for line in view.outcomes:
        status, words = line.standing
        failed = status == "fail"
        rows.append(Row(capital(line.name), words, line.estimate, line.role == "main" and not failed, failed))
        for amount in (each for each in line.amounts if not each.masked):
            rows.append(Row(capital(amount.name), amount.standing[1], amount.ratio, hollow=amount.status == "fail"))
    if len(rows) == 1:
        raise NothingToDrawError("There is no other outcome or amount to show.")
    note = f"the first {_MOST_ROWS} of {len(rows)}" * (len(rows) > _MOST_ROWS)
    return draw_rows(view, rows[:_MOST_ROWS], "Ratio", note)


def draw_negative_controls(view: View) -> Figure:
    """Without bias, the controls fall between the dashed lines. The shading is where they fall with the bias found."""
    calibration, main = view.calibration, view.outcomes[0]
    approach = main.approach if calibration is None or calibration.estimator != "within_patient" else "within_patient"
    found = [line.estimates[approach] for line in view.outcomes if line.role == "negative_control"]
    controls = [each for each in found if each.log_hr is not None and each.se is not None]
    if not controls:
        raise NothingToDrawError(
            "No negative control has enough events." if found else "There are no negative controls."
        )
    target = main.estimates[approach]
    z = critical_z(1 - view.design.confidence_level)
    top = 1.15 * max(each.se or 0 for each in (*controls, target))
    scale = RatioScale(
        [Estimate(hr=each.hr) for each in (*controls, target)]
        + [Estimate(hr=math.exp(side * z * top)) for side in (-1, 1)]
    )
    figure = sheet(3.1)
    axes = panel(figure, left=0.8, right=0.2, top=0.58, height=2)
    axes.plot([-z * top, 0, z * top], [top, 0, top], color=MUTED, linestyle="--", linewidth=1)
    keys = [key("Negative control", INK, "o"), key("Expected with no bias", MUTED, line="--")]
    shading = []
    if calibration:
        error, heights = calibration.systematic_error, [top * step / 30 for step in range(31)]
        low, high = ([error.mean + side * z * math.hypot(se, error.sd) for se in heights] for side in (-1, 1))
        axes.fill_betweenx(heights, low, high, color=WASH, linewidth=0, zorder=0)
        shading = [Patch(color=WASH, label="Expected with the bias found")]
    axes.plot(
        [each.log_hr or 0 for each in controls], [each.se or 0 for each in controls], "o", color=INK, markersize=5
    )
    if target.log_hr is not None and target.se is not None:
        axes.plot(target.log_hr, target.se, "D", color=BLUE, markersize=7)
        keys.insert(1, key("Main outcome", BLUE, "D"))
    axes.set(xlim=(scale.low, scale.high), ylim=(0, top), xlabel="Hazard ratio", ylabel="Standard error")
    axes.set_xticks(*scale.ticks())
    plain_ticks(axes, y=4)
    legend(figure, [*keys, *shading], columns=2)
    return figure
