"""Births, deaths and ages."""

from datetime import date

import numpy as np

from perr.arrays import Floats
from perr.inputs.extracts.time_cells import TimeCells
from perr.inputs.extracts.where.spec import time_of
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import parse_dates
from perr.inputs.problems import ProblemCollector
from perr.inputs.spells import Spells
from perr.result import TimeKind

_REAL_DEATHS = (time_of("1901-01-01"), time_of("2899-12-31"))  # MIMIC shifts its dates beyond 2200.
_SHARE_OF_A_PLACEHOLDER, _FEWEST_OF_A_PLACEHOLDER = 0.2, 5  # More than really die at one time before they are observed


def check_births(births: TimeCells, kind: TimeKind, collector: ProblemCollector) -> None:
    column = births.column
    if kind != "date":
        detail = "gives an age only where all times are dates; name an age among `covariates` instead"
        collector.add(column, ~np.isnan(births.distinct_times), detail)
    elif cells.is_text(column.values):
        unborn = parse_dates(column.values).short_year & (births.distinct_times > time_of(date.today().isoformat()))
        collector.add(column, unborn, "has a two-digit year, which leaves the century open; write four digits")


def first_starts(spells: Spells, count: int) -> Floats:
    starts = np.full(count, np.nan)
    np.fmin.at(starts, spells.person, spells.start)
    return starts


def real_deaths(
    deaths: Floats, earliest_entry: Floats, kind: TimeKind, path: str, collector: ProblemCollector
) -> Floats:
    """Without what exports write for the living, such as 1900-01-01 or 9999-12-31."""
    times, counts = np.unique(deaths[deaths <= earliest_entry], return_counts=True)
    placeholders = np.isin(
        deaths, times[counts >= max(_FEWEST_OF_A_PLACEHOLDER, _SHARE_OF_A_PLACEHOLDER * len(deaths))]
    )
    if kind == "date":
        placeholders |= (deaths < _REAL_DEATHS[0]) | (deaths > _REAL_DEATHS[1])
    elif np.isin(deaths[~np.isnan(deaths)], (0, 1)).all():
        placeholders = ~np.isnan(deaths)
    if placeholders.any():
        collector.warn(
            "death_time_unreadable",
            f"Some values of `{path}` are no time of death: they lie centuries away, or many patients share them "
            "before their entry. Those patients were taken to be alive. List such a value in the format option "
            "`missing`.",
            int(placeholders.sum()),
        )
    return np.where(placeholders, np.nan, deaths)


def whole_years(birth: Floats, day: Floats) -> Floats:
    """Someone born on 29 February is a year older on 1 March."""

    def as_number(days: Floats) -> Floats:  # Such as 20201231
        dates = np.nan_to_num(days).astype(np.int64).astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        count = months.astype(np.int64)
        return np.asarray(count // 12 * 10_000 + count % 12 * 100 + (dates - months).astype(np.int64), np.float64)

    return np.where(np.isnan(birth), np.nan, (as_number(day) - as_number(birth)) // 10_000)
