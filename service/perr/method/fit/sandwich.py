"""Each patient's influence on a contrast of cells. The robust variance is the sum of their squares."""

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.method.compiled import kernel
from perr.method.fit.likelihood import Evaluation, PartialLikelihood
from perr.method.fit.tally import Tally


def add_influence(
    influence: Floats,
    *,
    treated: Flags,
    cells: Ints,
    block: Tally,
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
    place_in_block = np.full(2 * (block.edge_ticks.shape[1] - 1), -1)
    place_in_block[cells] = np.arange(len(cells))
    event_place = place_in_block[block.event_cell]
    if ties := top.ties:
        # By Efron's method, a patient with an event is in only part of that time's denominators.
        with_event = likelihood.events.T @ risk_weight
        mean -= with_event * ties.f_inverse[:, None]
        mean_hazard -= with_event * ties.f_inverse_squared[:, None]
        mean_spared = at_risk * ties.f_inverse_squared[:, None] - with_event * ties.ff_inverse_squared[:, None]
        spared = weight[event_place] * ties.f_inverse[block.event_time, None] - mean_spared[block.event_time]
        np.add.at(influence, block.event_row, top.risk[event_place, None] * spared)
    mean /= likelihood.tied[:, None]

    cumulative = np.zeros((len(mean) + 1, len(contrasts) + 1))
    cumulative[1:, 0], cumulative[1:, 1:] = top.hazard, mean_hazard
    np.cumsum(cumulative, axis=0, out=cumulative)
    _add_events(block.event_row, event_place, block.event_time, weight, mean, influence)
    spans = (block.edge_ticks, block.stop_ticks, block.times_up_to)
    _subtract_expected(*spans, treated, place_in_block, top.risk, weight, cumulative, influence)

    if not len(block.pause_row):
        return
    # No event was to be expected in a pause.
    paused = np.flatnonzero(place_in_block[block.pause_cell] >= 0)
    place = place_in_block[block.pause_cell[paused]]
    passed = cumulative[block.pause_times[1, paused]] - cumulative[block.pause_times[0, paused]]
    np.add.at(
        influence, block.pause_row[paused], top.risk[place, None] * (weight[place] * passed[:, :1] - passed[:, 1:])
    )


@kernel
def _add_events(row: Ints, cell: Ints, time: Ints, weight: Floats, mean: Floats, influence: Floats) -> None:
    for event in range(len(row)):
        for q in range(weight.shape[1]):
            influence[row[event], q] += weight[cell[event], q] - mean[time[event], q]


@kernel
def _subtract_expected(
    edge_ticks: Ints,
    stop_ticks: Ints,
    times_up_to: Ints,
    treated: Flags,
    place_in_block: Ints,
    risk: Floats,
    weight: Floats,
    cumulative: Floats,
    influence: Floats,
) -> None:
    for row in range(len(edge_ticks)):
        for period in range(edge_ticks.shape[1] - 1):
            cell = place_in_block[2 * period + treated[row]]
            if cell < 0:
                continue
            first, last = times_up_to[edge_ticks[row, period]], times_up_to[stop_ticks[row, period + 1]]
            if first == last:
                continue
            hazard = cumulative[last, 0] - cumulative[first, 0]
            for q in range(weight.shape[1]):
                mean_hazard = cumulative[last, q + 1] - cumulative[first, q + 1]
                influence[row, q] -= risk[cell] * (weight[cell, q] * hazard - mean_hazard)
