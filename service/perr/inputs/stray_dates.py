"""A few dates that lie far beyond all the others, as a mistyped year does."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from perr.arrays import Flags, Floats
from perr.cohort.warnings import tomorrow
from perr.inputs.parsing.times import YEAR_1901_TO_2199
from perr.inputs.problems import Column, ProblemCollector

STRAY_DATES = "stray_dates"

_SHORTEST_GAP, _AT_ONCE = 365, 1_000_000
_FEW_ROWS, _SHARE_OF_ROWS = 3, 0.005
_FEWEST_OTHERS, _NEIGHBOURS = 4, 20


def usual_days(columns: Iterable[tuple[Floats, Floats | None]]) -> tuple[float, float]:
    """The first and the last day that is no stray. On a side without strays, it is infinite.

    Each column comes with how many rows have each of its days, or None for one each. Placeholders such as 9999-12-31
    have a warning of their own.
    """
    first, last = YEAR_1901_TO_2199
    counts = np.zeros(last - first + 1)
    for days, rows in columns:
        for part in (slice(start, start + _AT_ONCE) for start in range(0, len(days), _AT_ONCE)):
            real = (days[part] >= first) & (days[part] <= last)
            weights = None if rows is None else rows[part][real]
            counts += np.bincount((days[part][real] - first).astype(np.int64), weights, len(counts))
    distinct, counts = (np.flatnonzero(counts) + first).astype(np.float64), counts[counts > 0]
    return -_last_usual(-distinct[::-1], counts[::-1], math.inf), _last_usual(distinct, counts, tomorrow())


def after(days: Floats, last_usual: float) -> Flags:
    return (days > last_usual + _SHORTEST_GAP) & (days <= YEAR_1901_TO_2199[1])


def before(days: Floats, first_usual: float) -> Flags:
    return (days < first_usual - _SHORTEST_GAP) & (days >= YEAR_1901_TO_2199[0])


def are_few(strays: Flags) -> bool:
    """Exits that most patients share are no strays, however few the patients."""
    return bool(2 * strays.sum() < len(strays))


def _last_usual(days: Floats, rows: Floats, future: float) -> float:
    """A gap counts if it is long beside the spacing just before it, and beside the whole, or if it leaps today.

    So dates that were shifted for privacy, and lie scattered over a century, have no strays.
    """
    later = rows.sum() - np.cumsum(rows)
    few = min(max(_FEW_ROWS, _SHARE_OF_ROWS * rows.sum()), rows.sum() / 4)
    for k in np.flatnonzero((np.diff(days) > _SHORTEST_GAP) & (later[:-1] <= few)).tolist():
        gap, spacing = days[k + 1] - days[k], days[k] - days[max(k - _NEIGHBOURS, 0)]
        stands_out = gap > (days[k] - days[0]) / 4 or days[k] <= future < days[k + 1]
        if k + 1 >= _FEWEST_OTHERS and gap > 3 * spacing and stands_out:
            return float(days[k])
    return math.inf


def stray_dates_message(place: str, effect: str) -> str:
    return f"A few dates lie over a year beyond all the others, first at {place}. Check for a mistyped year. {effect}"


def warn_of_stray_dates(
    exits: tuple[Column, Floats], others: Sequence[tuple[Column, Floats]], collector: ProblemCollector
) -> None:
    """For the columns of a ready-made cohort, each with its days."""
    last = usual_days((days, None) for _, days in (exits, *others))[1]
    if math.isinf(last) or not are_few(after(exits[1], last)):
        return
    for column, days in (exits, *others):
        if (strays := after(days, last)).any():
            remedy = " If it is one, mend it, or give `data_until`." * (column is exits[0])
            message = stray_dates_message(column.first_place(strays), f"They were taken as written.{remedy}")
            collector.warn(STRAY_DATES, message, int(strays.sum()))
