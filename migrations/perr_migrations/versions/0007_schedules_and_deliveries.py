"""Schedules, the deliveries of webhooks, and each tenant's last turn at the queue."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

Time = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.add_column("jobs", sa.Column("extract_fingerprint", sa.Text))
    op.add_column("jobs", sa.Column("webhook", sa.Text))
    op.add_column("jobs", sa.Column("schedule_id", sa.Text))
    op.add_column("jobs", sa.Column("scheduled_for", Time))
    op.add_column("jobs", sa.Column("claimed_at", Time))
    op.create_index("ix_jobs_tick", "jobs", ["schedule_id", "scheduled_for"], unique=True)
    op.create_index("ix_jobs_schedule", "jobs", ["schedule_id", "created_at"])
    op.add_column("cohorts", sa.Column("schedule_id", sa.Text))
    op.create_index("ix_cohorts_schedule", "cohorts", ["schedule_id"])
    op.create_table(
        "turns",
        sa.Column("tenant", sa.Text, primary_key=True),
        sa.Column("served_at", Time, nullable=False),
    )
    op.create_table(
        "schedules",
        sa.Column("id", sa.Text, primary_key=True),
        *(
            sa.Column(name, sa.Text, nullable=False)
            for name in ("tenant", "label", "cron", "time_zone", "source", "extract", "design")
        ),
        sa.Column("webhook", sa.Text),
        sa.Column("keep_cohorts", sa.Integer, nullable=False),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("next_run_at", Time),
        sa.Column("skipped_ticks", sa.Integer, nullable=False),
        sa.Column("created_at", Time, nullable=False),
        sa.UniqueConstraint("tenant", "idempotency_key"),
        sa.CheckConstraint("status IN ('active', 'paused', 'stopped')", name="status"),
        sa.CheckConstraint("(status = 'active') = (next_run_at IS NOT NULL)", name="next_run"),
        sa.Index("ix_schedules_newest", "tenant", "created_at", "id"),
        sa.Index("ix_schedules_due", "next_run_at"),
    )
    op.create_table(
        "deliveries",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("tenant", sa.Text, nullable=False),
        sa.Column("job_id", sa.Text, sa.ForeignKey("jobs.id", ondelete="CASCADE"), nullable=False, unique=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("webhook", "body", "status")),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("next_attempt_at", Time),
        sa.Column("last_attempt_at", Time),
        sa.Column("last_error", sa.Text),
        sa.Column("created_at", Time, nullable=False),
        sa.CheckConstraint("status IN ('pending', 'delivered', 'failed')", name="status"),
        sa.CheckConstraint("(status = 'pending') = (next_attempt_at IS NOT NULL)", name="next_attempt"),
        sa.Index("ix_deliveries_newest", "tenant", "created_at", "id"),
        sa.Index("ix_deliveries_due", "next_attempt_at"),
    )
