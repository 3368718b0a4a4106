"""The kinds of job. The queue, the workers and the metrics know them only from this table."""

from dataclasses import dataclass

from perr.errors import NotAnalysableError


@dataclass(frozen=True)
class JobKind:
    """What differs between kinds of job, once one is stored.

    Attributes:
        name: What the database, the audit trail and the metrics call it. It never changes.
        first_stage: The job's `progress.stage` when a worker starts it.
        function: The "module:function" that computes and stores one part. It takes the `Context` and the `Claim`, and
            returns False if the claim was lost meanwhile. It is text so that only a child process imports it.
    """

    name: str
    first_stage: str
    function: str


ANALYSIS = JobKind("analysis", first_stage="starting", function="perr.app.work:run_analysis")
SIMULATION = JobKind("simulation", first_stage="simulating", function="perr.app.work:run_study_chunk")

JOB_KINDS = {kind.name: kind for kind in (ANALYSIS, SIMULATION)}


def job_kind(name: str) -> JobKind:
    """The kind of a stored job. A later version that shares the database may have stored one that is unknown here."""
    if name not in JOB_KINDS:
        detail = f"This worker cannot run a job of the kind `{name}`. Upgrade every worker, and submit the job again."
        raise NotAnalysableError("unknown_job_kind", detail)
    return JOB_KINDS[name]
