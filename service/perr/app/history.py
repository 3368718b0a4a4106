"""A tenant's labels and each one's runs, with their estimates and what changed. No count of patients is in them."""

from collections.abc import Sequence
from datetime import date

import sqlalchemy as sa
from pydantic import Field

from perr.app.changes import Run, changed_fields
from perr.app.estimate_rows import VerdictStatus
from perr.app.job_kinds import ANALYSIS
from perr.app.processes.child import Context
from perr.app.records import AnalysisJob, NextCursor
from perr.app.store import jobs, runs
from perr.app.store.audit import Caller
from perr.app.store.database import Database
from perr.app.store.labels import counts_by_label, main_estimates, newest_of_labels
from perr.app.store.lookup import Row, page
from perr.app.store.tables import jobs as jobs_table
from perr.result import EstimatorKey, Output


class RunEstimate(Output):
    """As in `/v1/estimates`."""

    estimator: EstimatorKey
    hr: float | None
    ci_low: float | None
    ci_high: float | None
    confidence_level: float
    verdict: VerdictStatus
    recommended: bool
    data_until: date | None


class EstimatedRun(AnalysisJob):
    estimates: list[RunEstimate] = Field(description="Of the main outcome; empty unless the job succeeded")


class ComparedRun(EstimatedRun):
    changed_fields: list[str] = Field(
        description="What differs from the label's last success before it, as in `design.seed` or `extract.events`. "
        "Empty unless the job succeeded"
    )


class History(Output):
    items: list[ComparedRun]
    next_cursor: NextCursor


class LabelSummary(Output):
    label: str | None = Field(description="null stands for all the analyses that have none")
    runs: int
    newest: EstimatedRun
    newest_success: EstimatedRun | None


class Labels(Output):
    items: list[LabelSummary]
    next_cursor: NextCursor


def _estimates(connection: sa.Connection, of: Sequence[Row]) -> dict[str, list[RunEstimate]]:
    found: dict[str, list[RunEstimate]] = {job.id: [] for job in of}
    for row in main_estimates(connection, list(found)):
        found[row.job_id].append(RunEstimate(**{name: getattr(row, name) for name in RunEstimate.model_fields}))
    return found


def labels(database: Database, caller: Caller, *, limit: int, cursor: str | None) -> Labels:
    with database.reading() as connection:
        newest, next_cursor = page(connection, jobs_table, newest_of_labels(caller), limit=limit, cursor=cursor)
        successes = {job.label: job for job in connection.execute(newest_of_labels(caller, "succeeded"))}
        counts = counts_by_label(connection, caller)
        shown = [*newest, *(successes[job.label] for job in newest if job.label in successes)]
        estimates = _estimates(connection, shown)

    def summary(job: Row) -> LabelSummary:
        success = successes.get(job.label)
        return LabelSummary(
            label=job.label,
            runs=counts.get(job.label, 1),
            newest=EstimatedRun.of(job, estimates=estimates[job.id]),
            newest_success=None if success is None else EstimatedRun.of(success, estimates=estimates[success.id]),
        )

    return Labels(items=list(map(summary, newest)), next_cursor=next_cursor)


def history(context: Context, *, caller: Caller, label: str | None, limit: int, cursor: str | None) -> History:
    """It opens every result, so a child process runs it. Runs with no label are no series, and are not compared."""
    query = jobs.tenants_jobs(caller, ANALYSIS, label=label, status=None)
    query = query.where(jobs_table.c.label.is_(None)) if label is None else query
    with context.database.reading() as connection:
        found, next_cursor = page(connection, jobs_table, query, limit=limit, cursor=cursor)
        estimates, changed = _estimates(connection, found), {}
        successes = [job for job in reversed(found) if job.status == "succeeded" and label is not None]
        before: Run | None = runs.run_of(connection, runs.previous_job(connection, successes[0])) if successes else None
        for job in successes:
            run = runs.run_of(connection, job)
            changed[job.id] = changed_fields(before, run) if before and run else []
            before = run or before
    items = [ComparedRun.of(job, estimates=estimates[job.id], changed_fields=changed.get(job.id, [])) for job in found]
    return History(items=items, next_cursor=next_cursor)
