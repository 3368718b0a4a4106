"""Dates as programs write them. Of a date-time, only the date counts."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Floats
from perr.cohort.reading import DateOrder
from perr.inputs.parsing.cells import TEXT, floats, is_text, matching, present

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
FIRST_SHORT_YEAR = 1969  # As in POSIX: 69 is 1969, and 68 is 2068.

_MONTHS = "january february march april may june july august september october november december"
MONTH_NUMBERS = {"sept": 9} | {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 9)
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_TIME_OF_DAY = r"(?:[01]?\d|2[0-4])[:.][0-5]\d(?:[:.][0-6]\d(?:[.,:]\d+)?)?(?: ?[ap]\.?m\.?)?"
_PLACE = r"[a-z]+(?:/[a-z][a-z0-9_+-]*){1,2}"  # Europe/London
_ZONE_NAME = rf"(?:{_PLACE}|(?:[a-z.]+ ){{1,4}}time|[a-z]{{1,5}}|[a-z]{{3}}\d[a-z]{{3}})"
_OFFSET = r"[+-]\d\d?(?::?\d\d)?"
_ZONE = rf"(?: ?{_ZONE_NAME})?(?: ?{_OFFSET})?(?: ?{_ZONE_NAME}| ?[\[(]{_ZONE_NAME}[\])])?"
_CLOCK = rf"(?:(?:t|:|,? +){_TIME_OF_DAY}{_ZONE}|z| utc| gmt| {_PLACE}|[+-]\d\d:\d\d)?"
_MARK = r"(?:[-/]|\. ?)"
_FORMS = (
    rf"(?P<y>\d{{4}})(?:{_MARK}|年)(?P<m>\d\d?)(?:{_MARK}|月)(?P<d>\d\d?)[.日]?",
    rf"(?P<first>\d\d?){_MARK}(?P<m>\d\d?){_MARK}(?P<y>\d{{4}}|\d\d)\.?",
    r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<name>[a-z]{3,9})[-/., ]*(?P<y>\d{4}|\d\d)",
    r"(?P<name>[a-z]{3,9})[-/. ]+(?P<d>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<y>\d{4})",
    r"(?P<y>\d{4})[-/ ]?(?P<name>[a-z]{3,9})[-/ ]?(?P<d>\d\d?)",
    rf"(?P<name>[a-z]{{3}}) +(?P<d>\d\d?) {_TIME_OF_DAY}{_ZONE} (?P<y>\d{{4}})",  # As Unix and Java print it
)
_ANY_DATE_TIME = "(?i)^(?:" + re.sub(r"\?P<\w+>", "?:", "|".join(_FORMS)) + f"){_CLOCK}$"


@dataclass(frozen=True, eq=False, repr=False)
class Dates:
    days: dict[DateOrder, Floats]  # Since 1970, under each order of day and month; NaN: no such date
    shaped: Flags  # Written like a date, even if no calendar has it
    short_year: Flags

    @property
    def possible(self) -> Flags:
        return np.asarray(~np.isnan(list(self.days.values())).all(axis=0))


def parse_dates(texts: pa.Array) -> Dates:
    size = len(texts)
    dates = Dates({order: np.full(size, np.nan) for order in ORDERS}, *np.zeros((2, size), dtype=bool))
    left = np.flatnonzero(present(texts))
    lowered = pc.replace_substring(pc.ascii_lower(texts.take(left)), "\u202f", " ")
    for form in _FORMS:
        if not len(left):
            break
        pattern = f"^{_WEEKDAY}{form}{_CLOCK}$"
        fits = matching(lowered, pattern)  # Much quicker than extracting, on text that does not fit
        if fits.any():
            _fill(dates, left[fits], pc.extract_regex(lowered.filter(fits), pattern))
            left, lowered = left[~fits], lowered.filter(~fits)
    return dates


def without_clock(values: pa.Array) -> pa.Array:
    """Cut each date-time down to its date, since date-times are nearly all distinct and their dates are few."""
    if not is_text(values) or not pc.any(pc.match_substring(values.drop_null()[:1000], ":")).as_py():
        return values
    is_iso = pc.match_substring_regex(values, rf"(?i)^\d{{4}}-\d\d-\d\d{_CLOCK}$").fill_null(True)
    dates = pc.utf8_slice_codeunits(values, 0, 10)  # Several times as quick as replacing
    if pc.all(is_iso).as_py():
        return dates
    others = pc.invert(is_iso)
    rest = values.filter(others)
    # Capturing with the whole grammar is slow. A date with spaces in it is rare, and keeps its clock.
    cut = pc.replace_substring_regex(rest, r"^([^ :]*?\d)[Tt :]\d\d?:.*", r"\1")
    return pc.replace_with_mask(dates, others, pc.if_else(matching(rest, _ANY_DATE_TIME), cut, rest))


def _fill(dates: Dates, rows: np.ndarray, found: pa.StructArray) -> None:
    parts = dict(zip(found.type.names, found.flatten(), strict=True))
    written_year = floats(parts["y"])
    short = np.asarray(pc.binary_length(parts["y"])) == 2
    year = np.where(short, _full_year(written_year), written_year)
    if "name" in parts:
        position = pc.index_in(parts["name"], value_set=pa.array(list(MONTH_NUMBERS), TEXT))
        month = floats(pa.array(list(MONTH_NUMBERS.values())).take(position))
    else:
        month = floats(parts["m"])
    if "first" in parts:
        first = floats(parts["first"])
        year_first = np.where(short & (np.asarray(pc.binary_length(parts["first"])) == 2), first, np.nan)
        dates.days["dmy"][rows] = days_since_1970(year, month, first)
        dates.days["mdy"][rows] = days_since_1970(year, first, month)
        dates.days["ymd"][rows] = days_since_1970(_full_year(year_first), month, written_year)
    else:
        days = days_since_1970(year, month, floats(parts["d"]))
        for order in ORDERS:
            dates.days[order][rows] = days
    dates.shaped[rows] = True
    dates.short_year[rows] = short


def _full_year(two_digits: Floats) -> Floats:
    return FIRST_SHORT_YEAR + (two_digits - FIRST_SHORT_YEAR) % 100


def days_since_1970(year: Floats, month: Floats, day: Floats) -> Floats:
    """NaN where the calendar has no such date."""
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first, following = (
        edge.astype("datetime64[D]").astype(np.int64) for edge in (months, months + np.timedelta64(1, "M"))
    )
    return np.where(valid & (day <= following - first), first + day - 1, np.nan)


def compact_days(numbers: Floats, order: DateOrder = "ymd") -> Floats:
    """20201231 or 20201231235959 as days since 1970; NaN for any other number."""
    digits = np.where((numbers > 1e6) & (numbers < 1e14), numbers, np.nan)
    digits = np.where(digits > 1e13, np.floor(digits / 1e6), digits)
    digits = np.where(digits == np.floor(digits), digits, np.nan)
    if order == "ymd":
        year, month, day = digits // 10_000, digits // 100 % 100, digits % 100
    else:
        year, first, second = digits % 10_000, digits // 1_000_000, digits // 10_000 % 100
        day, month = (first, second) if order == "dmy" else (second, first)
    return days_since_1970(np.where((year >= 1900) & (year <= 2100), year, np.nan), month, day)


def best_orders(columns: list[Dates]) -> list[DateOrder]:
    """The orders under which the fewest dates are impossible."""
    misfits = {order: sum(int(np.isnan(dates.days[order]).sum()) for dates in columns) for order in ORDERS}
    return [order for order in ORDERS if misfits[order] == min(misfits.values())]


def depends_on_order(dates: Dates, orders: list[DateOrder] | tuple[DateOrder, ...]) -> Flags:
    readings = np.nan_to_num([dates.days[order] for order in orders], nan=np.inf)
    return np.asarray((readings != readings[0]).any(axis=0))


def iso_dates(days: Floats) -> pa.Array:
    whole = pa.array(np.nan_to_num(days).astype(np.int32), mask=np.isnan(days))
    return whole.cast(pa.date32()).cast(TEXT)
