"""Streams that plainly come just before starts, and that the design does not use."""

import math

import numpy as np
from numpy.typing import NDArray

from perr.arrays import Flags, Floats
from perr.cohort.model import Cohort
from perr.cohort.names import covariate_name
from perr.cohort.stream import Stream
from perr.design import Design
from perr.method.fit.wald import binomial_tail, two_sided_p
from perr.method.timeline import Timeline
from perr.result import Notice
from perr.result.wording import Words, listed, plain

_MORE_OFTEN, _P = 1.5, 0.001
_FEWEST_IN_A_GROUP = 20


def unused_signals(cohort: Cohort, timeline: Timeline, design: Design) -> list[Notice]:
    used = [cohort.outcome, *design.signals, *(each.name for each in design.negative_controls)]
    others = sorted(cohort.streams.keys() - set(map(covariate_name, used)))
    found = [f"`{plain(name)}`" for name in others if _comes_before_starts(cohort, name, timeline, design)]
    if not found or design.within_patient is None:
        return []
    words = Words.of_design(design, cohort.time_kind)
    pattern = (
        f"rise far more just before one of {words.treatment} and {words.comparator} begins than before the other"
        if words.comparator
        else f"are far commoner just before {words.treatment} begins than earlier"
    )
    message = (
        f"Records of {listed(found)} {pattern}. Whatever they mark is counted as an effect of {words.treatment}, "
        "unless you name them in `within_patient.signals`."
    )
    return [Notice(code="signal_unused", message=message)]


def _comes_before_starts(cohort: Cohort, name: str, timeline: Timeline, design: Design) -> bool:
    """More starters have a record in the last gap alone than in the gap before the washout alone.

    With a comparator, what comes before both treatments alike cancels, so that excess must differ between them.
    """
    width, washout, index = design.edt.gap_width, design.edt.gaps * design.edt.gap_width, timeline.exposure.index
    starters = np.flatnonzero(np.isfinite(index) & (index - washout - width >= timeline.entry))
    stream = cohort.streams[name].of_patients(timeline.cohort_position[starters])
    events = cohort.events.of_patients(timeline.cohort_position[starters])
    start = (index + timeline.origin + timeline.tolerance)[starters]

    def has_record(far: float) -> Flags:
        ours, theirs = (_in_gap(each, start, far, width) for each in (stream, events))
        # A record at the time of an event, as an admission after a visit is, tells the start model nothing new.
        owners = ours[~np.isin(ours, theirs)].real.astype(np.int64)
        return np.bincount(owners, minlength=len(starters)) > 0

    late, early = has_record(0), has_record(washout)
    if design.has_comparator:
        return _rises_unequally(late, early, timeline.treated[starters])
    only_late, only_early = int((late & ~early).sum()), int((early & ~late).sum())
    return only_late > _MORE_OFTEN * only_early and binomial_tail(only_late, only_late + only_early, 0.5) < _P


def _in_gap(stream: Stream, start: Floats, far: float, width: float) -> NDArray[np.complex128]:
    """The owner and the time of each record in the gap that ends `far` before its patient's start, as one number."""
    owners = stream.owners
    before = start[owners] - stream.times
    inside = (before >= far) & (before < far + width)
    return np.asarray(owners[inside] + 1j * stream.times[inside])


def _rises_unequally(late: Flags, early: Flags, treated: Flags) -> bool:
    rise = late.astype(np.float64) - early
    if min(treated.sum(), (~treated).sum()) < _FEWEST_IN_A_GROUP or not rise.any():
        return False
    lower, higher = sorted((treated, ~treated), key=lambda group: float(rise[group].mean()))
    se = max(float(rise.std()), 1e-9) * math.sqrt(1 / lower.sum() + 1 / higher.sum())
    is_sure = two_sided_p((rise[higher].mean() - rise[lower].mean()) / se) < _P
    return bool(is_sure and late[higher].mean() > _MORE_OFTEN * late[lower].mean())
