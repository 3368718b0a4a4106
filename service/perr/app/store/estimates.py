"""The flat rows of a tenant's results, filtered and a page at a time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from perr.app.job_kinds import ANALYSIS
from perr.app.store.audit import Caller
from perr.app.store.database import Database
from perr.app.store.jobs import tenants_jobs
from perr.app.store.lookup import Row, bad_cursor, cursor_at, from_cursor, newest_first
from perr.app.store.tables import estimates, jobs


@dataclass(frozen=True)
class EstimateFilter:
    label: str | None
    recommended: bool | None
    outcome: str | None
    headline: bool | None
    estimator: str | None
    since: datetime | None
    limit: int | None
    cursor: str | None


def select_estimates(database: Database, caller: Caller, wanted: EstimateFilter) -> tuple[Sequence[Row], str | None]:
    """Newest first, with the cursor of the next page. A page may end in the middle of an analysis."""
    of_job = (jobs.c.id, jobs.c.label, jobs.c.cohort_id, jobs.c.created_at, jobs.c.finished_at)
    query = tenants_jobs(caller, ANALYSIS, label=wanted.label, status=None).join(estimates)
    query = query.with_only_columns(*of_job, jobs.c.id.label("analysis_id"), estimates)
    for name in ("recommended", "outcome", "headline", "estimator"):
        if (value := getattr(wanted, name)) is not None:
            query = query.where(estimates.c[name] == value)
    if wanted.outcome is None:
        query = query.where(estimates.c.role == "main")
    if wanted.since is not None:
        query = query.where(jobs.c.finished_at >= wanted.since)
    if wanted.cursor:
        if (parts := re.fullmatch(r"(.*)_([0-9]{1,5})", wanted.cursor)) is None:
            raise bad_cursor()
        moment, job_id = from_cursor(parts[1])
        rest_of_job = (jobs.c.id == job_id) & (estimates.c.position > int(parts[2]))
        query = query.where(
            jobs.c.created_at <= moment, sa.or_(jobs.c.created_at < moment, jobs.c.id < job_id, rest_of_job)
        )
    query = newest_first(jobs, query).order_by(estimates.c.position)
    with database.reading() as connection:
        rows = connection.execute(query.limit(wanted.limit and wanted.limit + 1)).all()
    if wanted.limit is None or len(rows) <= wanted.limit:
        return rows, None
    last = rows[wanted.limit - 1]
    return rows[: wanted.limit], f"{cursor_at(last)}_{last.position}"
