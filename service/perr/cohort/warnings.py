"""What a cohort's own columns give reason to doubt, whatever they were read from."""

import datetime
from collections.abc import Iterator

import numpy as np

from perr.cohort.model import Cohort
from perr.result import Notice

# After the last record, so many events were to be expected, in so large a share of all follow-up.
_EVENTS_MISSED, _SHARE_OF_FOLLOW_UP = 30, 0.1


def content_warnings(cohort: Cohort) -> Iterator[Notice]:
    if not cohort.event_count:
        yield Notice(code="no_events", message="The cohort has no events, so no rate can be estimated from it.")
    if cohort.death_time is not None:
        owner, times = cohort.events.owners, cohort.events.times
        if late := cohort.events.total((times > cohort.death_time[owner]) & (times <= cohort.exit[owner])):
            message = (
                "Some events come after the patient's death, and will be left out of every analysis. "
                "Check that deaths are on the same clock as the other times."
            )
            yield Notice(code="events_after_death", message=message, count=late)
    if (events := cohort.events).counts is not None:
        is_repeat = (np.diff(events.times) == 0) & (np.diff(events.owners) == 0) & ~np.isnan(events.counts[1:])
        if is_repeat.any():
            message = "Some patients have several counts at one time, which were added up. Remove any copies of a row."
            yield Notice(code="event_counts_added", message=message, count=int(is_repeat.sum()))
    yield from open_exit_warnings(cohort)
    yield from never_treated_warnings(cohort)


def never_treated_warnings(cohort: Cohort) -> list[Notice]:
    """Exports write 0, −1 or 1900-01-01 for "never", which makes every untreated patient a prevalent user."""
    starts = cohort.treatment_start
    early, counts = np.unique(starts[(starts <= cohort.observed_after) & (starts <= 0)], return_counts=True)
    if not len(early) or counts.max() <= max(1, np.isnan(starts).sum(), counts.sum() / 2):
        return []
    value = early[counts.argmax()]
    written = str(np.datetime64(int(value), "D")) if cohort.time_kind == "date" else f"{value:g}"
    message = (
        f"Many patients have a `treatment_start` of {written}, so they count as prevalent users. If {written} means "
        f"never treated, leave it empty, or list it in the format option `missing` if it is never a true value."
    )
    return [Notice(code="starts_like_never", message=message, count=int(counts.max()))]


def with_new(given: list[Notice], found: list[Notice]) -> list[Notice]:
    """A stored cohort has the warnings of the version that read it, which may have known fewer."""
    codes = {notice.code for notice in given}
    return [*given, *(notice for notice in found if notice.code not in codes)]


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
    counts, times = np.diff(cohort.events.offsets), cohort.events.times
    events = times[(times > np.repeat(entry, counts)) & (times <= np.repeat(exit, counts))]
    if len(events) < _EVENTS_MISSED:
        return []
    last_record = max(events.max(), entry.max())
    whole, after = np.maximum(exit - entry, 0).sum(), np.maximum(exit - last_record, 0).sum()
    if after > _SHARE_OF_FOLLOW_UP * whole and len(events) * after > _EVENTS_MISSED * (whole - after):
        message = f"Some exits lie long after the last event of any patient. {remedy}"
        return [Notice(code="exits_after_last_event", message=message, count=int((exit > last_record).sum()))]
    return []
