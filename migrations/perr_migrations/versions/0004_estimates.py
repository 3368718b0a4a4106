"""Each estimate as a row of its own, and the view `perr_estimates` for SQL dashboards."""

import json
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_VIEW = """
CREATE VIEW perr_estimates AS
SELECT jobs.tenant, jobs.id AS analysis_id, jobs.label, jobs.cohort_id, jobs.created_at, jobs.finished_at,
       estimator, headline, hr, ci_low, ci_high, log_hr, se, p, reason, confidence_level,
       verdict, concerns, edt_detected, delta, treated, controls, data_until
FROM estimates JOIN jobs ON jobs.id = estimates.job_id
"""


def upgrade() -> None:
    estimates = op.create_table(
        "estimates",
        sa.Column("job_id", sa.Text, sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("estimator", sa.Text, nullable=False),
        sa.Column("headline", sa.Boolean, nullable=False),
        *(sa.Column(name, sa.Double) for name in ("hr", "ci_low", "ci_high", "log_hr", "se", "p")),
        sa.Column("reason", sa.Text),
        sa.Column("confidence_level", sa.Double, nullable=False),
        sa.Column("verdict", sa.Text, nullable=False),
        sa.Column("concerns", sa.Text, nullable=False),
        sa.Column("edt_detected", sa.Boolean, nullable=False),
        sa.Column("delta", sa.Double),
        sa.Column("treated", sa.Integer, nullable=False),
        sa.Column("controls", sa.Integer, nullable=False),
        sa.Column("data_until", sa.Date),
    )
    op.execute(_VIEW)
    connection, last = op.get_bind(), ""
    batch = sa.text(
        "SELECT job_id, digest FROM results WHERE digest IS NOT NULL AND job_id > :last ORDER BY 1 LIMIT 500"
    )
    while stored := connection.execute(batch, {"last": last}).all():
        rows = [row for job_id, digest in stored for row in _rows(job_id, json.loads(digest))]
        connection.execute(estimates.insert(), rows)
        last = stored[-1].job_id


def _rows(job_id: str, digest: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """From a digest of the first release."""
    shared = {
        name: digest[name] for name in ("confidence_level", "verdict", "edt_detected", "delta", "treated", "controls")
    }
    for position, (estimator, estimate) in enumerate(digest["estimates"].items()):
        which = {
            "job_id": job_id,
            "position": position,
            "estimator": estimator,
            "headline": estimator == digest["headline"],
        }
        yield which | estimate | shared | {"concerns": " ".join(digest["concerns"])}
