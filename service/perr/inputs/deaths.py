"""Times of death: which column holds them, what in it is no time, and whether one went unused."""

import numpy as np

from perr.arrays import Flags, Floats
from perr.cohort.model import Cohort
from perr.inputs.options import FileFormat
from perr.inputs.parsing.names import names_death, resembles_death
from perr.inputs.parsing.optional_times import OptionalTimes, read_optional_times
from perr.inputs.parsing.times import YEAR_1901_TO_2199, Times, read_times
from perr.inputs.problems import Column, Place, ProblemCollector
from perr.result import Notice, TimeKind

_DAYS_BEYOND_A_LIFE = 40_000
_SHARE_OF_A_PLACEHOLDER = 0.2  # Far more patients than really die at one time before they are observed


def death_covariate(covariates: dict[str, Column], exit: Column, format: FileFormat) -> str | None:
    """The covariate whose header says death. Of several, such as a date and a time of day, the most readable."""
    names = [name for name in covariates if names_death(name)]
    if len(names) < 2:
        return next(iter(names), None)
    exits = read_times([exit.copy()], [], format, ProblemCollector())

    def readable(name: str) -> int:
        deaths = read_optional_times(covariates[name], exits.kind, exits.date_order, format).values
        return 0 if _are_flags(deaths) else int(np.count_nonzero(~np.isnan(deaths)))

    return max(names, key=readable)


def read_deaths(
    column: Column, times: Times, entry: Floats, format: FileFormat | None, collector: ProblemCollector
) -> Floats:
    deaths = read_optional_times(column, times.kind, times.date_order, format)
    if format and format.columns.patients.death_time is None and _are_flags(deaths.values):
        deaths = deaths.without(~np.isnan(deaths.values))
    deaths = deaths.without(_placeholders(deaths, times.kind, entry))
    if deaths.unreadable.any():
        collector.warn(
            "death_time_unreadable",
            f"Some values are no time of death, first at {column.first_place(deaths.unreadable)}. Those patients "
            f"are followed to their exit. Give the {'date' if times.kind == 'date' else 'time'} of death, written "
            "like the other times and not as a yes or no, and leave it empty for the living.",
            int(deaths.unreadable.sum()),
        )
    return deaths.values


def _are_flags(deaths: Floats) -> bool:
    """Dead or alive, coded as 1 and 0, or as 2 and 1."""
    return bool(np.isin(deaths[~np.isnan(deaths)], (0, 1)).all() or np.isin(deaths, (1, 2)).all())


def _placeholders(deaths: OptionalTimes, kind: TimeKind, entry: Floats) -> Flags:
    """What exports write for the living, such as 0, −1 or 1900-01-01."""
    times = deaths.values
    unobserved = times < entry if kind == "date" else times <= entry
    values, counts = np.unique(times[unobserved], return_counts=True)
    common = np.isin(times, values[(counts > 1) & (counts > _SHARE_OF_A_PLACEHOLDER * len(times))])
    return common | _beyond_a_life(times, entry) if kind == "date" else common


def _beyond_a_life(days: Floats, entry: Floats) -> Flags:
    return (days < np.minimum(entry, YEAR_1901_TO_2199[0])) | (days - entry > _DAYS_BEYOND_A_LIFE)


def warn_of_events_after_death(cohort: Cohort, collector: ProblemCollector) -> None:
    if cohort.death_time is None:
        return
    owner = cohort.event_owners
    late = (cohort.event_times > cohort.death_time[owner]) & (cohort.event_times <= cohort.exit[owner])
    if late.any():
        collector.warn(
            "events_after_death",
            "Some events come after the patient's death, and will be left out of every analysis. "
            "Check that deaths are on the same clock as the other times.",
            int(late.sum()),
        )


def unused_death_warnings(cohort: Cohort) -> list[Notice]:
    """A warning for each covariate that seems to hold deaths which fall inside follow-up."""
    notices = []
    for name, values in cohort.covariates.items():
        if not resembles_death(name) or name in cohort.death_covariates:
            continue
        column = Column(values, lambda _: Place("covariates"), typed=True)
        deaths = read_optional_times(column, cohort.time_kind, None, None).values
        early = (deaths > cohort.observed_after) & (deaths < cohort.observed_until)
        if early.any() and not _are_flags(deaths):
            message = (
                f"The covariate `{name}` looks like a time of death, but follow-up runs on past it, which biases the "
                "estimates. Send the cohort again with it as `death_time`, or name its header in the format option "
                "`columns.patients.death_time`."
            )
            notices.append(Notice(code="death_time_unused", message=message, count=int(early.sum())))
    return notices
