"""The warnings that a stream's ends, counts or amounts cannot all be read: making one, and finding it again."""

from typing import Literal

import numpy as np

from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS
from perr.result import Notice

RecordColumn = Literal["ends", "counts", "amounts"]

# A name that fewer patients have may be a stray id or note, so no warning quotes it.
FEW_PATIENTS = 5

_OF_EVENTS = {
    "ends": "event_ends_unreadable",
    "counts": "event_counts_unreadable",
    "amounts": "event_amounts_unreadable",
}
_OF_STREAMS = {
    "ends": "stream_ends_unreadable",
    "counts": "stream_counts_unreadable",
    "amounts": "stream_amounts_unreadable",
}
_FAULTS = {
    "ends": "cannot be read, or come before their event",
    "counts": "are not a whole number from 0 up",
    "amounts": "cannot be read as a number",
}
_REMEDIES = {
    "ends": "Mend them before you use `not_at_risk.during_events`.",
    "counts": "Each such row counts as one event. Mend them, or remove those rows.",
    "amounts": "Mend them before you use `amount` in a design.",
}


def unreadable_notice(stream: str, column: RecordColumn, *, place: str, count: int, patients: int) -> Notice:
    """`place` is that of the first such cell, and `patients` is how many have a record in the stream."""
    rest = f"{_FAULTS[column]}, first at {place}. {_REMEDIES[column]}"
    if stream == EVENTS:
        return Notice(code=_OF_EVENTS[column], message=f"Some {column} of events {rest}", count=count)
    return Notice(code=_OF_STREAMS[column], message=f"{_opening(stream, patients)}some {column} {rest}", count=count)


def unreadable_column(cohort: Cohort, stream: str, column: RecordColumn) -> Notice | None:
    """The cohort's warning that this column of this stream has cells that cannot be read, if it has one."""
    if stream == EVENTS:
        return next((each for each in cohort.warnings if each.code == _OF_EVENTS[column]), None)
    patients = int(np.count_nonzero(np.diff(cohort.streams[stream].offsets)))
    openings = (_opening(stream, FEW_PATIENTS), _opening(stream, patients))
    found = (each for each in cohort.warnings if each.code == _OF_STREAMS[column])
    return next((each for each in found if each.message.startswith(openings)), None)


def _opening(stream: str, patients: int) -> str:
    return "In a stream of very few patients, " if patients < FEW_PATIENTS else f"In the stream `{stream}`, "
