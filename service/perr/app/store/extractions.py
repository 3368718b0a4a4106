"""Cohorts that a worker reads from a source. Until it has, the cohort's id is only reserved in its job."""

import sqlalchemy as sa

from perr.app.store.audit import Caller
from perr.app.store.cohorts import NewCohort, insert_cohort
from perr.app.store.database import Database
from perr.app.store.lookup import Row
from perr.app.store.queue import Claim, locked_job
from perr.app.store.tables import jobs


def pending_extraction(database: Database, claim: Claim) -> Row | None:
    """The job's `tenant`, `source` and `extract`, if its cohort has yet to be read."""
    query = sa.select(jobs.c.tenant, jobs.c.source, jobs.c.extract)
    with database.reading() as connection:
        return connection.execute(query.where(jobs.c.id == claim.job_id, jobs.c.extract.is_not(None))).first()


def store_extracted(database: Database, claim: Claim, cohort: NewCohort) -> bool:
    """False if the claim no longer holds. A later attempt analyses this cohort, and does not read the source again."""
    with database.writing() as connection:
        if (job := locked_job(connection, claim)) is None:
            return False
        if job.extract is not None:
            insert_cohort(connection, Caller(job.tenant), cohort, reserved_id=job.cohort_id)
            connection.execute(jobs.update().where(jobs.c.id == job.id).values(extract=None))
    return True
