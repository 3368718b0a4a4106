"""The rules for times of death, the same for every input: what is no time of death, and whether one went unused."""

from dataclasses import replace

import numpy as np

from perr.arrays import Flags, Floats
from perr.cohort.model import Cohort
from perr.cohort.warnings import with_new
from perr.inputs.parsing.names import resembles_death
from perr.inputs.parsing.optional_times import read_optional_times
from perr.inputs.parsing.times import YEAR_1901_TO_2199
from perr.inputs.problems import Column, Place
from perr.result import Notice, TimeKind

_DAYS_BEYOND_A_LIFE = 40_000
_SHARE_OF_A_PLACEHOLDER = 0.2  # Far more patients than really die at one time before they are observed
_FEW_PERIODS = 10


def not_deaths(deaths: Floats, entry: Floats, exit: Floats, kind: TimeKind) -> Flags:
    """The values that are a yes or no, or what exports write for the living, such as 0, −1 or 1900-01-01."""
    if are_flags(deaths, exit):
        return ~np.isnan(deaths)
    common = shared_before_entry(deaths, entry, kind)
    if kind != "date":
        return common
    entry = np.where(np.isfinite(entry), entry, np.nan)
    return np.asarray(common | (deaths < np.fmin(entry, YEAR_1901_TO_2199[0])) | (deaths - entry > _DAYS_BEYOND_A_LIFE))


def shared_before_entry(times: Floats, entry: Floats, kind: TimeKind) -> Flags:
    """The times before observation that so many patients share that they must stand for none."""
    unobserved = times < entry if kind == "date" else times <= entry
    values, counts = np.unique(times[unobserved], return_counts=True)
    return np.isin(times, values[(counts > 1) & (counts > _SHARE_OF_A_PLACEHOLDER * len(times))])


def are_flags(times: Floats, exit: Floats) -> bool:
    """A yes or no, coded as 1 and 0 or as 2 and 1, unless the exits show that these could be times."""
    given = ~np.isnan(times)
    values, most_have_one = times[given], 2 * given.sum() > len(given)
    is_coded = np.isin(values, (0, 1)).all() or (most_have_one and np.isin(values, (1, 2)).all())
    if not is_coded or (values == exit[given]).all():
        return False
    exit = exit[np.isfinite(exit)]
    counts_periods = len(exit) and (exit == exit.round()).all() and exit.max() <= _FEW_PERIODS
    return bool(most_have_one or not counts_periods)


def unreadable_deaths(count: int, place: str, kind: TimeKind) -> Notice:
    message = (
        f"Some values are no time of death, first at {place}. They do not end follow-up. Give the "
        f"{'date' if kind == 'date' else 'time'} of death, written like the other times and not as a yes or no, and "
        "leave it empty for the living."
    )
    return Notice(code="death_time_unreadable", message=message, count=count)


def warned_of_unused_deaths(cohort: Cohort) -> Cohort:
    return replace(cohort, warnings=with_new(cohort.warnings, _unused_death_warnings(cohort)))


def _unused_death_warnings(cohort: Cohort) -> list[Notice]:
    """A warning for each covariate that seems to hold deaths which fall inside follow-up."""
    notices = []
    for name, values in cohort.covariates.items():
        if not resembles_death(name) or name in cohort.time_covariates:
            continue
        column = Column(values, lambda _: Place("covariates"), typed=True)
        deaths = read_optional_times(column, cohort.time_kind, None, None).values
        early = (deaths > cohort.observed_after) & (deaths < cohort.observed_until)
        if early.any() and not are_flags(deaths, cohort.exit):
            message = (
                f"The covariate `{name}` looks like a time of death, but follow-up runs on past it, which biases the "
                "estimates. Send the cohort again with it as `death_time`, or name its header in the format option "
                "`columns.patients.death_time`."
            )
            notices.append(Notice(code="death_time_unused", message=message, count=int(early.sum())))
    return notices
