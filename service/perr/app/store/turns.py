"""The order of the queue: tenants take turns, and each tenant's jobs keep their order of arrival."""

from collections import Counter
from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from perr.app.store.database import Database
from perr.app.store.lookup import Query
from perr.app.store.tables import job_parts, jobs, turns


def queued_parts_in_turn(*columns: sa.Table | sa.ColumnElement[object]) -> Query:
    """Selects the queued parts, the next to start first.

    The turn is that of the tenant with the fewest running, and then of the one that has gone longest without. Within
    a tenant, first parts come before later ones, so that no long study holds up an analysis.
    """
    running = (
        sa.select(jobs.c.tenant, sa.func.count().label("parts"))
        .join_from(job_parts, jobs)
        .where(job_parts.c.status == "running")
        .group_by(jobs.c.tenant)
        .subquery()
    )
    return (
        sa.select(*columns)
        .join_from(job_parts, jobs)
        .outerjoin(running, running.c.tenant == jobs.c.tenant)
        .outerjoin(turns, turns.c.tenant == jobs.c.tenant)
        .where(job_parts.c.status == "queued")
        .order_by(sa.func.coalesce(running.c.parts, 0), turns.c.served_at.nulls_first())
        .order_by(job_parts.c.part, job_parts.c.created_at)
    )


def record_turn(connection: sa.Connection, tenant: str, moment: datetime) -> None:
    insert = sqlite.insert(turns) if connection.dialect.name == "sqlite" else postgresql.insert(turns)
    row = insert.values(tenant=tenant, served_at=moment)
    connection.execute(row.on_conflict_do_update(index_elements=["tenant"], set_={"served_at": moment}))


def queue_positions(database: Database) -> dict[str, int]:
    """Each waiting job's place from 1, if the tenants go on in their present order and nothing else arrives."""
    with database.reading() as connection:
        parts = connection.execute(queued_parts_in_turn(jobs.c.tenant, jobs.c.id)).all()
    turns_taken: Counter[str] = Counter()
    rounds: list[tuple[int, int, str]] = []
    for tenant, job_id in parts:
        turns_taken[tenant] += 1
        rounds.append((turns_taken[tenant], len(rounds), job_id))
    positions: dict[str, int] = {}
    for _, _, job_id in sorted(rounds):
        positions.setdefault(job_id, len(positions) + 1)
    return positions
