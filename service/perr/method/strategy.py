"""The analytic strategy of Ma, Yang, Zhuang and Cheung (section 2.1), on one set of matches."""

from dataclasses import dataclass

from perr.design import Design
from perr.method.edt.correction import Correction, correct_index_times
from perr.method.edt.detection import detect_edt
from perr.method.fit.cox import fit_contrasts, group_contrast, interaction
from perr.method.matching.sets import MatchedSets
from perr.method.periods import POST, PRIOR, Periods, prior_and_post
from perr.method.timeline import Timeline
from perr.result import Edt, Estimate, PaperEstimator, PerrEstimates


@dataclass(frozen=True)
class PaperFit:
    periods: Periods
    ag: PerrEstimates
    edt: Edt
    correction: Correction | None = None
    corrected_periods: Periods | None = None
    corrected: PerrEstimates | None = None

    @property
    def estimator(self) -> PaperEstimator:
        return "corrected" if self.corrected else "ag"

    @property
    def fitted_periods(self) -> Periods:
        return self.corrected_periods or self.periods

    @property
    def headline(self) -> Estimate:
        return (self.corrected or self.ag).perr


def run_strategy(timeline: Timeline, sets: MatchedSets, design: Design, *, intervals: bool = True) -> PaperFit:
    periods = prior_and_post(timeline, sets, design)
    ag = fit_perr(periods, design, intervals=intervals)
    edt = detect_edt(timeline, sets, design, theta_interval=intervals)
    if (correction := _correct(timeline, sets, design, edt)) is None:
        return PaperFit(periods, ag, edt)
    # The windows go around the moved index. Keeping their old edges would undo most of the correction.
    moved = prior_and_post(timeline, correction.sets, design)
    return PaperFit(periods, ag, edt, correction, moved, fit_perr(moved, design, intervals=intervals))


def headline_alone(timeline: Timeline, sets: MatchedSets, design: Design) -> Estimate:
    """The strategy's `headline`, without the fits that only stand beside it."""
    correction = _correct(timeline, sets, design, detect_edt(timeline, sets, design, theta_interval=False))
    periods = prior_and_post(timeline, correction.sets if correction else sets, design)
    return fit_contrasts(periods, [interaction(periods, POST)], design)[0]


def _correct(timeline: Timeline, sets: MatchedSets, design: Design, edt: Edt) -> Correction | None:
    # A real start of the comparator treatment cannot be moved.
    if design.has_comparator or not edt.delta or edt.theta is None or edt.theta.hr is None:
        return None
    return correct_index_times(timeline, sets, design, delta=edt.delta, theta=edt.theta.hr)


def fit_perr(periods: Periods, design: Design, *, first_only: bool = False, intervals: bool = True) -> PerrEstimates:
    """Equation 1: on all events PERR_AG, on each period's first event PERR_Cox."""
    contrasts = [interaction(periods, POST), group_contrast(periods, PRIOR), group_contrast(periods, POST)]
    perr, prior, post = fit_contrasts(periods, contrasts, design, first_only=first_only, intervals=intervals)
    return PerrEstimates(perr=perr, prior=prior, post=post)
