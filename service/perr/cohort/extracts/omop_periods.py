"""Which of a person's observation periods is analysed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.cohort.inspection import Inspection

_DAYS_APART = 1e7  # More than any two dates differ by


@dataclass(frozen=True, eq=False, repr=False)
class Spells:
    """Both the start day and the end day are observed."""

    person: Ints
    start: Floats
    end: Floats

    def where(self, keep: Flags | Ints) -> Self:
        return type(self)(self.person[keep], self.start[keep], self.end[keep])


def merge_periods(periods: Spells, inspection: Inspection) -> Spells:
    """The CDM asks that periods which overlap or touch be one period. Not every extract obeys."""
    periods = periods.where(np.lexsort((periods.start, periods.person)))
    offset = periods.person * _DAYS_APART
    reach = np.maximum.accumulate(periods.end + offset)
    is_new = np.ones(len(offset), dtype=bool)
    is_new[1:] = (periods.start + offset)[1:] > reach[:-1] + 1
    if is_new.all():
        return periods
    message = "Observation periods that overlap or touch were joined, as the CDM requires."
    inspection.warn("omop_periods_joined", message, int((~is_new).sum()))
    first = np.flatnonzero(is_new)
    return Spells(periods.person[first], periods.start[first], np.maximum.reduceat(periods.end, first))


def choose_periods(periods: Spells, first_treatment: Floats, inspection: Inspection) -> Spells:
    """The one that holds the person's first treatment, else the longest, and of equals the earliest."""
    treatment = first_treatment[periods.person]
    holds = (periods.start <= treatment) & (treatment <= periods.end)
    ranked = np.lexsort((periods.start, periods.start - periods.end, ~holds, periods.person))
    best = ranked[np.unique(periods.person[ranked], return_index=True)[1]]
    left_out = {
        "omop_persons_without_period": (
            len(first_treatment) - len(best),
            "Persons with no observation period were left out.",
        ),
        "omop_periods_left_out": (
            len(ranked) - len(best),
            "Some persons have several observation periods. The one that holds the first treatment was used, "
            "else the longest; the others were left out.",
        ),
        "omop_treatment_outside_periods": (
            int((~np.isnan(treatment[best]) & ~holds[best]).sum()),
            "Some persons' first treatment lies in none of their periods. Those treated before the period "
            "used are prevalent users, and those treated after it may be controls.",
        ),
    }
    for code, (count, message) in left_out.items():
        if count:
            inspection.warn(code, message, count)
    return periods.where(best)
