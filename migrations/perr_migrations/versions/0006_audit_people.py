"""The person and the client's address in each row of the audit trail."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    for name in ("person", "subject", "address"):
        op.add_column("audit", sa.Column(name, sa.Text))
