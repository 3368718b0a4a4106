"""Each patient's influence on a contrast of cells. The robust variance is the sum of their squares."""

import numpy as np

from service.arrays import Flags, Floats, Ints
from service.method.compiled import kernel
from service.method.likelihood import Evaluation, PartialLikelihood
from service.method.periods import Periods


def add_influence(
    influence: Floats,
    *,
    periods: Periods,
    first_only: bool,
    cells: Ints,
    times_up_to: Ints,
    likelihood: PartialLikelihood,
    top: Evaluation,
    contrasts: Floats,
) -> None:
    """Add what one block of `cells` contributes to `influence` (patients × contrasts).

    The influence is the score residual times the inverse information times the contrast. Applying the last
    two first leaves one `weight` for each cell and contrast, and the residual of that weight to sum.
    """
    weight = np.zeros((len(cells), len(contrasts)))
    weight[1:] = np.linalg.solve(top.information[1:, 1:], contrasts.T[1:])
    risk_weight = weight * top.risk[:, None]
    at_risk = likelihood.at_risk.T @ risk_weight
    mean = at_risk * top.hazard[:, None]
    mean_hazard = at_risk * top.inverse_squared[:, None]
    # By Efron's method, a patient with an event is in only part of that time's denominators.
    hazard_spared, mean_hazard_spared = np.zeros(0), np.zeros((0, len(contrasts)))
    if top.ties:
        with_event = likelihood.events.T @ risk_weight
        mean -= with_event * top.ties.f_inverse[:, None]
        mean_hazard -= with_event * top.ties.f_inverse_squared[:, None]
        hazard_spared = top.ties.f_inverse
        mean_hazard_spared = (
            at_risk * top.ties.f_inverse_squared[:, None] - with_event * top.ties.ff_inverse_squared[:, None]
        )
    mean /= likelihood.tied[:, None]

    cumulative = np.zeros((len(mean) + 1, len(contrasts) + 1))
    cumulative[1:, 0], cumulative[1:, 1:] = top.hazard, mean_hazard
    np.cumsum(cumulative, axis=0, out=cumulative)
    place_in_block = np.full(2 * len(periods.names), -1)
    place_in_block[cells] = np.arange(len(cells))
    _sum_residuals(
        periods.timeline.event_ticks,
        periods.next_event,
        periods.edge_ticks,
        periods.sets.treated,
        first_only,
        times_up_to,
        place_in_block,
        top.risk,
        weight,
        mean,
        cumulative,
        hazard_spared,
        mean_hazard_spared,
        influence,
    )


@kernel
def _sum_residuals(
    event_ticks: Ints,
    next_event: Ints,
    edge_ticks: Ints,
    treated: Flags,
    first_only: bool,
    times_up_to: Ints,
    place_in_block: Ints,
    risk: Floats,
    weight: Floats,
    mean: Floats,
    cumulative: Floats,
    hazard_spared: Floats,
    mean_hazard_spared: Floats,
    influence: Floats,
) -> None:
    contrasts = weight.shape[1]
    for row in range(len(next_event)):
        for period in range(next_event.shape[1] - 1):
            cell = place_in_block[2 * period + treated[row]]
            if cell < 0:
                continue
            stop_tick = edge_ticks[row, period + 1]
            for event in range(next_event[row, period], next_event[row, period + 1]):
                time = times_up_to[event_ticks[event]] - 1
                for q in range(contrasts):
                    influence[row, q] += weight[cell, q] - mean[time, q]
                    if len(hazard_spared):
                        spared = weight[cell, q] * hazard_spared[time] - mean_hazard_spared[time, q]
                        influence[row, q] += risk[cell] * spared
                if first_only:
                    stop_tick = event_ticks[event]
                    break
            start, stop = times_up_to[edge_ticks[row, period]], times_up_to[stop_tick]
            hazard = cumulative[stop, 0] - cumulative[start, 0]
            for q in range(contrasts):
                mean_hazard = cumulative[stop, q + 1] - cumulative[start, q + 1]
                influence[row, q] -= risk[cell] * (weight[cell, q] * hazard - mean_hazard)
