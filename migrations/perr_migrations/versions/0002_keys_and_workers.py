"""Names, expiry and masking of API keys, idempotency keys by route, and the workers' signs of life."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

Time = sa.DateTime(timezone=True)


def upgrade() -> None:
    # Only additions: SQLite would rebuild a table for anything else, and that cascades to the rows that refer to it.
    op.add_column("api_keys", sa.Column("name", sa.Text))
    op.add_column("api_keys", sa.Column("expires_at", Time))
    op.add_column("api_keys", sa.Column("masked", sa.Boolean, nullable=False, server_default=sa.false()))
    op.add_column("cohorts", sa.Column("idempotency_key", sa.Text))
    op.create_index("ix_cohorts_idempotency_key", "cohorts", ["tenant", "idempotency_key"], unique=True)
    op.create_index("ix_jobs_finished", "jobs", ["finished_at"])
    op.create_table(
        "workers",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("alive_until", Time, nullable=False),
    )
    scope = sa.text(
        "UPDATE jobs SET idempotency_key = :route || idempotency_key WHERE kind = :kind AND idempotency_key IS NOT NULL"
    )
    for kind, route in (("analysis", "/v1/analyses\n"), ("simulation", "/v1/simulations\n")):
        op.execute(scope.bindparams(kind=kind, route=route))
