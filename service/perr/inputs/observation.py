"""When each patient's observation starts and ends, and the signs that an end is not a real one."""

import datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from perr.arrays import Floats
from perr.cohort.model import Cohort
from perr.inputs.columns import CohortColumns
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.optional_times import read_optional_times
from perr.inputs.parsing.times import Times
from perr.inputs.problems import Column, Place, ProblemCollector, file_place
from perr.result import Notice

# After the last record, so many events were to be expected, in so large a share of all follow-up.
_EVENTS_MISSED, _SHARE_OF_FOLLOW_UP = 30, 0.1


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


def tomorrow() -> int:
    """It is already that day somewhere."""
    return (datetime.date.today() - datetime.date(1970, 1, 1)).days + 1


def open_exit_warnings(cohort: Cohort) -> list[Notice]:
    """Exits that seem to stand for "still followed" add time in which no event can be recorded."""
    remedy = (
        "Time in which no event could be recorded makes the rates too low. Give the last time that the data cover, "
        "as `data_until` with files or JSON, or as `period.to` in an extract."
    )
    entry, exit = cohort.observed_after, cohort.observed_until
    # Data whose dates were shifted for privacy lie in the future altogether.
    if cohort.time_kind == "date" and (future := exit > tomorrow()).any() and np.median(entry) < tomorrow():
        message = f"Some exits lie in the future. {remedy}"
        return [Notice(code="exits_in_future", message=message, count=int(future.sum()))]
    counts, times = np.diff(cohort.event_offsets), cohort.event_times
    events = times[(times > np.repeat(entry, counts)) & (times <= np.repeat(exit, counts))]
    if len(events) < _EVENTS_MISSED:
        return []
    last_record = max(events.max(), entry.max())
    whole, after = np.maximum(exit - entry, 0).sum(), np.maximum(exit - last_record, 0).sum()
    if after > _SHARE_OF_FOLLOW_UP * whole and len(events) * after > _EVENTS_MISSED * (whole - after):
        message = f"Some exits lie long after the last event of any patient. {remedy}"
        return [Notice(code="exits_after_last_event", message=message, count=int((exit > last_record).sum()))]
    return []
