"""The estimate and its run-up alone, under a given washout."""

from collections.abc import Callable

from perr.cohort.model import Cohort
from perr.design import Design
from perr.method.progress import StageProgress, part_of, silent
from perr.method.timeline import Timeline
from perr.method.within_patient.comparison import compare, main_spans, run_up
from perr.method.within_patient.day_grid import DayGrid, NoEstimateError, build_day_grid
from perr.method.within_patient.start_model import weigh_rows
from perr.result import Estimate, WashoutTrial

_LONGER_BY = (2, 3, 4, 6, 8)


def try_washout(days: DayGrid, design: Design, gap_days: int, progress: StageProgress = silent) -> WashoutTrial:
    """With the design's number of gaps, each this wide. At 0, the start model has only the day itself."""
    gaps = design.edt.gaps if gap_days else 0
    try:
        weighted = weigh_rows(days, design, gaps=gaps, gap_days=gap_days or 1, progress=progress)
        (main,) = compare(weighted, main_spans(weighted, design), design.confidence_level)
        perr, before = main.estimate, run_up(weighted, design).estimate
    except NoEstimateError as error:
        perr = before = Estimate(reason=str(error))
    gap_width = gap_days * days.step
    return WashoutTrial(washout=gaps * gap_width, gap_width=gap_width or None, perr=perr, run_up=before)


def for_washouts(
    cohort: Cohort, timeline: Timeline, design: Design, washouts: list[float], progress: StageProgress
) -> list[WashoutTrial]:
    """Each is split into the design's number of gaps, which round up to whole days."""
    if not washouts:
        return []
    try:
        days = build_day_grid(cohort, timeline, design)
    except NoEstimateError as error:
        none = Estimate(reason=str(error))
        return [
            WashoutTrial(washout=each, gap_width=each / design.edt.gaps or None, perr=none, run_up=none)
            for each in washouts
        ]
    widths = sorted({days.whole(each / design.edt.gaps) for each in washouts})
    return [
        try_washout(days, design, width, part_of(progress, done, done + 1, len(widths)))
        for done, width in enumerate(widths)
    ]


def longer_washouts(
    days: DayGrid, design: Design, passes: Callable[[Estimate], bool], progress: StageProgress
) -> list[WashoutTrial]:
    """Ever longer ones, until one passes its run-up and the next gives about the same estimate.

    A longer washout leaves the run-up less to see, so the first to pass may still be biased.
    """
    trials: list[WashoutTrial] = []
    for done, factor in enumerate(_LONGER_BY):
        gap_days = factor * days.whole(design.edt.gap_width)
        trials.append(try_washout(days, design, gap_days, part_of(progress, done, done + 1, len(_LONGER_BY))))
        if trials[-1].perr.se is None or (done and passes(trials[-2].run_up) and has_settled(*trials[-2:])):
            break
    return trials


def has_settled(shorter: WashoutTrial, longer: WashoutTrial) -> bool:
    """The longer washout moves the estimate by less than its standard error."""
    if shorter.perr.log_hr is None or longer.perr.log_hr is None or longer.perr.se is None:
        return False
    return abs(longer.perr.log_hr - shorter.perr.log_hr) < longer.perr.se
