"""Deaths in raw tables, by the same rules as in any other input."""

import numpy as np

from perr.arrays import Flags, Floats
from perr.inputs.deaths import not_deaths, unreadable_deaths
from perr.inputs.extracts.observation import Bounds
from perr.inputs.extracts.time_cells import TimeCells
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import Dates, parse_dates
from perr.inputs.parsing.optional_times import read_optional_times
from perr.inputs.parsing.times import Times
from perr.inputs.problems import Column, ProblemCollector
from perr.inputs.spells import Spells
from perr.result import TimeKind


def death_dates(columns: list[TimeCells], format: FileFormat, collector: ProblemCollector) -> list[Dates]:
    """Closes the columns. Their dates help to settle the order of day and month."""
    closed = [column.close(format, collector).values for column in columns]
    return [parse_dates(values) for values in closed if cells.is_text(values)]


def read_deaths(columns: list[TimeCells], times: Times, format: FileFormat) -> None:
    """They follow the other times. A cell that cannot be read becomes infinity."""
    for each in columns:
        read = read_optional_times(each.column, times.kind, times.date_order, format)
        each.distinct_times = np.where(read.unreadable, np.inf, read.values)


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
