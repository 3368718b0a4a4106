"""An order of patients that depends on their histories alone.

Random draws go by position. With positions taken from the ranks of each patient's times, new ids, new
covariate labels, or a shifted or rescaled clock leave the matching and the bootstrap as they were.
"""

import numpy as np
from numpy.typing import NDArray

from perr.arrays import Floats, Ints
from perr.method.clock import Clock
from perr.ragged import stable_order

Hashes = NDArray[np.uint64]


def order_by_history(
    times: list[Floats], event_offsets: Ints, event_ticks: Ints, stratum: Ints, tolerance: float
) -> Ints:
    """Only patients whom no fit can tell apart are left in the order in which they came."""
    running = np.zeros(len(event_ticks) + 1, dtype=np.uint64)
    np.cumsum(_scramble(event_ticks.astype(np.uint64)), out=running[1:])
    history = np.diff(running[event_offsets])
    for column in times:
        rank = Clock.of(column, tolerance).tick(column).astype(np.uint64)
        history = _scramble(history + rank)
    # Going by the last column first keeps the fits' look-ups of neighbouring patients close in memory.
    order = np.argsort(rank << np.uint64(40) | history >> np.uint64(24), kind="stable")
    # A stratum is known by its members. One spare slot serves the patients who have none.
    of_stratum = np.zeros(stratum.max() + 2, dtype=np.uint64)
    np.add.at(of_stratum, stratum, history)
    stratum_rank = np.argsort(np.argsort(of_stratum, kind="stable"))
    return order[stable_order(stratum_rank[stratum[order]])]


def _scramble(values: Hashes) -> Hashes:
    """The SplitMix64 mixing function."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values ^= values >> np.uint64(shift)
        values *= np.uint64(factor)
    return values ^ (values >> np.uint64(31))
