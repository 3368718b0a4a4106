"""When each patient's treatment ends: at the first gap between its rows that is longer than `refill_gap`."""

from collections.abc import Sequence

import numpy as np

from perr.arrays import Floats
from perr.inputs.extracts.records import Records
from perr.inputs.parsing.times import are_open_ended
from perr.inputs.problems import ProblemCollector
from perr.inputs.spells import Spells, join_spells, pooled
from perr.result import Notice, TimeKind

_UNREADABLE = {"treatment": "treatment_end_unreadable", "comparator": "comparator_end_unreadable"}


def treatment_ends(
    name: str, group: Sequence[Records], count: int, refill_gap: float, kind: TimeKind, collector: ProblemCollector
) -> Floats:
    """The last day of each patient's first course. It is NaN if that course has a row without an end."""
    ends = np.full(count, np.nan)
    if not any(field in records.columns for records in group for field in ("end", "days")):
        return ends
    rows = pooled([_covered(name, records, kind, collector) for records in group])
    courses = join_spells(rows, refill_gap + (kind == "date"))
    first = courses.where(np.unique(courses.person, return_index=True)[1])
    if (endless := np.isinf(first.end)).any() and np.isfinite(rows.end).any():
        if group[0].selection.concepts is None:
            remedy = " If each row of a table covers only its own day, name that table's `time` as its `end`."
        else:
            remedy = ""
        message = f"Some patients have a row of the {name} with no end, so they stay on it until their exit.{remedy}"
        collector.warn("treatment_ends_missing", message, int(endless.sum()))
    is_open = endless | (are_open_ended(first.end, first.start) & (kind == "date"))
    ends[first.person] = np.where(is_open, np.nan, first.end)
    return ends


def _covered(name: str, records: Records, kind: TimeKind, collector: ProblemCollector) -> Spells:
    """With dates, a supply of n days covers its first day and the n − 1 that follow."""
    start, end, days = (records.values(field) for field in ("time", "end", "days"))
    has_end = ~np.isnan(end)
    supplied = start + (np.ceil(days) - 1 if kind == "date" else days)
    for field, values, used, early in (("end", end, has_end, end < start), ("days", days, ~has_end, days < 0)):
        if (unreadable := used & np.isinf(values)).any():
            message = (
                f"Some ends or days of supply of the {name} cannot be read, first at "
                f"{records.located(field).first_place(unreadable)}. Mend them before you use `on_treatment`."
            )
            collector.warnings.append(Notice(code=_UNREADABLE[name], message=message, count=int(unreadable.sum())))
        if (early := used & early).any():
            collector.warn(
                "treatment_ends_early",
                f"Some rows of the {name} end before they begin, first at {records.located(field).first_place(early)}. "
                "Each was taken to cover only its first day.",
                int(early.sum()),
            )
    last = np.maximum(np.where(has_end, end, supplied), start)
    return Spells(records.patients(), start, np.where(np.isnan(last), np.inf, last))
