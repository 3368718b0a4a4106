"""The function of each kind of job. Celery workers and the embedded server both run them, in a child process.

They wait out an outage of the database rather than lose their work. The parent can still stop them.
"""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from perr.analysis import analyse, warm_up
from perr.app.estimate_rows import ResultSummary, flat_rows
from perr.app.intake import to_new_cohort
from perr.app.processes.child import Context
from perr.app.records import CohortDescription
from perr.app.sources import find_source
from perr.app.store import cohorts, patient_data, queue
from perr.app.store.database import retry_on_outage
from perr.app.store.parquet import cohort_from_parquet, matches_to_parquet
from perr.app.store.queue import Claim, NewResult
from perr.design import Design
from perr.errors import NotAnalysableError
from perr.inputs.deaths import warned_of_unused_deaths
from perr.inputs.extracts.spec import Extract
from perr.inputs.extracts.tables.database import extract_from_database
from perr.result import RESULT_FORMAT
from perr.simulation.study import ChunkResult, StudyRequest, plan_chunks, run_chunk, summarise_study


def prepare() -> None:
    warm_up()


def _progress_reporter(context: Context) -> Callable[[str, float], None]:
    """The method reports every bootstrap replicate, and a message costs more than one of those."""
    last_stage, quiet_until = "", 0.0

    def report(stage: str, fraction: float) -> None:
        nonlocal last_stage, quiet_until
        if stage != last_stage or time.monotonic() > quiet_until:
            last_stage, quiet_until = stage, time.monotonic() + 0.1
            context.emit((stage, float(fraction)))

    return report


def _store(context: Context, write: Callable[[], bool], fraction: float) -> bool:
    """Wait out any outage. If the cause is a full disk, the job's stage says so."""
    return retry_on_outage(write, on_full_disk=lambda: context.emit((queue.WAITING_FOR_DISK, fraction)))


def _read_source(context: Context, claim: Claim) -> bool:
    """Store the job's cohort, if that is still to be read from a source. False if the claim was lost meanwhile."""
    job = retry_on_outage(lambda: queue.pending_extraction(context.database, claim))
    if job is None:
        return True
    context.emit(("extracting", 0.0))
    source = find_source(context.settings.sources, job.tenant, job.source)  # The operator may have changed it.
    extracted = extract_from_database(
        Extract.model_validate(json.loads(job.extract)),
        source.url.get_secret_value(),
        context.settings,
        name=f"the source `{job.source}`",
        schemas=source.schemas,
        seconds=source.timeout_seconds,
    )
    cohort = to_new_cohort(extracted)
    return _store(context, lambda: queue.store_extracted(context.database, claim, cohort), 0.0)


def run_analysis(context: Context, claim: Claim) -> bool:
    started = time.monotonic()
    database, cohort_id = context.database, str(claim.cohort_id)
    if not _read_source(context, claim):
        return False
    description = retry_on_outage(lambda: cohorts.description_of(database, cohort_id))
    if description is None:
        return False
    cohort = cohort_from_parquet(retry_on_outage(lambda: patient_data.read(database, cohort_id=cohort_id)))
    described = CohortDescription.model_validate_json(description).screened()
    cohort = warned_of_unused_deaths(replace(cohort, warnings=described.warnings, extract=described.extract))
    design = Design.model_validate_json(claim.request)
    analysis = analyse(
        cohort, design, _progress_reporter(context), mask_below=context.settings.mask_below, threads=claim.cores
    )
    result = analysis.result
    new_result = NewResult(
        format=RESULT_FORMAT,
        body=result.model_dump_json(),
        summary=ResultSummary.of(result).model_dump_json(),
        estimates=flat_rows(result),
        matches=matches_to_parquet(analysis.matches),
    )
    seconds = time.monotonic() - started
    return _store(context, lambda: queue.finish(database, claim, new_result, seconds=seconds), 0.99)


def run_study_chunk(context: Context, claim: Claim) -> bool:
    started = time.monotonic()
    study = StudyRequest.model_validate_json(claim.request)
    if plan_chunks(study) != claim.parts:
        raise NotAnalysableError("version_changed", "perr was upgraded while the study waited. Submit it again.")
    output = run_chunk(study, claim.part).model_dump_json()

    def combine(outputs: Sequence[str]) -> NewResult:
        chunks = [ChunkResult.model_validate_json(chunk) for chunk in outputs]
        summary = summarise_study(study, chunks)
        return NewResult(format=summary.result_format, body=summary.model_dump_json())

    seconds = time.monotonic() - started
    finish = partial(queue.finish_part, context.database, claim, output, combine, seconds=seconds)
    return _store(context, finish, claim.part / claim.parts)
