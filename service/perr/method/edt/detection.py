"""Detection of event-dependent treatment (EDT): do events bunch, or thin out, just before treatment?"""

import math
from itertools import takewhile

from perr.design import Design
from perr.method.fit.cox import fit_contrasts, interaction
from perr.method.fit.wald import critical_z, z_of
from perr.method.matching.sets import MatchedSets
from perr.method.periods import prior_with_gaps
from perr.method.timeline import Timeline
from perr.result import Edt, Estimate, Gap


def detect_edt(timeline: Timeline, sets: MatchedSets, design: Design, *, theta_interval: bool = True) -> Edt:
    """Equation 6 chooses δ and equation 5 then gives θ, unless the design gives them."""
    options = design.edt
    threshold = critical_z(options.alpha)
    gaps = [
        Gap(
            **dict(estimate),
            start=(position - options.gaps) * options.gap_width,
            end=(position + 1 - options.gaps) * options.gap_width,
            z=z_of(estimate),
        )
        for position, estimate in enumerate(_gap_terms(timeline, sets, design, options.gaps, options.gap_width))
    ]
    run = significant_run(gaps, threshold)
    delta = options.delta if options.delta is not None else (len(run) * options.gap_width or None)
    theta = None
    if options.theta is not None:
        theta = Estimate(hr=options.theta, log_hr=math.log(options.theta), reason="Given in the design.")
    elif delta:
        (theta,) = _gap_terms(timeline, sets, design, 1, delta, intervals=theta_interval)
    return Edt(
        detected=bool(run),
        testable=gaps[-1].z is not None,
        delta=delta,
        theta=theta,
        delta_given=options.delta is not None,
        theta_given=options.theta is not None,
        z_threshold=threshold,
        gaps=gaps,
    )


def significant_run(gaps: list[Gap], threshold: float) -> list[Gap]:
    """The unbroken run of significant gaps that ends at the index, nearest first."""
    return list(takewhile(lambda gap: gap.z is not None and abs(gap.z) > threshold, reversed(gaps)))


def _gap_terms(
    timeline: Timeline, sets: MatchedSets, design: Design, gaps: int, width: float, *, intervals: bool = True
) -> list[Estimate]:
    """The treatment × gap terms of equation 6, which with one gap is equation 5."""
    periods = prior_with_gaps(timeline, sets, design, gaps, width)
    return fit_contrasts(
        periods, [interaction(periods, gap) for gap in range(1, gaps + 1)], design, intervals=intervals
    )
