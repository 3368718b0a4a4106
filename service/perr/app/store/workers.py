"""The workers' signs of life, from which readiness tells whether jobs will run."""

from datetime import timedelta

import sqlalchemy as sa

from perr.app.store.database import Database, now
from perr.app.store.tables import workers


def sign_in(database: Database, worker_id: str, *, seconds: float) -> None:
    """The worker counts as alive for that long. Rows of the dead go meanwhile."""
    with database.writing() as connection:
        moment = now(connection)
        dead = sa.select(workers.c.id).where(workers.c.alive_until < moment)
        connection.execute(workers.delete().where(workers.c.id.in_(dead.with_for_update(skip_locked=True))))
        connection.execute(workers.delete().where(workers.c.id == worker_id))
        connection.execute(workers.insert().values(id=worker_id, alive_until=moment + timedelta(seconds=seconds)))


def sign_out(database: Database, worker_id: str) -> None:
    with database.writing() as connection:
        connection.execute(workers.delete().where(workers.c.id == worker_id))


def count_alive(database: Database) -> int:
    with database.reading() as connection:
        return connection.execute(
            sa.select(sa.func.count()).where(workers.c.alive_until > now(connection))
        ).scalar_one()
