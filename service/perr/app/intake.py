"""From a request's body to a stored cohort, job or schedule. A child process runs these for a large body."""

import json

from perr.app.fingerprints import choices, extract_fingerprint, fingerprint
from perr.app.job_kinds import ANALYSIS, SIMULATION
from perr.app.processes.child import Context
from perr.app.records import AnalysisJob, CohortDescription, Schedule, SimulationJob, StoredCohort
from perr.app.requests import AnalysisRequest, ScheduleRequest
from perr.app.sources import find_source
from perr.app.store import cohorts, jobs
from perr.app.store.audit import Caller
from perr.app.store.cohorts import NewCohort
from perr.app.store.jobs import NewJob
from perr.app.store.parquet import cohort_to_parquet
from perr.app.store.schedules import NewSchedule, insert_schedule, last_jobs
from perr.app.webhooks import find_webhook
from perr.cohort.model import Cohort
from perr.design import Design
from perr.errors import InvalidInputError
from perr.inputs.extracts.checking import check_extract
from perr.inputs.extracts.where.spec import KEEP_TODAY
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


def _analysis_fingerprint(request: AnalysisRequest, loaded: Cohort | None, *, keep_today: bool) -> str:
    identity: object = loaded.sha256 if loaded else request.cohort_id
    if request.extract:
        identity = [request.source, choices(request.extract, keep_today=keep_today)]
    webhook = [request.webhook] if request.webhook else []
    return fingerprint(ANALYSIS.name, identity, choices(request.design or Design()), request.label, *webhook)


def submit_analysis(context: Context, *, caller: Caller, idempotency_key: str | None) -> AnalysisJob:
    request, loaded = _analysis_request(context)
    design = request.design or Design()
    job = NewJob(
        ANALYSIS,
        design.model_dump_json(),
        _analysis_fingerprint(request, loaded, keep_today=True),
        idempotency_key,
        request.label,
        source=request.source,
        extract=json.dumps(request.extract.as_json()) if request.extract else None,
        extract_fingerprint=extract_fingerprint(str(request.source), request.extract) if request.extract else None,
        webhook=request.webhook,
    )
    as_released = _analysis_fingerprint(request, loaded, keep_today=False)  # Older jobs hashed `today` as its date.
    with context.database.reading() as connection:
        if earlier := jobs.earlier_submission(connection, caller, job, or_fingerprint=as_released):
            return AnalysisJob.of(earlier)
        if request.webhook:
            find_webhook(context.settings.webhooks, caller.tenant, request.webhook)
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


def create_schedule(context: Context, *, caller: Caller, idempotency_key: str | None) -> Schedule:
    request, settings = validated(ScheduleRequest, parse_json(context.body.read())), context.settings
    design = request.design or Design()
    find_source(settings.sources, caller.tenant, request.source)
    if request.webhook:
        find_webhook(settings.webhooks, caller.tenant, request.webhook)
    check_extract(request.extract, settings)
    check_design(design, covariates=None, streams=None, limits=settings)
    schedule = NewSchedule(
        **request.model_dump(exclude={"extract", "design"}),
        extract=request.extract.model_dump_json(by_alias=True, exclude_unset=True, context=KEEP_TODAY),
        design=design.model_dump_json(),
        fingerprint=fingerprint(choices(request)),
        idempotency_key=idempotency_key,
    )
    stored = insert_schedule(context.database, caller, schedule, most=settings.max_schedules)
    last = last_jobs(context.database, caller, [stored.id]).get(stored.id)  # A repeated request may find one.
    return Schedule.for_caller(stored, caller, None if last is None else AnalysisJob.of(last))


def submit_simulation(context: Context, *, caller: Caller, idempotency_key: str | None) -> tuple[SimulationJob, int]:
    """Returns the job and how many parts it has."""
    study = validated(StudyRequest, parse_json(context.body.read()))
    check_study(study, context.settings)
    hashed = fingerprint(SIMULATION.name, choices(study))
    job = NewJob(SIMULATION, study.model_dump_json(), hashed, idempotency_key, parts=plan_chunks(study))
    most = context.settings.max_unfinished_jobs
    return SimulationJob.of(jobs.submit(context.database, caller, job, cohort=None, max_unfinished=most)), job.parts
