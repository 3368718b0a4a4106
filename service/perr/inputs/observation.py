"""When each patient's observation starts and ends."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from perr.arrays import Floats
from perr.inputs.columns import CohortColumns
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.optional_times import read_optional_times
from perr.inputs.parsing.times import Times
from perr.inputs.problems import Column, Place, ProblemCollector, file_place


class Observation(NamedTuple):
    entry: Floats
    exit: Floats


def read_observation(
    columns: CohortColumns, times: Times, format: FileFormat | None, collector: ProblemCollector
) -> Observation:
    """`times` starts with the entries and the exits. Fills in what may be left out, and stops at `data_until`."""
    entry, exit = times.values[:2]
    option = "the format option `data_until`" if format else "`data_until`, beside `patients`"
    if columns.data_until is None:
        remedy = f"if the patient is still followed, give the last time that the data cover in {option}"
        detail = f"is missing; every patient needs the end of observation; {remedy}"
        collector.add(columns.exit, np.isnan(exit), detail)
    if times.kind == "date":
        _require_entry(columns, entry, format, collector)
    else:
        entry = _entry_or_zero(columns, entry, exit, collector)
    collector.add(columns.exit, (exit < entry) & ~columns.entry.refused, "is before entry")
    if columns.data_until is None:
        return Observation(entry, exit)
    place = Place("format.data_until" if format else "data_until")
    given = Column(cells.trimmed(pa.array([str(columns.data_until)])), lambda _: place, typed=True)
    until = read_optional_times(given, times.kind, None, format).values[0]
    observed_after = entry - (times.kind == "date")
    if np.isnan(until):
        form = "a date such as 2020-12-31" if times.kind == "date" else "a number"
        collector.extend([place.problem(f"must be {form}, like the cohort's times")])
    elif (observed_after >= until).all():
        collector.extend([place.problem("leaves nobody any time under observation; it is before every entry")])
    return Observation(entry, np.maximum(np.fmin(exit, until), observed_after))


def _require_entry(
    columns: CohortColumns, entry: Floats, format: FileFormat | None, collector: ProblemCollector
) -> None:
    detail = "is missing; with dates, every patient needs the start of observation"
    if format and not cells.present(columns.entry.values).any():
        remedy = "fill a column `entry`, or name its header in the format option `columns.patients.entry`"
        raise file_place(str(columns.entry.place(0).file), None, "entry").refusal(f"{detail}; {remedy}")
    collector.add(columns.entry, np.isnan(entry), detail)


def _entry_or_zero(columns: CohortColumns, entry: Floats, exit: Floats, collector: ProblemCollector) -> Floats:
    absent = np.isnan(entry) & ~columns.entry.refused
    if (entry[~absent] != 0).any() and absent.any():
        message = f"A missing entry was taken as 0, first at {columns.entry.first_place(absent)}."
        collector.warn("entry_taken_as_zero", message, int(absent.sum()))
    collector.add(columns.exit, absent & (exit < 0), "is before entry, which is 0 when left out")
    return np.where(absent, 0.0, entry)
