"""The counts that warnings carry."""

from dataclasses import dataclass

from perr.reporting.estimates import reported_warnings, with_method_named
from perr.reporting.masking.counts import WITHHELD, Count, Mask
from perr.reporting.masking.flow import SHORT_SETS, Flow
from perr.reporting.masking.treated import LACKING_ADJUSTMENT
from perr.result import Result
from perr.result.wording import plain

# No row or total of the attrition table adds up with these.
_EVENTS = ("events_outside_observation", "repeated_events", "events_in_pauses", "event_ends_missing")
_STARTED_LATE = "started_after_exit"
_REPLICATES = "bootstrap_replicates_failed"
_PATIENTS = (LACKING_ADJUSTMENT, "stopped_at_once", "death_time_unused", "exits_in_future", "exits_after_last_event")


@dataclass(frozen=True)
class MaskedNotice:
    code: str
    message: str
    counted: tuple[str, Count] | None  # What is counted, and how many.


def mask_warnings(result: Result, flow: Flow, mask: Mask) -> list[MaskedNotice]:
    dropped = {step.code: step.dropped for step in flow.steps}
    in_the_table = [
        result.matching.treated,
        result.matching.controls,
        result.cohort.patients,
        *(count for row in result.attrition for count in (row.before, row.dropped, row.remaining)),
    ]

    def counted(code: str, count: int) -> tuple[str, Count]:
        if code in dropped:
            return "Patients", dropped[code]
        if code in _EVENTS:
            safe = mask.small(count) or not mask.small(result.cohort.events - count)
            return "Events", mask.show(count) if safe else WITHHELD
        if code == _STARTED_LATE:
            return "Patients", mask.show(count)
        if code == _REPLICATES:
            return "Replicates", Mask(0).show(count)
        if code == SHORT_SETS:
            safe = flow.exact_in() and not mask.small(result.matching.treated - count)
            return "Treated patients", mask.show(count) if safe else WITHHELD
        # Any other count might be a row or a total of the attrition table, or all of one but a few.
        safe = flow.exact_in("eligibility", "matching", "correction") and (
            mask.small(count) or not mask.small(*(each - count for each in in_the_table))
        )
        return "Patients" if code in _PATIENTS else "Count", mask.show(count) if safe else WITHHELD

    return [
        MaskedNotice(
            notice.code,
            with_method_named(plain(notice.message, 2000)),
            None if notice.count is None else counted(notice.code, notice.count),
        )
        for notice in reported_warnings(result)
    ]
