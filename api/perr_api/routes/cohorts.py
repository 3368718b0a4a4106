from fastapi import Request, Response

from perr.app import intake
from perr.app.named_settings import tenants_names
from perr.app.records import StoredCohort
from perr.app.store import cohorts
from perr.app.store.audit import record_access
from perr_api import request_bodies, uploads
from perr_api.access import AnyKey, FullKey, UnmaskedKey
from perr_api.backend import Services
from perr_api.bodies import body_kind, with_files, with_json
from perr_api.problems import documented
from perr_api.routes.common import Cursor, Id, IdempotencyKey, PageSize, router_for
from perr_api.schemas import CohortPage, NamedSource, SourceList

router = router_for("cohorts")


@router.post(
    "/v1/cohorts", status_code=201, responses=documented(408, 413, 415, 429), openapi_extra=request_bodies.COHORT
)
async def create_cohort(
    request: Request, response: Response, backend: Services, caller: FullKey, key: IdempotencyKey
) -> StoredCohort:
    """Store a cohort, given as JSON or as files, to analyse it as often as you like."""
    if body_kind(request, "json", "files") == "json":
        cohort = await with_json(request, backend, intake.store_json_cohort, caller=caller, idempotency_key=key)
    else:
        cohort = await with_files(request, backend, uploads.store_uploaded_cohort, caller=caller, idempotency_key=key)
    response.headers["Location"] = f"/v1/cohorts/{cohort.id}"
    return cohort


@router.post(
    "/v1/cohorts/omop",
    status_code=201,
    responses=documented(408, 413, 415, 429),
    openapi_extra=request_bodies.OMOP,
    summary="Create OMOP Cohort",
)
async def create_omop_cohort(
    request: Request, response: Response, backend: Services, caller: FullKey, key: IdempotencyKey
) -> StoredCohort:
    """Store a cohort drawn from three OMOP CDM 5.4 tables, and from `death` if you send it."""
    cohort = await with_files(request, backend, uploads.store_omop_cohort, caller=caller, idempotency_key=key)
    response.headers["Location"] = f"/v1/cohorts/{cohort.id}"
    return cohort


@router.post(
    "/v1/cohorts/extract",
    status_code=201,
    responses=documented(408, 413, 415, 429),
    openapi_extra=request_bodies.EXTRACT,
)
async def extract_cohort(
    request: Request, response: Response, backend: Services, caller: FullKey, key: IdempotencyKey
) -> StoredCohort:
    """Store the cohort that an extract builds from raw tables. Send each table under its name, or one zip."""
    cohort = await with_files(request, backend, uploads.store_extracted_cohort, caller=caller, idempotency_key=key)
    response.headers["Location"] = f"/v1/cohorts/{cohort.id}"
    return cohort


@router.get("/v1/sources")
def list_sources(backend: Services, caller: AnyKey) -> SourceList:
    """The databases that your analyses may name as their `source`."""
    return SourceList(items=[NamedSource(name=name) for name in tenants_names(backend.settings.sources, caller.tenant)])


@router.get("/v1/cohorts")
def list_cohorts(backend: Services, caller: UnmaskedKey, limit: PageSize = 50, cursor: Cursor = None) -> CohortPage:
    """Newest first."""
    rows, next_cursor = cohorts.list_cohorts(backend.database, caller, limit=limit, cursor=cursor)
    return CohortPage(items=[StoredCohort.for_caller(row, caller) for row in rows], next_cursor=next_cursor)


@router.get("/v1/cohorts/{id}", responses=documented(404, 409))
def get_cohort(id: Id, backend: Services, caller: UnmaskedKey) -> StoredCohort:
    """Its counts, its warnings, and how its files were read. No patient is returned."""
    with backend.database.reading() as connection:
        cohort = cohorts.find_cohort(connection, caller, id)
    record_access(backend.database, caller, "read", "cohort", cohort.id)
    return StoredCohort.for_caller(cohort, caller)


@router.delete("/v1/cohorts/{id}", status_code=204, responses=documented(404))
def delete_cohort(id: Id, backend: Services, caller: FullKey) -> None:
    """Delete its patient-level data and cancel its unfinished analyses. Results and reports stay."""
    cohorts.delete_cohort(backend.database, caller, id)
