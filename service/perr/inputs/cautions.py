"""What an analysis must say about a cohort, however and whenever it was stored."""

from perr.cohort.model import Cohort
from perr.inputs.deaths import unused_death_warnings
from perr.inputs.observation import open_exit_warnings
from perr.result import Notice


def cohort_warnings(cohort: Cohort) -> list[Notice]:
    """Those from reading it, and those that its columns show now."""
    given = {notice.code for notice in cohort.warnings}
    found = [*unused_death_warnings(cohort), *open_exit_warnings(cohort)]
    return [*cohort.warnings, *(notice for notice in found if notice.code not in given)]
