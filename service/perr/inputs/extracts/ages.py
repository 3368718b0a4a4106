"""Births and ages."""

from datetime import date

import numpy as np

from perr.arrays import Floats
from perr.inputs.extracts.time_cells import TimeCells
from perr.inputs.extracts.where.spec import time_of
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import parse_dates
from perr.inputs.problems import ProblemCollector
from perr.result import TimeKind


def check_births(births: TimeCells, kind: TimeKind, collector: ProblemCollector) -> None:
    column = births.column
    if kind != "date":
        detail = "gives an age only where all times are dates; name an age among `covariates` instead"
        collector.add(column, ~np.isnan(births.distinct_values), detail)
    elif cells.is_text(column.values):
        unborn = parse_dates(column.values).short_year & (births.distinct_values > time_of(date.today().isoformat()))
        collector.add(column, unborn, "has a two-digit year, which leaves the century open; write four digits")


def whole_years(birth: Floats, day: Floats) -> Floats:
    """Someone born on 29 February is a year older on 1 March."""

    def as_number(days: Floats) -> Floats:  # Such as 20201231
        dates = np.nan_to_num(days).astype(np.int64).astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        count = months.astype(np.int64)
        return np.asarray(count // 12 * 10_000 + count % 12 * 100 + (dates - months).astype(np.int64), np.float64)

    return np.where(np.isnan(birth), np.nan, (as_number(day) - as_number(birth)) // 10_000)
