"""Each flat row's outcome and whether it is the one to use, and a view for the rows of further outcomes."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_COLUMNS = """
jobs.tenant, jobs.id AS analysis_id, jobs.label, jobs.cohort_id, jobs.created_at, jobs.finished_at,
estimator, headline, hr, ci_low, ci_high, log_hr, se, p, reason, confidence_level,
verdict, concerns, edt_detected, delta, treated, controls, data_until, outcome, recommended
"""
_ROWS = "FROM estimates JOIN jobs ON jobs.id = estimates.job_id"


def upgrade() -> None:
    connection = op.get_bind()
    op.add_column("estimates", sa.Column("outcome", sa.Text, nullable=False, server_default="events"))
    op.add_column("estimates", sa.Column("recommended", sa.Boolean, nullable=False, server_default=sa.false()))
    op.add_column("estimates", sa.Column("role", sa.Text, nullable=False, server_default="main"))
    # Replacing the view keeps its grants, and the users' own views that Postgres would not let a drop remove.
    create = "CREATE OR REPLACE"
    if connection.dialect.name == "sqlite":
        op.execute("DROP VIEW perr_estimates")
        create = "CREATE"
    op.execute(f"{create} VIEW perr_estimates AS SELECT {_COLUMNS} {_ROWS} WHERE role = 'main'")
    op.execute(f"CREATE VIEW perr_outcome_estimates AS SELECT {_COLUMNS}, role {_ROWS} WHERE role <> 'main'")

    batch = sa.text("SELECT job_id, body FROM results WHERE digest IS NOT NULL AND job_id > :last ORDER BY 1 LIMIT 100")
    mark = sa.text("UPDATE estimates SET recommended = :yes WHERE job_id = :job_id AND estimator = :estimator")
    last = ""
    while stored := connection.execute(batch, {"last": last}).all():
        rows = [{"yes": True, "job_id": job_id, "estimator": _recommended(json.loads(body))} for job_id, body in stored]
        connection.execute(mark, rows)
        last = stored[-1].job_id


def _recommended(result: dict[str, Any]) -> str:
    """The estimator to use. The first release gave no advice, so its one estimate counts unless its verdict fails."""
    advice = result.get("recommendation") or {"use": "neither" if result["verdict"]["status"] == "fail" else "paper"}
    if advice["use"] == "paper":
        return "corrected" if result["estimates"]["corrected"] else "ag"
    return str(advice["use"])
