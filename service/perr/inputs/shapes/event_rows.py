"""Rows that are not all events: counting-process intervals, and rows that only mark the end of follow-up."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Floats, Ints
from perr.cohort.eligibility import rounding_tolerance
from perr.cohort.warnings import tomorrow
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.problems import Column, ProblemCollector
from perr.inputs.shapes.rows import Rows

_YES = ("1", "true", "t", "yes", "y", "event")
_NO = ("0", "false", "f", "no", "n", "censored")
_MOST = 0.5


def _plain(values: pa.Array) -> pa.Array:
    """`Yes` is `yes`, and 1.0 is 1."""
    return pc.replace_substring_regex(pc.utf8_lower(cells.trimmed(values)), r"^(-?\d+)[.,]0+$", r"\1")


def says(column: Column, words: tuple[str, ...]) -> Flags:
    values, position = cells.distinct(column.values)
    return cells.among(_plain(values), _plain(pa.array(words, cells.TEXT)).to_pylist())[position]


def yes_or_no(column: Column) -> tuple[Flags, Flags]:
    return says(column, _YES), says(column, _NO)


def marked_as_events(status: Column, format: FileFormat, collector: ProblemCollector) -> Flags:
    if format.event_status is not None:
        marked = says(status, tuple(map(str, format.event_status)))
        if len(marked) and not marked.any():
            place = status.place(0)._replace(where="format.event_status", row=None)
            collector.extend([place.problem(f"matches no value in the column `{place.column}`")])
        return marked
    yes, no = yes_or_no(status)
    detail = (
        "must be 1 for an event or 0 for none; list the values that mean an event in the format option "
        "`event_status`, or set `event_rows` to `events` if every row is one"
    )
    collector.add(status, ~yes & ~no, detail)
    return yes


def fill_follow_up(start: Floats, stop: Floats, owner: Ints, rows: Rows) -> bool:
    """Intervals begin at entry and cover most of follow-up, as hospital stays do not."""
    known = (owner >= 0) & (stop >= start)
    start, stop, owner = start[known], stop[known], owner[known]
    first = rows.least(start, owner)
    has_rows = ~np.isnan(first)
    if not has_rows.any():
        return False
    entry, exit = rows.least(rows.entry), rows.greatest(rows.exit)
    if rows.times.kind == "date":
        exit = np.where(exit <= tomorrow(), exit, stop.max())  # An open exit
    from_entry = (first <= entry + rows.step)[has_rows].mean()
    return bool(from_entry >= _MOST and (stop - start).sum() >= _MOST * np.nansum((exit - entry)[has_rows]) > 0)


def mark_censoring(status: Column, times: Floats, owner: Ints, rows: Rows) -> bool:
    """Whether the rows with a status of 0 stand at exits and treatment starts, as no events would."""
    yes, no = yes_or_no(status)
    censored = no & (owner >= 0)
    if not censored.any() or not (yes | no).all():
        return False
    times, owner = times[censored], owner[censored]
    at_exit, at_start = times == rows.greatest(rows.exit)[owner], times == rows.least(rows.treatment_start)[owner]
    return bool((at_exit | at_start).mean() >= _MOST and at_exit.sum() >= _MOST * at_start.sum())


def check_intervals(
    column: Column, start: Floats, stop: Floats, owner: Ints, rows: Rows, collector: ProblemCollector
) -> None:
    """`column` holds the starts."""
    collector.add(column, (owner >= 0) & (start > stop), "is after the end of its interval")
    order = np.lexsort((stop, start, owner))
    follows = (owner[order[1:]] == owner[order[:-1]]) & (owner[order[1:]] >= 0)
    apart = np.full(len(start), np.nan)
    apart[order[1:][follows]] = (start[order[1:]] - stop[order[:-1]])[follows]
    rounding = rounding_tolerance(start[~np.isnan(start)])
    detail = "lies inside an earlier interval of the same patient; intervals must follow each other, on one clock"
    collector.add(column, apart < -rounding, detail)
    if (gaps := apart > rows.step + rounding).any():
        collector.warn(
            "gaps_between_intervals",
            f"Some intervals start later than the one before ends, first at {column.first_place(gaps)}. The time "
            "between them counts as time at risk. If it follows an event, leave it out with `not_at_risk`.",
            int(gaps.sum()),
        )
