"""A tenant's analyses, by label."""

from collections.abc import Collection, Sequence

import sqlalchemy as sa

from perr.app.job_kinds import ANALYSIS
from perr.app.store.audit import Caller
from perr.app.store.jobs import tenants_jobs
from perr.app.store.lookup import Query, Row
from perr.app.store.tables import estimates, jobs


def newest_of_labels(caller: Caller, status: str | None = None) -> Query:
    """Selects each label's newest analysis, among those with that status."""
    rank = sa.func.row_number().over(partition_by=jobs.c.label, order_by=(jobs.c.created_at.desc(), jobs.c.id.desc()))
    own = tenants_jobs(caller, ANALYSIS, label=None, status=status)
    ranked = own.with_only_columns(jobs.c.id, rank.label("rank")).subquery()
    return own.where(jobs.c.id.in_(sa.select(ranked.c.id).where(ranked.c.rank == 1)))


def counts_by_label(connection: sa.Connection, caller: Caller) -> dict[str | None, int]:
    own = tenants_jobs(caller, ANALYSIS, label=None, status=None)
    counted = own.with_only_columns(jobs.c.label, sa.func.count().label("runs")).group_by(jobs.c.label)
    return {row.label: row.runs for row in connection.execute(counted)}


def main_estimates(connection: sa.Connection, job_ids: Collection[str]) -> Sequence[Row]:
    of_jobs = sa.select(estimates).where(estimates.c.job_id.in_(job_ids), estimates.c.role == "main")
    return connection.execute(of_jobs.order_by(estimates.c.position)).all()
