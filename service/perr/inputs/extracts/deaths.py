"""Deaths in raw tables, by the same rules as in any other input."""

import numpy as np

from perr.arrays import Flags, Floats
from perr.inputs.deaths import not_deaths, unreadable_deaths
from perr.inputs.extracts.observation import Bounds
from perr.inputs.problems import Column, ProblemCollector
from perr.inputs.spells import Spells
from perr.result import TimeKind


def real_deaths(
    deaths: Floats,
    included: Flags,
    spells: Spells,
    bounds: Bounds,
    kind: TimeKind,
    columns: list[tuple[Column, Floats]],
    collector: ProblemCollector,
) -> Floats:
    """Without the values that are no time of death. `columns` holds their cells, each with its time."""
    entry, exit = np.full((2, len(deaths)), np.nan)
    np.fmin.at(entry, spells.person, spells.start)
    np.fmax.at(exit, spells.person, spells.end)
    for earliest in (bounds.period_from, bounds.birth):
        entry = entry if earliest is None else np.fmax(entry, earliest)
    wrong = np.isinf(deaths)
    read, exit = np.where(wrong, np.nan, deaths), np.fmin(exit, bounds.period_to)
    wrong[included] |= not_deaths(read[included], entry[included], exit[included], kind)
    if count := int((wrong & included).sum()):
        cells_of = ((column, np.isin(times, deaths[wrong & included])) for column, times in columns)
        place = next(column.first_place(found) for column, found in cells_of if found.any())
        collector.warnings.append(unreadable_deaths(count, place, kind))
    return np.where(wrong, np.nan, deaths)
