"""Cells that give only a month or a year, as tables of enrolment and of births often do."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Floats
from perr.inputs.extracts.where.row_filter import as_texts
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import MONTH_NUMBERS, days_since_1970, iso_dates
from perr.inputs.problems import Column

_YEAR, _MONTH = r"(?P<year>(?:1[89]|2[0-2])\d\d)", r"(?P<month>0?[1-9]|1[0-2])"
_NAME = f"(?P<month>(?i:{'|'.join(MONTH_NUMBERS)}))"
_MONTH_FORMS = (
    rf"^{_YEAR}(?P<month>0[1-9]|1[0-2])(?:\.0)?$",
    rf"^{_YEAR}[-/mM]{_MONTH}$",  # SAS and Stata write 2020M01 and 2020m1.
    rf"^{_MONTH}[-/]{_YEAR}$",
    rf"^{_YEAR}[-/ ]?{_NAME}$",
    rf"^{_NAME}[-/ ]?{_YEAR}$",
)
_YEAR_FORM = rf"^{_YEAR}(?:\.0)?$"


def month_cells(column: Column) -> Flags:
    return ~np.isnan(_days(column, _MONTH_FORMS, last=False))


def year_cells(column: Column) -> Flags:
    return ~np.isnan(_days(column, (_YEAR_FORM,), last=False))


def rewrite_as_dates(column: Column, *, last: bool = False) -> None:
    """Each month or year becomes its first day, or its `last`."""
    days = _days(column, (*_MONTH_FORMS, _YEAR_FORM), last=last)
    column.values = pc.coalesce(iso_dates(days), as_texts(column.values))


def _days(column: Column, forms: tuple[str, ...], *, last: bool) -> Floats:
    days = np.full(len(column.values), np.nan)
    if pa.types.is_date(column.values.type):
        return days
    texts = as_texts(column.values)
    for form in forms:
        if (fits := cells.matching(texts, form)).any():
            found = pc.extract_regex(texts.filter(fits), form)
            year = cells.floats(found.field("year"))
            ones = np.ones(len(year))
            month = _month_numbers(found.field("month")) if "month" in found.type.names else ones * (12 if last else 1)
            following = days_since_1970(year + (month == 12), month % 12 + 1, ones)
            days[fits] = following - 1 if last else days_since_1970(year, month, ones)
    return days


def _month_numbers(months: pa.Array) -> Floats:
    written, position = cells.distinct(months)
    return np.array([MONTH_NUMBERS.get(each.casefold(), each) for each in written.to_pylist()], np.float64)[position]
