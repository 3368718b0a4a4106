"""Dates in `in` and `not_in`. A listed date matches any time on that day, however the table stores it."""

import re
from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from perr.inputs.extracts.selection import Selection
from perr.inputs.extracts.where.spec import as_list
from perr.inputs.options import FileFormat
from perr.inputs.parsing.time_zones import in_time_zone
from perr.inputs.problems import Column, Place, ProblemCollector

ISO_DATE = r"^\d{4}-\d\d-\d\d$"


def dates_of(texts: pa.Array, format: FileFormat) -> pa.Array:
    """The texts, which are in lower case, with `2020-12-31t08:00` as its date."""
    local = in_time_zone(Column(texts, lambda _: Place(""), typed=True), format, ProblemCollector())
    return pc.replace_substring_regex(local, r"^(\d{4}-\d\d-\d\d)[t ]\d\d?:.*", r"\1")


def warn_of_listed_clocks(selection: Selection, dated: Collection[str], collector: ProblemCollector) -> None:
    """The `dated` columns are stored as dates or date-times, and have lost their time of day when they are tested."""
    for name, test in (item for where in (selection.where, *selection.any_of) for item in where.items()):
        listed = (
            value for given in (test.in_, test.not_in, test.starts_with, test.contains) for value in as_list(given)
        )
        if name in dated and any(isinstance(value, str) and re.search(r"\d:\d\d", value) for value in listed):
            collector.warn(
                "extract_time_of_day",
                f"`{selection.path('where', name)}` lists a time of day, which matches no row, since only the "
                "column's dates are compared. List the date alone, such as 2020-12-31.",
            )
