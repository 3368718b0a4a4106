"""Deaths in each matched group."""

from perr.cohort.model import Cohort
from perr.method.periods import Periods
from perr.result import Deaths


def deaths(cohort: Cohort, periods: Periods) -> Deaths | None:
    if cohort.death_time is None:
        return None
    timeline, sets = periods.timeline, periods.sets
    exit_is_death = (cohort.death_time <= cohort.exit)[timeline.cohort_position[sets.patient]]
    died = exit_is_death & (timeline.exit[sets.patient] <= periods.edges[:, -1] + timeline.tolerance)
    return Deaths(treated=int(died[sets.treated].sum()), control=int(died[~sets.treated].sum()))
