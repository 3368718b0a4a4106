"""The answer under other reasonable designs. Each row equals the analysis that its design alone would give."""

import math
from itertools import product
from typing import Literal

from perr.cohort.model import Cohort
from perr.design import Design, IndexDay, RiskSetDesign, SensitivityDesign
from perr.errors import NotAnalysableError
from perr.method.estimators.risk_set import default_washout, risk_set_perr
from perr.method.matching.draw import match
from perr.method.progress import StageProgress, part_of
from perr.method.strategy import run_strategy
from perr.method.timeline import Timeline, build_timeline
from perr.method.within_patient.washouts import for_washouts
from perr.result import Estimate, Sensitivity, SensitivityRow

Windows = tuple[float | None, float | None]
Choice = tuple[Literal["gap_width", "delta"], float]
_ROWS_TO_A_WASHOUT = 10  # In time taken


def sensitivity(
    cohort: Cohort, timeline: Timeline, design: Design, grid: SensitivityDesign, progress: StageProgress
) -> Sensitivity:
    cells = list(product(_windows(design, grid), _choices(design, grid)))
    index_days, washouts = list(dict.fromkeys(grid.index_days)), _washouts(design, grid)
    own_washouts = _within_patient_washouts(design, grid)
    steps = len(index_days) * len(cells) + len(washouts) + _ROWS_TO_A_WASHOUT * len(own_washouts)
    rows: list[SensitivityRow] = []
    for index_day in index_days if cells else []:
        on_day = design.model_copy(update={"index_day": index_day})
        try:
            own_timeline = timeline if index_day == design.index_day else _on_other_side(cohort, timeline, on_day)
            sets = match(cohort, own_timeline, design, design.seed)
        except NotAnalysableError as error:
            rows += [_empty_row(*cell, index_day, error.detail) for cell in cells]
            continue
        for windows, choice in cells:
            progress(len(rows) / steps)
            strategy = run_strategy(own_timeline, sets, _vary(on_day, windows, choice))
            found = {"estimator": strategy.estimator, "delta": strategy.edt.delta, "perr": strategy.headline}
            if design.has_comparator and strategy.edt.detected:
                found["perr"] = Estimate(reason="Events just before the start differ between the two treatments.")
            elif strategy.corrected is None and strategy.edt.theta:
                found["perr"] = Estimate(reason=f"θ could not be estimated. {strategy.edt.theta.reason}")
            elif strategy.corrected is None and choice[0] == "gap_width" and not strategy.edt.testable:
                found["perr"] = Estimate(reason=f"The gaps could not be tested. {strategy.edt.gaps[-1].reason}")
            rows.append(_empty_row(windows, choice, index_day, None).model_copy(update=found))

    options = design.risk_set or RiskSetDesign(step=design.day)
    risk_set = []
    for done, washout in enumerate(washouts, start=len(rows)):
        progress(done / steps)
        risk_set.append(risk_set_perr(timeline, design, options.model_copy(update={"washout": washout})))
    rest = part_of(progress, len(rows) + len(washouts), steps, max(steps, 1))
    ours = for_washouts(cohort, timeline, design, own_washouts, rest)
    return Sensitivity(corrected=rows, risk_set=risk_set, within_patient=ours)


def _on_other_side(cohort: Cohort, timeline: Timeline, design: Design) -> Timeline:
    # With fractional times and gaps this narrow, one unit is a month or a year rather than the index day.
    if (
        design.index_day == "post"
        and design.edt.gap_width < 5 * design.day
        and not (design.time_unit or timeline.clock.has_whole_times)
    ):
        raise NotAnalysableError("index_day_shift", "Moving the index by one whole time unit is too coarse here.")
    return build_timeline(cohort, design)


def _vary(design: Design, windows: Windows, choice: Choice) -> Design:
    varied, value = choice
    edt = design.edt.model_copy(update={"delta": None, "theta": None, varied: value})
    return design.model_copy(update={"prior_window": windows[0], "post_window": windows[1], "edt": edt})


def _empty_row(windows: Windows, choice: Choice, index_day: IndexDay, reason: str | None) -> SensitivityRow:
    return SensitivityRow(
        varied=choice[0],
        value=choice[1],
        prior_window=windows[0],
        post_window=windows[1],
        index_day=index_day,
        estimator="ag",
        delta=None,
        perr=Estimate(reason=reason),
    )


def _choices(design: Design, grid: SensitivityDesign) -> list[Choice]:
    width, gaps = design.edt.gap_width, design.edt.gaps
    widths = [width / 2, width, 1.5 * width] if grid.gap_widths is None else grid.gap_widths
    deltas = [width, math.ceil(gaps / 2) * width, gaps * width] if grid.deltas is None else grid.deltas
    choices: list[Choice] = [("gap_width", value) for value in sorted(set(widths))]
    return choices + [("delta", value) for value in sorted(set(deltas)) if not design.has_comparator]


def _windows(design: Design, grid: SensitivityDesign) -> list[Windows]:
    own = (design.prior_window, design.post_window)
    if grid.windows is not None:
        return list(dict.fromkeys((window, window) for window in grid.windows)) or [own]
    if own == (None, None):
        reach = default_washout(design)
        return [(2 * reach, 2 * reach), (4 * reach, 4 * reach), own]
    shorter, longer = ((_scaled(own[0], factor), _scaled(own[1], factor)) for factor in (2 / 3, 2))
    return [shorter, own, longer]


def _scaled(window: float | None, factor: float) -> float | None:
    return window and float(f"{window * factor:.3g}")


def _within_patient_washouts(design: Design, grid: SensitivityDesign) -> list[float]:
    if design.within_patient is None:
        return []
    own = default_washout(design)
    return [0.0, own / 2, own, 2 * own] if grid.washouts is None else sorted(set(grid.washouts))


def _washouts(design: Design, grid: SensitivityDesign) -> list[float]:
    if design.has_comparator:
        return []
    if grid.washouts is not None:
        return sorted(set(grid.washouts))
    if design.risk_set is None:
        return []
    own = design.risk_set.washout or default_washout(design)
    return [0.0, own / 2, own, 2 * own]
