"""Reads the time columns of a cohort together, since they must all be numbers or all be dates."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from perr.arrays import Flags, Floats, Ints
from perr.cohort.reading import DateOrder
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import (
    FIRST_SHORT_YEAR,
    ORDERS,
    Dates,
    best_orders,
    compact_days,
    depends_on_order,
    parse_dates,
    without_clock,
)
from perr.inputs.parsing.time_zones import days_of_seconds, in_time_zone
from perr.inputs.problems import Column, ProblemCollector
from perr.result import TimeKind

LARGEST_TIME = 1e15
EXCEL_1970 = 25_569
FIRST_EXCEL_DAY = 61  # Excel counts a 29 February 1900, and shows an empty date as day 0.
YEAR_1_TO_9999 = (-719_162, 2_932_896)
YEAR_1901_TO_2199 = (-25_202, 84_005)
CENTURY = 36_524

_EXCEL_1990_TO_2040 = (32_874, 51_136)
_NUMBERS_AS_DATES = {
    "excel_dates": ("Excel's dates, in which 43831 is 2020-01-01", (3_654, 73_415)),  # 1910 to 2100
    "epoch_seconds": ("seconds since 1970", (1e8, 4.1e9)),
}
_NINES = (9_999, 999_999_999)  # They stand for no date, though either reading would make one of them.
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(eq=False, repr=False)
class _Parsed:
    """A column with each cell as a number or a date, and NaN in the other."""

    column: Column
    numbers: Floats
    days: Floats
    text: tuple[Dates, Ints] | None = None  # Its distinct texts as dates, and each cell's position in them


@dataclass(frozen=True, eq=False, repr=False)
class Times:
    kind: TimeKind
    values: list[Floats]  # One for each column; NaN: missing or refused
    date_order: DateOrder | None


def read_times(
    columns: list[Column],
    other_dates: list[Dates],
    format: FileFormat | None,
    collector: ProblemCollector,
    capped: Column | None = None,
) -> Times:
    """`other_dates` help to settle the order of day and month. `format` is None for JSON, which has none.

    A late date in the column that is `capped` brings no warning, since the caller will cut it.
    """
    parsed = [_parse(column, format, collector) for column in columns]
    order = _apply_date_order(parsed, other_dates, format, collector)
    if format and format.missing:
        _clear_marked(parsed, format.missing)
    _read_day_numbers(parsed, format, collector)
    # By columns first, so that one long column of numbers does not put the blame on all the others.
    leads = [np.count_nonzero(~np.isnan(part.days)) - np.count_nonzero(~np.isnan(part.numbers)) for part in parsed]
    if (np.sign(leads).sum() or sum(leads)) > 0:
        _check_dates(parsed, format, collector, capped)
        return Times("date", [np.require(part.days, requirements="W") for part in parsed], order)
    _check_numbers(parsed, format, collector)
    return Times("number", [np.require(part.numbers, requirements="W") for part in parsed], order)


def _all_missing(cells: int) -> Floats:
    """It takes no memory, and cannot be written to."""
    return np.broadcast_to(np.nan, cells)


def _parse(column: Column, format: FileFormat | None, collector: ProblemCollector) -> _Parsed:
    values = in_time_zone(column, format, collector)
    nothing = _all_missing(len(values))
    if pa.types.is_date(values.type):
        return _Parsed(column, nothing, cells.floats(values.cast(pa.int32())))
    if pa.types.is_boolean(values.type):
        collector.add(column, cells.present(values), "is true or false; it must be a number or a date")
        return _Parsed(column, nothing, nothing)
    if not cells.is_text(values):
        return _Parsed(column, cells.floats(values), nothing)
    if cells.matching(values.drop_null()[:1], cells.NUMBER).any() and cells.only_of(values, cells.NUMBER_CHARACTERS):
        with suppress(pa.ArrowInvalid):
            return _Parsed(column, cells.floats(values), nothing)
    texts, position = cells.distinct(values)
    texts = cells.without(texts, cells.among(texts, missing_markers(format)))
    numbers = cells.parse_numbers(texts)
    words = cells.present(texts) & np.isnan(numbers)
    if not words.any():
        return _Parsed(column, numbers[position], nothing)
    dates = parse_dates(cells.without(texts, ~words))
    unreadable = "is neither a number nor a date such as 2020-12-31"
    if format:
        unreadable += "; if it stands for a missing value, list it in the format option `missing`"
    collector.add(column, (words & ~dates.shaped)[position], unreadable)
    collector.add(column, (dates.shaped & ~dates.possible)[position], "is not a date on the calendar")
    return _Parsed(column, nothing if np.isnan(numbers).all() else numbers[position], nothing, (dates, position))


def missing_markers(format: FileFormat | None) -> tuple[str, ...]:
    if format is None:
        return ("NA",)  # R's jsonlite writes a missing number so.
    if not format.missing:
        return cells.MISSING_IN_NUMBERS
    shortened = without_clock(pa.array(format.missing, cells.TEXT)).to_pylist()  # As an extract holds its cells
    return (*cells.MISSING_IN_NUMBERS, *format.missing, *shortened)


def placeholders(markers: list[str]) -> tuple[Floats, Floats]:
    """A placeholder such as -1 or 1900-01-01 is missing however the file stores it."""
    texts = pa.array(markers, cells.TEXT)
    return cells.parse_numbers(texts), parse_dates(texts).days["ymd"]


def _clear_marked(parsed: list[_Parsed], markers: list[str]) -> None:
    numbers, days = placeholders(markers)
    for part in parsed:
        part.numbers = np.where(np.isin(part.numbers, numbers), np.nan, part.numbers)
        part.days = np.where(np.isin(part.days, days), np.nan, part.days)


def _apply_date_order(
    parsed: list[_Parsed], other_dates: list[Dates], format: FileFormat | None, collector: ProblemCollector
) -> DateOrder | None:
    written = [(part, *part.text) for part in parsed if part.text]
    given = format.date_order if format else None
    everything = [dates for _, dates, _ in written] + other_dates
    orders = [given] if given else best_orders(everything)
    order = orders[0]
    contradicted = False
    for part, dates, position in written:
        part.days = dates.days[order][position]
        misfits = (dates.possible & np.isnan(dates.days[order]))[position]
        source = "the format option `date_order` says" if given else "other dates are written"
        collector.add(part.column, misfits, f"is not a date with the {_ORDER_WORDS[order]}, as {source}")
        contradicted |= bool(misfits.any())
    unsettled = [(part, depends_on_order(dates, orders)[position]) for part, dates, position in written]
    if not contradicted and any(open_cells.any() for _, open_cells in unsettled):
        part, open_cells = next(item for item in unsettled if item[1].any())
        choices = " or ".join(f"`{choice}`" for choice in orders)
        remedy = f"set the format option `date_order` to {choices}" if format else "write dates as 2020-12-31"
        readings = " or the ".join(_ORDER_WORDS[choice] for choice in orders)
        detail = f"could have the {readings}, and no other date settles it; {remedy}"
        collector.extend([part.column.place(int(np.argmax(open_cells))).problem(detail)])
        for part, open_cells in unsettled:
            part.column.refused |= open_cells
            part.days[open_cells] = np.nan
    if short := sum(int(dates.short_year[position].sum()) for _, dates, position in written):
        message = f"Two-digit years were read as {FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}."
        collector.warn("two_digit_years", f"{message} Write four digits if that is wrong.", short)
    mattered = any(depends_on_order(dates, ORDERS).any() for dates in everything)
    return order if mattered and len(orders) == 1 else None


def _read_day_numbers(parsed: list[_Parsed], format: FileFormat | None, collector: ProblemCollector) -> None:
    """Turn numbers that are dates in disguise into dates."""
    meaning = format.times if format else None
    for part in parsed if meaning in ("excel_dates", "epoch_seconds") else ():
        if meaning == "excel_dates":
            too_small = part.numbers < FIRST_EXCEL_DAY
            collector.add(part.column, too_small, "is too small to be one of Excel's day numbers")
        _make_dates(part, numbers_as_days(part.numbers, format))
    if meaning:
        return
    # Zero is left out: it is how such files often say "no date".
    large = sum(np.count_nonzero(part.numbers > 1e6) for part in parsed)
    if not any(2 * np.count_nonzero(part.numbers > 1e6) > np.count_nonzero(part.numbers > 0) for part in parsed):
        return
    way_out = "; if times are plain numbers, set the format option `times` to `numbers`" if format else ""
    for order in ("ymd", "dmy", "mdy"):
        readings = [compact_days(part.numbers, order) for part in parsed]
        count = int(sum(np.count_nonzero(~np.isnan(days)) for days in readings))
        if count <= large / 2:  # Under 4 in 100 other numbers of eight digits are dates.
            continue
        for part, days in zip(parsed, readings, strict=True):
            if order == "ymd":
                detail = f"is not a date, but other times are dates written as 20201231{way_out}"
                collector.add(part.column, ~np.isnan(part.numbers) & np.isnan(days), detail)
            else:
                detail = f"looks like a date without separators; write it as 2020-12-31{way_out}"
                collector.add(part.column, ~np.isnan(part.numbers), detail)
            _make_dates(part, days)
        collector.warn("compact_dates", f"Times such as 20201231 were read as dates{way_out}.", count)
        return


def numbers_as_days(numbers: Floats, format: FileFormat | None) -> Floats:
    """The dates that numbers among dates stand for, or NaN."""
    if format and format.times == "excel_dates":
        return np.where(numbers >= FIRST_EXCEL_DAY, np.floor(numbers) - EXCEL_1970, np.nan)
    if format and format.times == "epoch_seconds":
        return days_of_seconds(numbers, format.time_zone)
    return compact_days(numbers)


def _make_dates(part: _Parsed, days: Floats) -> None:
    part.days = np.where(np.isnan(part.numbers), part.days, days)
    part.numbers = np.full(len(days), np.nan)


def outside(values: Floats, bounds: tuple[float, float]) -> Flags:
    return (values < bounds[0]) | (values > bounds[1])


def are_open_ended(days: Floats, since: Floats) -> Flags:
    """9999-12-31 says "not yet". Dates that were shifted for privacy, as MIMIC's are, truly run on past 2199."""
    return (days > YEAR_1901_TO_2199[1]) & ~(days < since + CENTURY)


def _mixed(found: str, others: str, parsed: list[_Parsed], format: FileFormat | None) -> str:
    """It offers only a reading under which the numbers are likely dates."""
    detail = f"is a {found}, but most times are {others}s; use dates or numbers throughout"
    numbers = np.concatenate([part.numbers[part.numbers > 0][:1_000] for part in parsed])
    if format is None:
        return detail
    for meaning, (words, bounds) in _NUMBERS_AS_DATES.items():
        if 2 * (outside(numbers, bounds) | np.isin(numbers, _NINES)).sum() < len(numbers):
            return f"{detail}, or set the format option `times` to `{meaning}` if the numbers are {words}"
    return f"{detail}; if it stands for a missing value, list it in the format option `missing`"


def _check_dates(
    parsed: list[_Parsed], format: FileFormat | None, collector: ProblemCollector, capped: Column | None
) -> None:
    for part in parsed:
        if (numbers := ~np.isnan(part.numbers)).any():
            collector.add(part.column, numbers, _mixed("number", "date", [part], format))
        collector.add(part.column, outside(part.days, YEAR_1_TO_9999), "is outside the years 1 to 9999")
        if part.column is not capped and (odd := outside(part.days, YEAR_1901_TO_2199)).any():
            collector.warn(
                "placeholder_dates",
                f"Dates before 1901 or after 2199 were taken as written, first at "
                f"{part.column.first_place(odd)}. If they stand for no date, leave them empty; "
                "for open-ended exits, give the last day that the data cover as `data_until`.",
                int(odd.sum()),
            )


def _check_numbers(parsed: list[_Parsed], format: FileFormat | None, collector: ProblemCollector) -> None:
    for part in parsed:
        if (dates := ~np.isnan(part.days)).any():
            collector.add(part.column, dates, _mixed("date", "number", parsed, format))
        collector.add(
            part.column, outside(part.numbers, (-LARGEST_TIME, LARGEST_TIME)), "must lie between -1e15 and 1e15"
        )
    if format is None or format.times:
        return
    first, last = _EXCEL_1990_TO_2040
    if any(
        ((part.numbers >= first) & (part.numbers <= last)).sum() > 0.8 * (part.numbers > 0).sum() for part in parsed
    ):
        collector.warn(
            "times_like_excel_dates",
            "Times look like Excel's day numbers, but were read as plain numbers. If they are dates, "
            "set the format option `times` to `excel_dates`; if not, to `numbers`.",
        )
