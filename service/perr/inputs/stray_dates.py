"""A few dates that lie far beyond all the others, as a mistyped year does."""

import math

import numpy as np

from perr.arrays import Floats
from perr.cohort.warnings import tomorrow
from perr.inputs.parsing.times import YEAR_1901_TO_2199, outside

STRAY_DATES = "stray_dates"
SHORTEST_GAP = 365

_FEW_ROWS, _SHARE_OF_ROWS = 3, 0.005
_FEWEST_OTHERS, _NEIGHBOURS = 4, 20


def usual_days(days: Floats, rows: Floats) -> tuple[float, float]:
    """The first and the last day that is no stray. On a side without strays, it is infinite.

    `rows` says how many rows have each day. Placeholders such as 9999-12-31 have a warning of their own.
    """
    real = np.isfinite(days) & ~outside(days, YEAR_1901_TO_2199)
    counts = np.bincount((days[real] - YEAR_1901_TO_2199[0]).astype(np.int64), rows[real])
    distinct, counts = np.flatnonzero(counts) + float(YEAR_1901_TO_2199[0]), counts[counts > 0]
    return -_last_usual(-distinct[::-1], counts[::-1], math.inf), _last_usual(distinct, counts, tomorrow())


def _last_usual(days: Floats, rows: Floats, future: float) -> float:
    """A gap counts if it is long beside the spacing just before it, and beside the whole, or if it leaps today.

    So dates that were shifted for privacy, and lie scattered over a century, have no strays.
    """
    later = rows.sum() - np.cumsum(rows)
    few = min(max(_FEW_ROWS, _SHARE_OF_ROWS * rows.sum()), rows.sum() / 4)
    for k in np.flatnonzero((np.diff(days) > SHORTEST_GAP) & (later[:-1] <= few)).tolist():
        gap, spacing = days[k + 1] - days[k], days[k] - days[max(k - _NEIGHBOURS, 0)]
        stands_out = gap > (days[k] - days[0]) / 4 or days[k] <= future < days[k + 1]
        if k + 1 >= _FEWEST_OTHERS and gap > 3 * spacing and stands_out:
            return float(days[k])
    return math.inf


def stray_dates_message(place: str, effect: str) -> str:
    return f"A few dates lie over a year beyond all the others, first at {place}. Check for a mistyped year. {effect}"
