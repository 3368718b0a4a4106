"""Parquet bytes in the database, in pieces: neither Postgres nor SQLite holds a value over 1 GB."""

import io

import sqlalchemy as sa

from perr.app.store.database import Database
from perr.app.store.tables import patient_data
from perr.errors import GoneError

PIECE_BYTES = 8 * 2**20


def write(connection: sa.Connection, content: bytes, *, cohort_id: str, job_id: str | None = None) -> None:
    for piece, start in enumerate(range(0, len(content), PIECE_BYTES)):
        connection.execute(
            patient_data.insert().values(
                cohort_id=cohort_id, job_id=job_id, piece=piece, content=content[start : start + PIECE_BYTES]
            )
        )


def read(database: Database, *, cohort_id: str, job_id: str | None = None) -> bytes:
    """The cohort, or with `job_id` that job's matched sets."""
    gone = GoneError("cohort_deleted", "The cohort's patient-level data has been deleted. The result remains.")
    pieces = (
        sa.select(patient_data.c.id)
        .where(patient_data.c.cohort_id == cohort_id, patient_data.c.job_id == job_id)
        .order_by(patient_data.c.piece)
    )
    whole = io.BytesIO()
    with database.reading() as connection:
        for piece_id in connection.scalars(pieces).all():
            content = connection.scalar(sa.select(patient_data.c.content).where(patient_data.c.id == piece_id))
            if content is None:
                raise gone
            whole.write(content)
    if not whole.tell():
        raise gone
    return whole.getvalue()
