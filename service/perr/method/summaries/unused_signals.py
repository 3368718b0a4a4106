"""Streams that plainly come just before starts, and that the design does not use."""

import numpy as np

from perr.cohort.model import Cohort
from perr.cohort.names import covariate_name
from perr.design import Design
from perr.method.fit.wald import binomial_tail
from perr.method.timeline import Timeline
from perr.result import Notice
from perr.result.wording import listed, plain

_MORE_OFTEN, _P = 1.5, 0.001


def unused_signals(cohort: Cohort, timeline: Timeline, design: Design) -> list[Notice]:
    used = [cohort.outcome, *design.signals, *(each.name for each in design.negative_controls)]
    others = sorted(cohort.streams.keys() - set(map(covariate_name, used)))
    found = [f"`{plain(name)}`" for name in others if _comes_before_starts(cohort, name, timeline, design)]
    if not found or design.within_patient is None:
        return []
    message = (
        f"Records of {listed(found)} are far commoner just before {plain(design.treatment_name or 'treatment')} "
        "begins than earlier. Whatever they mark is counted as its effect, unless you name them in "
        "`within_patient.signals`."
    )
    return [Notice(code="signal_unused", message=message)]


def _comes_before_starts(cohort: Cohort, name: str, timeline: Timeline, design: Design) -> bool:
    """More of the treated have a record in the last gap alone than in the gap before the washout alone."""
    width, washout = design.edt.gap_width, design.edt.gaps * design.edt.gap_width
    treated = np.flatnonzero(timeline.treated & (timeline.treatment_start - washout - width >= timeline.entry))
    stream = cohort.streams[name].of_patients(timeline.cohort_position[treated])
    owner = stream.owners
    before = (timeline.treatment_start + timeline.origin + timeline.tolerance)[treated][owner] - stream.times
    late, early = (
        np.isin(np.arange(len(treated)), owner[(before >= far) & (before < far + width)]) for far in (0, washout)
    )
    only_late, only_early = int((late & ~early).sum()), int((early & ~late).sum())
    return only_late > _MORE_OFTEN * only_early and binomial_tail(only_late, only_late + only_early, 0.5) < _P
