"""The cohort as it was submitted: its size, and the days that it covers."""

from datetime import date

from perr.cohort.model import Cohort
from perr.result import CohortSummary


def cohort_summary(cohort: Cohort) -> CohortSummary:
    summary = CohortSummary(patients=cohort.patient_count, events=cohort.event_count, time_kind=cohort.time_kind)
    observed = cohort.observed_until > cohort.observed_after
    if cohort.time_kind == "date" and observed.any():
        summary.first_day = _as_date(cohort.entry[observed].min())
        summary.last_day = _as_date(cohort.observed_until[observed].max())
    return summary


def _as_date(days_since_1970: float) -> date:
    """Typed files can hold days beyond the years 1 to 9999, as placeholders for an open end."""
    return date.fromordinal(int(min(max(date(1970, 1, 1).toordinal() + days_since_1970, 1), date.max.toordinal())))
