"""From a request's body to a stored cohort or job. Large bodies bring these functions into a child process."""

import hashlib
import json

from pydantic import BaseModel

from perr.app.job_kinds import ANALYSIS, SIMULATION
from perr.app.processes.child import Context
from perr.app.records import AnalysisJob, CohortDescription, SimulationJob, StoredCohort
from perr.app.requests import AnalysisRequest
from perr.app.sources import find_source
from perr.app.store import cohorts, jobs
from perr.app.store.audit import Caller
from perr.app.store.cohorts import NewCohort
from perr.app.store.jobs import NewJob
from perr.app.store.parquet import cohort_to_parquet
from perr.cohort.model import Cohort
from perr.design import Design
from perr.errors import InvalidInputError
from perr.inputs.extracts.checking import check_extract
from perr.inputs.payload import CohortPayload, cohort_from_payload
from perr.json_input import parse_json, validated
from perr.limits import Limits
from perr.method.design_checks import check_design
from perr.simulation.study import StudyRequest, check_study, plan_chunks


def prepare() -> None:
    """Run the readers once, since they import much on first use."""
    payload = CohortPayload.model_validate({"patients": [{"id": "a", "entry": "2020-01-01", "exit": "2020-02-01"}]})
    to_new_cohort(cohort_from_payload(payload, limits=Limits()))


def to_new_cohort(loaded: Cohort) -> NewCohort:
    return NewCohort(CohortDescription.describing(loaded).model_dump_json(), cohort_to_parquet(loaded))


def store_cohort(context: Context, caller: Caller, loaded: Cohort, idempotency_key: str | None) -> StoredCohort:
    return StoredCohort.of(cohorts.store_once(context.database, caller, to_new_cohort(loaded), idempotency_key))


def store_json_cohort(context: Context, *, caller: Caller, idempotency_key: str | None) -> StoredCohort:
    payload = validated(CohortPayload, parse_json(context.body.read()))
    loaded = cohort_from_payload(payload, limits=context.settings, use_up=True)
    return store_cohort(context, caller, loaded, idempotency_key)


def _fingerprint(*request: object) -> str:
    return hashlib.sha256(json.dumps(request, sort_keys=True).encode()).hexdigest()


def _choices(model: BaseModel) -> object:
    """Without the defaults, so that a later version's new fields do not change a fingerprint."""
    return model.model_dump(mode="json", exclude_defaults=True)


def _analysis_request(context: Context) -> tuple[AnalysisRequest, Cohort | None]:
    """Report the faults of the cohort together with those of the rest, so that one try finds them all."""
    data = parse_json(context.body.read())
    faults, loaded = [], None
    try:
        request = validated(AnalysisRequest, data)
        payload = request.cohort
    except InvalidInputError as error:
        faults.append(error)
        try:
            payload = validated(CohortPayload, data.get("cohort") if isinstance(data, dict) else None)
        except InvalidInputError:
            raise error from None
    try:
        loaded = cohort_from_payload(payload, limits=context.settings, path="cohort.", use_up=True) if payload else None
    except InvalidInputError as error:
        faults.append(error)
    if faults:
        problems = [problem for fault in faults for problem in fault.problems]
        raise InvalidInputError(problems, sum(fault.total for fault in faults))
    return request, loaded


def submit_analysis(context: Context, *, caller: Caller, idempotency_key: str | None) -> AnalysisJob:
    request, loaded = _analysis_request(context)
    design = request.design or Design()
    identity: object = loaded.sha256 if loaded else request.cohort_id
    if request.extract:
        identity = [request.source, _choices(request.extract)]
    extract = json.dumps(request.extract.as_json()) if request.extract else None
    fingerprint = _fingerprint(ANALYSIS.name, identity, _choices(design), request.label)
    job = NewJob(
        ANALYSIS,
        design.model_dump_json(),
        fingerprint,
        idempotency_key,
        request.label,
        source=request.source,
        extract=extract,
    )
    with context.database.reading() as connection:
        if earlier := jobs.earlier_submission(connection, caller, job):
            return AnalysisJob.of(earlier)
        if loaded:
            covariates, streams = loaded.covariate_kinds, loaded.stream_sizes
        elif request.source and request.extract:
            find_source(context.settings.sources, caller.tenant, request.source)
            check_extract(request.extract, context.settings)
            covariates, streams = None, None
        else:
            stored = StoredCohort.of(cohorts.find_cohort(connection, caller, str(request.cohort_id)))
            covariates, streams = stored.covariates, stored.streams
    check_design(design, covariates=covariates, streams=streams, limits=context.settings)
    cohort = to_new_cohort(loaded) if loaded else request.cohort_id
    most = context.settings.max_unfinished_jobs
    return AnalysisJob.of(jobs.submit(context.database, caller, job, cohort=cohort, max_unfinished=most))


def submit_simulation(context: Context, *, caller: Caller, idempotency_key: str | None) -> tuple[SimulationJob, int]:
    """Returns the job and how many parts it has."""
    study = validated(StudyRequest, parse_json(context.body.read()))
    check_study(study, context.settings)
    fingerprint = _fingerprint(SIMULATION.name, _choices(study))
    job = NewJob(SIMULATION, study.model_dump_json(), fingerprint, idempotency_key, parts=plan_chunks(study))
    most = context.settings.max_unfinished_jobs
    return SimulationJob.of(jobs.submit(context.database, caller, job, cohort=None, max_unfinished=most)), job.parts
