"""Who starts which treatment and when, and where a stop or a switch ends their follow-up."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.cohort.eligibility import treatment_groups
from perr.cohort.model import Cohort
from perr.design import Design
from perr.errors import NotAnalysableError

_NEEDED_BY = {
    "treatment_end": "`on_treatment`",
    "comparator_end": "`on_treatment`",
    "comparator_start": '`compare_with: "comparator"`',
}


@dataclass(frozen=True, eq=False, repr=False)
class Exposure:
    """For each patient. Times are on the design's scale, and infinite where there is none."""

    index: Floats  # Their own start: of the treatment, or of the comparator treatment if the design has one
    end: Floats  # The last day of what they started, whether or not the design heeds it
    stop: Floats  # Where `on_treatment` ends their follow-up
    switch: Floats  # Where starting the other treatment does
    recorded_exit: Floats  # Their exit, but for those two
    treated: Flags
    prevalent: Flags
    started_both: Flags

    @property
    def exit(self) -> Floats:
        return np.minimum(self.recorded_exit, np.minimum(self.stop, self.switch))

    def of_patients(self, kept: Ints) -> Self:
        return type(self)(*(getattr(self, each.name)[kept] for each in fields(self)))


def origins(cohort: Cohort, design: Design) -> Floats:
    """What the design's time scale takes off each patient's times."""
    return cohort.observed_after if design.time_scale == "since_entry" else np.zeros(cohort.patient_count)


def first_starts(cohort: Cohort, design: Design) -> Floats:
    """As written, but for `index_day`."""
    start = cohort.treatment_start
    return (np.fmin(start, _needed(cohort, "comparator_start")) if design.has_comparator else start) - _shift(design)


def _shift(design: Design) -> float:
    return design.day if design.index_day == "post" else 0.0


def find_exposure(cohort: Cohort, design: Design, tolerance: float) -> Exposure:
    origin, step = origins(cohort, design), design.within_patient_step
    entry, recorded_exit = cohort.observed_after - origin, cohort.observed_until - origin

    def end_of_day(times: Floats) -> Floats:
        """Rounding down, or moving it by `index_day`, would lose the event that caused a stop or a switch."""
        return np.where(np.isnan(times), np.inf, np.ceil((times - tolerance) / step) * step)

    start = first_starts(cohort, design) - origin
    is_treatment, started_both = ~np.isnan(start), np.zeros(len(start), dtype=np.bool_)
    end, switch = _ends(cohort, design, "treatment_end"), np.full(len(start), np.inf)
    if design.has_comparator:
        ours, theirs = cohort.treatment_start, _needed(cohort, "comparator_start")
        is_treatment = ~np.isnan(ours) & ~(theirs < ours)
        end = np.where(is_treatment, end, _ends(cohort, design, "comparator_end"))
        second = np.maximum(ours, theirs) - origin
        second[second - _shift(design) >= recorded_exit - tolerance] = np.nan
        switch = end_of_day(second)
        started_both = np.isfinite(switch) & (switch == end_of_day(np.fmin(ours, theirs) - origin))
    end = np.where(np.isnan(start), np.nan, end - origin)
    stop = end_of_day(end + design.on_treatment.grace) if design.on_treatment else np.full(len(start), np.inf)
    prevalent, started = treatment_groups(entry, np.minimum(recorded_exit, stop), start, tolerance)
    started_both &= started
    started &= ~started_both
    return Exposure(
        index=np.where(started, start, np.inf),
        end=np.where(np.isnan(end), np.inf, end),
        stop=stop,
        switch=switch,
        recorded_exit=recorded_exit,
        treated=started & is_treatment,
        prevalent=prevalent,
        started_both=started_both,
    )


def _ends(cohort: Cohort, design: Design, field: str) -> Floats:
    """With a comparator, it is enough that one of the two treatments has ends: the other may last for ever."""
    if design.on_treatment:
        _require_readable(cohort, field)
        if not (design.has_comparator and {"treatment_end", "comparator_end"} & cohort.optional_times.keys()):
            return _needed(cohort, field)
    return cohort.optional_times.get(field, np.full(cohort.patient_count, np.nan))


def _require_readable(cohort: Cohort, field: str) -> None:
    for notice in cohort.warnings:
        if notice.code == f"{field}_unreadable":
            detail = f"{_NEEDED_BY[field]} needs every `{field}` to be readable. {notice.message}"
            raise NotAnalysableError(notice.code, detail)


def _needed(cohort: Cohort, field: str) -> Floats:
    _require_readable(cohort, field)
    if field not in cohort.optional_times:
        in_extract = "a `comparator`" if field == "comparator_start" else "`end` or `days` in the treatment"
        raise NotAnalysableError(
            f"no_{field}",
            f"{_NEEDED_BY[field]} needs `{field}`, and no patient has one. Send the cohort again with that column or "
            f"field, or with {in_extract} of its extract.",
        )
    return cohort.optional_times[field]
