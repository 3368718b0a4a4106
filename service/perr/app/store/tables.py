"""The schema. Every change here needs a migration in perr_migrations/versions."""

from datetime import UTC, datetime

import sqlalchemy as sa

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ck": "ck_%(table_name)s_%(constraint_name)s",
    }
)


class UtcTime(sa.TypeDecorator[datetime]):
    """SQLite keeps no zone, and Postgres answers in the session's."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


# SQLite numbers rows by itself only in a column of type INTEGER.
Serial = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

api_keys = sa.Table(
    "api_keys",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("tenant", sa.Text, nullable=False),
    sa.Column("sha256", sa.Text, nullable=False, unique=True),
    sa.Column("read_only", sa.Boolean, nullable=False),
    sa.Column("created_at", UtcTime, nullable=False),
    sa.Column("revoked_at", UtcTime),
    sa.Column("name", sa.Text),
    sa.Column("expires_at", UtcTime),
    sa.Column("masked", sa.Boolean, nullable=False, server_default=sa.false()),
)

# JSON is kept as text throughout: Postgres' JSON types refuse some strings and reorder keys.
cohorts = sa.Table(
    "cohorts",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("tenant", sa.Text, nullable=False),
    sa.Column("description", sa.Text, nullable=False),  # JSON: counts, warnings, how it was read
    sa.Column("created_at", UtcTime, nullable=False),
    sa.Column("idempotency_key", sa.Text),  # As for jobs
    sa.Column("schedule_id", sa.Text),  # The schedule that read it, and that deletes it in time
    sa.Index("ix_cohorts_schedule", "schedule_id"),
    sa.Index("ix_cohorts_newest", "tenant", "created_at", "id"),
    sa.Index("ix_cohorts_idempotency_key", "tenant", "idempotency_key", unique=True),
)

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("tenant", sa.Text, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("label", sa.Text),
    sa.Column("cohort_id", sa.Text),  # No foreign key: a job outlives its cohort.
    sa.Column("request", sa.Text, nullable=False),  # JSON: the design, or the study
    sa.Column("idempotency_key", sa.Text),  # The route, a line break and the client's key
    sa.Column("fingerprint", sa.Text, nullable=False),
    sa.Column("parts", sa.Integer, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("stage", sa.Text, nullable=False),
    sa.Column("fraction", sa.Double, nullable=False),
    sa.Column("run_seconds", sa.Double, nullable=False),  # Summed over the finished parts
    sa.Column("error_code", sa.Text),
    sa.Column("error_detail", sa.Text),
    sa.Column("created_at", UtcTime, nullable=False),
    sa.Column("started_at", UtcTime),
    sa.Column("finished_at", UtcTime),
    sa.Column("source", sa.Text),  # The name of the database that the cohort is read from
    sa.Column("extract", sa.Text),  # JSON, until that cohort is stored or the job ends: it may list patients' ids.
    sa.Column("extract_fingerprint", sa.Text),  # Of the source and the extract, with `today` as it was given
    sa.Column("webhook", sa.Text),
    sa.Column("schedule_id", sa.Text),  # No foreign key: a job outlives its schedule.
    sa.Column("scheduled_for", UtcTime),  # The tick that made it
    sa.Column("claimed_at", UtcTime),  # When a worker last took a part of it
    sa.Index("ix_jobs_tick", "schedule_id", "scheduled_for", unique=True),
    sa.Index("ix_jobs_schedule", "schedule_id", "created_at"),
    sa.UniqueConstraint("tenant", "idempotency_key"),
    sa.CheckConstraint("status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", name="status"),
    sa.CheckConstraint("(status IN ('queued', 'running')) = (finished_at IS NULL)", name="finished"),
    sa.Index("ix_jobs_newest", "tenant", "kind", "created_at", "id"),
    sa.Index("ix_jobs_label", "tenant", "label", "created_at"),
    sa.Index("ix_jobs_status", "status", "tenant"),
    sa.Index("ix_jobs_cohort", "cohort_id"),
    sa.Index("ix_jobs_finished", "finished_at"),
)

# The queue: one part for an analysis, one for each chunk of a study. A job's rows go when it ends.
job_parts = sa.Table(
    "job_parts",
    metadata,
    sa.Column("job_id", sa.Text, sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("part", sa.Integer, primary_key=True),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("attempt", sa.Integer, nullable=False),  # Only the holder of this number may write.
    sa.Column("losses", sa.Integer, nullable=False),  # Attempts whose worker died or fell silent
    sa.Column("lease_expires_at", UtcTime),
    sa.Column("output", sa.Text),  # JSON: a finished chunk
    sa.Column("created_at", UtcTime, nullable=False),
    sa.CheckConstraint("status IN ('queued', 'running', 'done')", name="status"),
    sa.CheckConstraint("(status = 'running') = (lease_expires_at IS NOT NULL)", name="lease"),
    sa.Index("ix_job_parts_next", "status", "part", "created_at"),
)

# When a worker last took a part of each tenant's
turns = sa.Table(
    "turns",
    metadata,
    sa.Column("tenant", sa.Text, primary_key=True),
    sa.Column("served_at", UtcTime, nullable=False),
)

schedules = sa.Table(
    "schedules",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("tenant", "label", "cron", "time_zone", "source")),
    sa.Column("extract", sa.Text, nullable=False),  # JSON, with `today` as it was given. It may list patients' ids.
    sa.Column("design", sa.Text, nullable=False),  # JSON
    sa.Column("webhook", sa.Text),
    sa.Column("keep_cohorts", sa.Integer, nullable=False),
    sa.Column("idempotency_key", sa.Text),  # As for jobs
    sa.Column("fingerprint", sa.Text, nullable=False),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("next_run_at", UtcTime),
    sa.Column("skipped_ticks", sa.Integer, nullable=False),
    sa.Column("created_at", UtcTime, nullable=False),
    sa.UniqueConstraint("tenant", "idempotency_key"),
    sa.CheckConstraint("status IN ('active', 'paused', 'stopped')", name="status"),
    sa.CheckConstraint("(status = 'active') = (next_run_at IS NOT NULL)", name="next_run"),
    sa.Index("ix_schedules_newest", "tenant", "created_at", "id"),
    sa.Index("ix_schedules_due", "next_run_at"),
)

deliveries = sa.Table(
    "deliveries",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("tenant", sa.Text, nullable=False),
    sa.Column("job_id", sa.Text, sa.ForeignKey("jobs.id", ondelete="CASCADE"), nullable=False, unique=True),
    sa.Column("webhook", sa.Text, nullable=False),
    sa.Column("body", sa.Text, nullable=False),  # JSON: the very text that is signed and sent
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("failures", sa.Integer, nullable=False),  # Since it was written, or last sent again on request
    sa.Column("next_attempt_at", UtcTime),
    sa.Column("last_attempt_at", UtcTime),
    sa.Column("last_error", sa.Text),
    sa.Column("created_at", UtcTime, nullable=False),
    sa.CheckConstraint("status IN ('pending', 'delivered', 'failed')", name="status"),
    sa.CheckConstraint("(status = 'pending') = (next_attempt_at IS NOT NULL)", name="next_attempt"),
    sa.Index("ix_deliveries_newest", "tenant", "created_at", "id"),
    sa.Index("ix_deliveries_due", "next_attempt_at"),
)

workers = sa.Table(
    "workers",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("alive_until", UtcTime, nullable=False),
)

results = sa.Table(
    "results",
    metadata,
    sa.Column("job_id", sa.Text, sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("format", sa.Integer, nullable=False),
    sa.Column("digest", sa.Text),  # JSON: an analysis's ResultSummary
    sa.Column("body", sa.Text, nullable=False),  # JSON
)

# A row for each outcome and estimator of a result. Users query two views that join them to their jobs:
# `perr_estimates` where the role is `main`, and `perr_outcome_estimates` for the rest.
estimates = sa.Table(
    "estimates",
    metadata,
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
    sa.Column("outcome", sa.Text, nullable=False, server_default="events"),
    sa.Column("recommended", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("role", sa.Text, nullable=False, server_default="main"),
)

# All patient-level data, as Parquet in pieces: a cohort, or with `job_id` that job's matched sets.
patient_data = sa.Table(
    "patient_data",
    metadata,
    sa.Column("id", Serial, primary_key=True),
    sa.Column("cohort_id", sa.Text, sa.ForeignKey("cohorts.id", ondelete="CASCADE"), nullable=False),
    sa.Column("job_id", sa.Text, sa.ForeignKey("jobs.id", ondelete="CASCADE")),
    sa.Column("piece", sa.Integer, nullable=False),
    sa.Column("content", sa.LargeBinary, nullable=False),
    sa.Index("ix_patient_data_cohort", "cohort_id", "job_id"),
    sa.Index("ix_patient_data_job", "job_id"),
)

audit = sa.Table(
    "audit",
    metadata,
    sa.Column("id", Serial, primary_key=True),
    sa.Column("at", UtcTime, nullable=False),
    sa.Column("tenant", sa.Text, nullable=False),
    sa.Column("key_id", sa.Text),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("resource", sa.Text, nullable=False),
    sa.Column("resource_id", sa.Text),
    sa.Column("request_id", sa.Text),
    sa.Column("person", sa.Text),  # A token's holder, by the name that people know
    sa.Column("subject", sa.Text),  # The same, by the provider's lasting id
    sa.Column("address", sa.Text),
    sa.Index("ix_audit_tenant", "tenant", "at"),
)

# Only ever added to, so the metrics' counters hold across processes, restarts and deleted jobs.
job_events = sa.Table(
    "job_events",
    metadata,
    sa.Column("id", Serial, primary_key=True),
    sa.Column("at", UtcTime, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("event", sa.Text, nullable=False),  # A final status, or "retried"
    sa.Column("reason", sa.Text),
    sa.Column("seconds", sa.Double),
)
