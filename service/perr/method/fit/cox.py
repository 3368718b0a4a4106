"""The Cox and Andersen-Gill fit of a group × period model, with errors clustered on the patient.

Equations 1, 5 and 6 each give every cell its own hazard, so their coefficients are contrasts of cells.
"""

from collections.abc import Sequence

import numpy as np

from perr.arrays import Floats, Ints
from perr.design import Design
from perr.method.fit.likelihood import PartialLikelihood
from perr.method.fit.sandwich import add_influence
from perr.method.fit.tally import Tally, cell, tally
from perr.method.fit.wald import wald_estimate, without_interval
from perr.method.periods import Periods
from perr.result import Estimate

_GROUPS = ("controls", "treated")


def group_contrast(periods: Periods, period: int) -> Floats:
    """Treated against controls in one period."""
    contrast = np.zeros(2 * len(periods.names))
    contrast[cell(period, treated=True)], contrast[cell(period, treated=False)] = 1, -1
    return contrast


def interaction(periods: Periods, period: int) -> Floats:
    """The group × period term, with the earliest period as the reference."""
    return group_contrast(periods, period) - group_contrast(periods, 0)


def fit_contrasts(
    periods: Periods, wanted: Sequence[Floats], design: Design, *, first_only: bool = False, intervals: bool = True
) -> list[Estimate]:
    if not len(periods.sets):
        return [Estimate(reason="Nobody could be matched.") for _ in wanted]
    contrasts = np.array(wanted)
    counts = tally(periods, first_only)
    log_hr = np.zeros(len(contrasts))
    influence = np.zeros((len(periods.sets) if intervals else 0, len(contrasts)))
    reasons: dict[int, str] = {}
    is_efron = design.ties == "efron" and not periods.timeline.has_simultaneous_events

    for cells in comparable_blocks(counts):
        in_block = contrasts[:, cells]
        for q in np.flatnonzero(in_block.sum(axis=1)):
            reasons.setdefault(int(q), _why_not_estimable(periods, counts, contrasts[q]))
        if len(cells) == 1 or not in_block.any():
            continue
        block = counts.restricted_to(cells)
        efron_ties = np.bincount(block.event_time) if is_efron else None
        likelihood = PartialLikelihood(block.at_risk, block.events, efron_ties)
        maximum = likelihood.maximise()
        if maximum is None:
            for q in np.flatnonzero(in_block.any(axis=1)):
                reasons.setdefault(int(q), "The fit did not converge: there are too few events to compare.")
            continue
        log_hazard, top = maximum
        log_hr += in_block @ log_hazard
        if not intervals:
            continue
        add_influence(
            influence,
            treated=periods.sets.treated,
            cells=cells,
            block=block,
            likelihood=likelihood,
            top=top,
            contrasts=in_block,
        )

    if intervals and periods.sets.weighted:
        influence *= periods.sets.weight[:, None]
    se = np.sqrt(np.einsum("iq,iq->q", influence, influence))

    def estimate(q: int) -> Estimate:
        if q in reasons:
            return Estimate(reason=reasons[q])
        return wald_estimate(log_hr[q], se[q], design.confidence_level) if intervals else without_interval(log_hr[q])

    return [estimate(q) for q in range(len(contrasts))]


def comparable_blocks(counts: Tally) -> list[Ints]:
    """Split the cells into blocks within which all hazard ratios are finite.

    An event in one cell while another is at risk bounds their ratio on one side. A ratio is finite when
    chains of such bounds lead both ways. Between blocks the likelihood is flat (a term collinear with time)
    or rises for ever (a cell without events), and in the limit it is the product of the blocks' own.
    """
    cells = len(counts.events)
    bounds = (counts.events @ counts.at_risk.T > 0) | np.eye(cells, dtype=np.bool_)
    if bounds.all():
        return [np.arange(cells)]
    for _ in range(cells.bit_length()):
        bounds = bounds @ bounds
    first_of_block = (bounds & bounds.T).argmax(axis=1)
    return [np.flatnonzero(first_of_block == first) for first in np.unique(first_of_block)]


def _why_not_estimable(periods: Periods, counts: Tally, contrast: Floats) -> str:
    for needed in np.flatnonzero(contrast):
        period, group = divmod(int(needed), 2)
        if not counts.events[needed].any():
            lengths = periods.time_at_risk[periods.sets.treated == group, period]
            lack = "events" if (lengths > periods.timeline.tolerance).any() else "follow-up"
            return f"The {_GROUPS[group]} have no {lack} in {periods.names[period]}."
    return (
        "The hazard ratio is zero, infinite or undefined: the events of one group all fall at times when "
        "nobody comparable in the other is at risk."
    )
