"""When each patient is observed: where the study period, their life and one of their spells overlap."""

import math
from dataclasses import dataclass

import numpy as np

from perr.arrays import Floats
from perr.inputs.extracts.patients import Roster
from perr.inputs.problems import ProblemCollector
from perr.inputs.spells import Spells, choose_spells, join_spells
from perr.result import TimeKind

# For OMOP tables these keep the codes that clients know.
_WARNINGS = {
    "joined": ("spells_joined", "omop_periods_joined"),
    "left out": ("spells_left_out", "omop_periods_left_out"),
}
_SINGLE_DAYS = (
    " Most last a single day. If each row stands for a month, set `observation.join_within` to 30. If it is a "
    "contact, set `observation.span`."
)


@dataclass(frozen=True, eq=False, repr=False)
class Bounds:
    """What cuts spells short. Arrays have a time for each patient of the roster; NaN is none."""

    period_from: float = math.nan
    period_to: float = math.nan
    birth: Floats | None = None
    joined_population: Floats | None = None
    death: Floats | None = None


def observe(
    spells: Spells,
    bounds: Bounds,
    first_treatment: Floats,
    roster: Roster,
    collector: ProblemCollector,
    *,
    kind: TimeKind,
    join_within: float = 0,
    is_omop: bool,
    first_comparator: Floats | None = None,
) -> Spells:
    """One spell for each patient who stays in the roster."""

    def warn(code: str, count: int, message: str) -> None:
        if count:
            collector.warn(code, message, count)

    spells = spells.where(roster.included[spells.person])
    unobserved = roster.keep(spells.person, "no_observation", "Had no record of being under observation")
    joined = join_spells(spells, join_within + (kind == "date"))
    message = "Observation periods that overlap or touch were joined" + (", as the CDM requires." if is_omop else ".")
    if join_within:
        message = "Observation periods that overlap, or lie no more than `join_within` apart, were joined."
    warn(_WARNINGS["joined"][is_omop], len(spells.person) - len(joined.person), message)
    warn("omop_persons_without_period", is_omop * unobserved, "Persons with no observation period were left out.")

    spells = _cut(joined, bounds, roster, kind)
    first_start = first_treatment
    if first_comparator is not None:
        is_observed = np.zeros(len(first_comparator), dtype=bool)
        is_observed[spells.person[spells.holds(first_comparator)]] = True
        first_start = np.fmin(first_treatment, np.where(is_observed, first_comparator, np.nan))
    chosen = choose_spells(spells, first_start)
    are_days = not is_omop and 2 * (spells.start == spells.end).sum() > len(spells.person)
    warn(
        _WARNINGS["left out"][is_omop],
        len(spells.person) - len(chosen.person),
        "Some persons have several observation periods. The one that holds the first treatment was used, "
        "else the longest; the others were left out." + _SINGLE_DAYS * bool(are_days),
    )
    in_a_spell = np.isnan(first_treatment)
    in_a_spell[joined.person[joined.holds(first_treatment)]] = True
    warn(
        "omop_treatment_outside_periods",
        is_omop * int((~in_a_spell[chosen.person]).sum()),
        "Some persons' first treatment lies in none of their periods. Those treated before the period "
        "used are prevalent users, and those treated after it may be controls.",
    )
    return chosen


def _cut(spells: Spells, bounds: Bounds, roster: Roster, kind: TimeKind) -> Spells:
    spells = _within(spells, kind, bounds.period_from, bounds.period_to)
    roster.keep(spells.person, "outside_period", "Not under observation in the study period")
    if bounds.birth is not None:
        spells = _within(spells, kind, bounds.birth[spells.person], math.nan)
        roster.keep(spells.person, "born_after_observation", "Born after observation would have ended")
    if bounds.joined_population is not None:
        spells = _within(spells, kind, bounds.joined_population[spells.person], math.nan)
        roster.keep(spells.person, "joined_population_late", "Joined the population after observation ended")
    if bounds.death is not None:
        spells = _within(spells, kind, math.nan, bounds.death[spells.person])
        roster.keep(spells.person, "died_before_observation", "Died before observation would have begun")
    spells = spells.where(np.isfinite(spells.start))
    roster.keep(spells.person, "no_birth_date", "Had no birth date to start observation from")
    return spells


def _within(spells: Spells, kind: TimeKind, start: Floats | float, end: Floats | float) -> Spells:
    """What is left of each spell from `start` to `end`, which are NaN where there is no bound."""
    cut = Spells(spells.person, np.fmax(spells.start, start), np.fmin(spells.end, end))
    return cut.where(cut.start <= cut.end if kind == "date" else cut.start < cut.end)
