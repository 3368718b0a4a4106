"""Dates in an extract's tables that are placeholders or mistakes. Each kind brings a warning with its first row."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from perr.arrays import Flags, Floats
from perr.inputs.extracts.ages import whole_years
from perr.inputs.extracts.gathering import Gathered
from perr.inputs.extracts.patient_values import PatientValues
from perr.inputs.extracts.plan import Plan, settings_of
from perr.inputs.extracts.records import Records
from perr.inputs.parsing.times import CENTURY, YEAR_1901_TO_2199, outside
from perr.inputs.problems import ProblemCollector
from perr.inputs.spells import Spells
from perr.inputs.stray_dates import STRAY_DATES, after, are_few, before, stray_dates_message, usual_days

_OLDEST = 120
_OLDEST_IF_BORN_BY_1900 = 105  # 1900-01-01 is a common stand-in for an unknown birth.
_LEAVE_OUT = "mend them, or leave such rows out with a `min` or `max` in `where`"

RowTest = Callable[[np.ndarray, Floats], Flags]


@dataclass(frozen=True)
class _Rows:
    records: Records
    collector: ProblemCollector

    def warn(self, code: str, field: str, test: RowTest, message: Callable[[str], str]) -> None:
        """Warn of the rows that pass the test. `message` takes the place of the first."""
        count, place = self.records.find(field, test)
        if count:
            is_counted = self.records.selection.needs != "first and last"  # A database gives few of those rows.
            self.collector.warn(code, message(place), count if is_counted else None)


def without_stray_dates(
    values: PatientValues, plan: Plan, gathered: Gathered, collector: ProblemCollector
) -> PatientValues:
    """Warn of a few dates far beyond all the others, and keep them from stretching anyone's observation."""
    spells, bounds, main = values.spells, values.bounds, gathered.of(*plan.main_parts)
    is_span = settings_of(plan.observation).span
    # A spell may well be booked to end after the period does.
    ends_matter = is_span or math.isnan(bounds.period_to)
    of_spells = [(spells.start, None), (spells.end, None)][: 1 + ends_matter]
    first, last = usual_days([*(records.columns["time"].counted_values() for records in main), *of_spells])
    late, early = ends_matter & after(spells.end, last), is_span & before(spells.start, first)
    as_written = partial(stray_dates_message, effect="They were taken as written.")
    for records in gathered.of(*plan.treatments.values()) if math.isfinite(first) else ():
        prevalent = partial(stray_dates_message, effect="They make their patients prevalent users.")
        _Rows(records, collector).warn(STRAY_DATES, "time", lambda _, days: before(days, first), prevalent)
    if math.isfinite(last) and are_few(late):
        for records in main:
            _Rows(records, collector).warn(STRAY_DATES, "time", lambda _, days: after(days, last), as_written)
        for records in gathered.of(plan.observation):
            for field in ("entry", "exit")[: 1 + ends_matter]:
                _Rows(records, collector).warn(STRAY_DATES, field, lambda _, days: after(days, last), _cut_message)
        spells = Spells(spells.person, spells.start, np.where(late, last, spells.end))
    if early.any() and are_few(early):
        for records in gathered.of(plan.observation):
            _Rows(records, collector).warn(STRAY_DATES, "entry", lambda _, days: before(days, first), _cut_message)
        spells = Spells(spells.person, np.where(early, first, spells.start), spells.end)
    return replace(values, spells=spells.where(spells.start <= spells.end))


def _cut_message(place: str) -> str:
    return stray_dates_message(place, "They do not stretch observation beyond the other dates.")


def warn_of_placeholders(
    observed: Spells, values: PatientValues, plan: Plan, gathered: Gathered, collector: ProblemCollector
) -> None:
    """Only those that reach the cohort matter."""
    included, births = gathered.roster.included, values.bounds.birth
    # Dates that were shifted for privacy, as MIMIC's are, run on past 2199.
    first, last = YEAR_1901_TO_2199
    real = (first, last + CENTURY * bool(np.median(observed.start) > last - CENTURY))

    def look_for(records: Records, field: str, remedy: str, of_patients: Flags = included) -> None:
        if field in records.columns and outside(records.columns[field].distinct_values, real).any():
            _Rows(records, collector).warn(
                "placeholder_dates",
                field,
                lambda patient, days: of_patients[patient] & outside(days, real),
                lambda place: (
                    f"Dates before 1901 or after 2199 were taken as written, first at {place}. If they "
                    f"stand for no date, {remedy}."
                ),
            )

    for field, days, side in (("entry", observed.start, "from"), ("exit", observed.end, "to")):
        reached = np.zeros(len(included), dtype=bool)
        reached[observed.person] = outside(days, real)
        for records in gathered.of(plan.observation):
            for own in ("entry", "exit") if records.selection.settings.span and side == "to" else (field,):
                remedy = (
                    "list them in the format option `missing`"
                    if records.selection.settings.span
                    else f"give `period.{side}`"
                )
                look_for(records, own, remedy, reached)
    for records in gathered.of(*plan.main_parts, *plan.history_parts):
        look_for(records, "time", _LEAVE_OUT)
    for records in gathered.of(*plan.streams.values()):
        look_for(records, "end", "list them in the format option `missing`")
    _warn_of_distant_ends(observed, plan, gathered, collector)
    if births is None:
        return
    for records in gathered.of(*plan.main_parts):
        _Rows(records, collector).warn(
            "dated_before_birth",
            "time",
            lambda patient, days: included[patient] & (days < births[patient]) & (days >= first),
            lambda place: (
                f"Some rows are dated before the patient's birth, first at {place}. They were taken as "
                f"written. If they are wrong, {_LEAVE_OUT}."
            ),
        )
    _warn_of_great_ages(observed, births, plan, gathered, collector)


def _warn_of_distant_ends(observed: Spells, plan: Plan, gathered: Gathered, collector: ProblemCollector) -> None:
    """A discharge in 2099 takes away the rest of a patient's time at risk, or merges all their later stays."""
    begun = (records.columns["time"].distinct_values for records in gathered.of(*plan.main_parts))
    last = max(observed.end.max(), *(days[days <= YEAR_1901_TO_2199[1]].max(initial=-np.inf) for days in begun))
    for records in gathered.of(*plan.streams.values()):
        if "end" in records.columns and after(records.columns["end"].distinct_values, last).any():
            _Rows(records, collector).warn(
                STRAY_DATES,
                "end",
                lambda patient, days: gathered.roster.included[patient] & after(days, last),
                lambda place: (
                    f"Some rows end over a year after all the other dates, first at {place}. They were taken as "
                    "written. Mend a mistyped year, and list a placeholder in the format option `missing`."
                ),
            )


def _warn_of_great_ages(
    observed: Spells, births: Floats, plan: Plan, gathered: Gathered, collector: ProblemCollector
) -> None:
    born = births[observed.person]
    oldest = np.where(born < YEAR_1901_TO_2199[0], _OLDEST_IF_BORN_BY_1900, _OLDEST)
    too_old = observed.person[whole_years(born, observed.start) > oldest]
    row = int(too_old.min(initial=len(births)))
    for selection, batch in zip(plan.patients, gathered.patients, strict=True):
        if 0 <= row < len(batch):
            column = selection.times.get("birth_date") or selection.times.get("birth_year") or "year_of_birth"
            collector.warn(
                "implausible_ages",
                f"Some patients are implausibly old at entry, first at {batch.place(column)(row).where}. If such a "
                "birth stands for no date, list it in the format option `missing`.",
                len(too_old),
            )
        row -= len(batch)
