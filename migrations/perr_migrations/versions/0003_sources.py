"""The source and the extract of an analysis whose worker reads the cohort from a database."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("source", sa.Text))
    op.add_column("jobs", sa.Column("extract", sa.Text))
