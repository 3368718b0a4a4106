"""Times that an analysis can do without. They follow the cohort's other times, and never make it invalid."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from perr.arrays import Flags, Floats
from perr.cohort.reading import DateOrder
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import best_orders, depends_on_order, parse_dates
from perr.inputs.parsing.time_zones import in_time_zone
from perr.inputs.parsing.times import (
    LARGEST_TIME,
    YEAR_1_TO_9999,
    missing_markers,
    numbers_as_days,
    outside,
    placeholders,
)
from perr.inputs.problems import Column, ProblemCollector
from perr.result import TimeKind


@dataclass(frozen=True, eq=False, repr=False)
class OptionalValues:
    values: Floats  # NaN: missing or unreadable
    unreadable: Flags

    def without(self, wrong: Flags) -> "OptionalValues":
        return OptionalValues(np.where(wrong, np.nan, self.values), self.unreadable | wrong)


def read_optional_times(
    column: Column, kind: TimeKind, order: DateOrder | None, format: FileFormat | None
) -> OptionalValues:
    """`kind` and `order` are those of the cohort's other times."""
    values, position = cells.distinct(in_time_zone(zoned := column.copy(), format, ProblemCollector()))
    numbers = days = np.full(len(values), np.nan)
    if cells.is_text(values):
        values = cells.without(values, cells.among(values, missing_markers(format)))
        numbers = cells.parse_numbers(values)
        days = _days(cells.without(values, ~np.isnan(numbers)), order, format)
    elif pa.types.is_date(values.type):
        days = cells.floats(values.cast(pa.int32()))
    elif not pa.types.is_boolean(values.type):
        numbers = cells.floats(values)
    missing_numbers, missing_days = placeholders(format.missing or [] if format else [])
    written = cells.present(values) & ~np.isin(numbers, missing_numbers) & ~np.isin(days, missing_days)
    if kind == "date":
        times, bounds = np.where(np.isnan(numbers), days, numbers_as_days(numbers, format)), YEAR_1_TO_9999
    else:
        times, bounds = numbers, (-int(LARGEST_TIME), int(LARGEST_TIME))
    times = np.where(written & ~outside(times, bounds), times, np.nan)
    return OptionalValues(times[position], (written & np.isnan(times))[position]).without(
        column.refused | zoned.refused
    )


def _days(texts: pa.Array, order: DateOrder | None, format: FileFormat | None) -> Floats:
    dates = parse_dates(texts)
    orders = [format.date_order] if format and format.date_order else best_orders([dates])
    if order is not None and order in orders:
        orders = [order]
    return np.where(depends_on_order(dates, orders), np.nan, dates.days[orders[0]])
