"""Stable addresses for programs that show results."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from anyio import to_thread
from fastapi import Depends, Query, Request, Response
from pydantic import AfterValidator, Field, WithJsonSchema

from perr.app import outputs
from perr.app.changes import Run, changes
from perr.app.estimate_rows import EstimateRows, MaskedEstimateRows
from perr.app.requests import LABEL_RULES
from perr.app.store import jobs, results, runs
from perr.app.store.estimates import EstimateFilter
from perr.app.store.lookup import Row
from perr.result import EstimatorKey
from perr_api.access import AnyKey, UnmaskedKey
from perr_api.backend import Services
from perr_api.caching import NOT_MODIFIED, Cached
from perr_api.problems import documented
from perr_api.routes.common import Cursor, Label, responds_with, router_for
from perr_api.routes.results import FigureName, ViewQuery, get_figure_png, get_figure_svg, get_report
from perr_api.schemas import LatestAnalysis, NewerJob, PreviousRun

router = router_for("dashboards")

_RESPONSES = NOT_MODIFIED | documented(404)


def _latest(label: Annotated[str, LABEL_RULES, Query()], request: Request, backend: Services, caller: AnyKey) -> Row:
    job = jobs.latest_analysis(backend.database, caller, label)
    request.state.job_id = job.id
    return job


Latest = Annotated[Row, Depends(_latest)]


@router.get("/v1/latest", response_model=LatestAnalysis, responses=_RESPONSES)
async def get_latest(caller: UnmaskedKey, job: Latest, backend: Services, cached: Cached) -> Response:
    """Of the analyses with this label that succeeded, the one submitted last. Read its `result.recommendation`."""

    def neighbours() -> tuple[Row | None, Row | None]:
        with backend.database.reading() as connection:
            earlier = runs.previous_job(connection, job)
        return earlier, results.newer_job(backend.database, caller, job)

    earlier, later = await to_thread.run_sync(neighbours)
    newer = None if later is None else NewerJob(id=later.id, status=later.status)

    def load() -> str:
        stored = results.stored_result(backend.database, job).body
        with backend.database.reading() as connection:
            before = runs.run_of(connection, earlier)
        return LatestAnalysis.of(
            job,
            result=outputs.result_for(caller, stored, backend.settings.mask_below),
            newer_job=newer,
            previous=PreviousRun.of(before) if before else None,
            changed=changes(before, Run.of(job, stored)),
        ).model_dump_json()

    beside = ("with its job", newer, None if earlier is None else earlier.id)
    return await cached.respond("result", job.id, lambda: to_thread.run_sync(load), varies_with=beside)


@router.get("/v1/latest/report", **responds_with("text/html", _RESPONSES))
async def get_latest_report(job: Latest, backend: Services, cached: Cached, view: ViewQuery = "full") -> Response:
    """That analysis's report, at an address that a dashboard can embed."""
    return await get_report(job, backend, cached, view)


@router.get("/v1/latest/figures/{name}.svg", **responds_with("image/svg+xml", _RESPONSES))
async def get_latest_figure_svg(job: Latest, name: FigureName, backend: Services, cached: Cached) -> Response:
    """One figure of that analysis."""
    return await get_figure_svg(job, name, backend, cached)


@router.get("/v1/latest/figures/{name}.png", **responds_with("image/png", _RESPONSES))
async def get_latest_figure_png(job: Latest, name: FigureName, backend: Services, cached: Cached) -> Response:
    """One figure of that analysis."""
    return await get_figure_png(job, name, backend, cached)


def _in_utc(moment: datetime) -> datetime:
    try:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except OverflowError:
        raise ValueError("is outside the years 1 to 9999") from None


Moment = Annotated[datetime, AfterValidator(_in_utc), WithJsonSchema({"type": "string", "examples": ["2030-01-31"]})]


async def _selection(
    label: Label = None,
    headline: Annotated[bool | None, Query(description="`true` gives each analysis's `headline` row")] = None,
    estimator: Annotated[EstimatorKey | None, Query()] = None,
    since: Annotated[Moment | None, Query(description="Finished on or after this date or time, by default UTC")] = None,
    limit: Annotated[Annotated[int, Field(ge=1, le=100_000)] | None, Query(description="Rows; by default all")] = None,
    cursor: Cursor = None,
    recommended: Annotated[
        bool | None, Query(description="`true` gives each analysis's row to use, and none where neither can be used")
    ] = None,
    outcome: Annotated[
        Annotated[str, LABEL_RULES] | None, Query(description="The rows of this stream, in place of the main outcome's")
    ] = None,
) -> EstimateFilter:
    return EstimateFilter(label, recommended, outcome, headline, estimator, since, limit, cursor)


class _Estimates:
    def __init__(
        self,
        request: Request,
        backend: Services,
        caller: AnyKey,
        cached: Cached,
        wanted: Annotated[EstimateFilter, Depends(_selection)],
    ) -> None:
        self._url, self._backend, self._caller, self._cached, self._wanted = (
            request.url,
            backend,
            caller,
            cached,
            wanted,
        )

    async def respond(self, format: Literal["json", "csv"]) -> Response:
        backend, caller, wanted, next_cursor = self._backend, self._caller, self._wanted, None

        async def produce() -> bytes:
            nonlocal next_cursor
            rows, next_cursor = await backend.children.call(
                outputs.estimates, tenant=caller.tenant, caller=caller, wanted=wanted, format=format
            )
            return rows

        analyses = await to_thread.run_sync(results.succeeded_ids, backend.database, caller, wanted.label)
        media_type = "text/csv" if format == "csv" else "application/json"
        response = await self._cached.respond(
            "estimates", None, produce, varies_with=(wanted, analyses), media_type=media_type
        )
        if next_cursor:
            query = self._url.include_query_params(cursor=next_cursor).query
            response.headers["Link"] = f'<{self._url.path}?{query}>; rel="next"'
        return response


Estimates = Annotated[_Estimates, Depends()]


@router.get("/v1/estimates", response_model=MaskedEstimateRows | EstimateRows, responses=NOT_MODIFIED)
async def list_estimates(estimates: Estimates) -> Response:
    """A flat row for each analysis that succeeded and each of its estimators, newest first.

    For one row of each analysis, ask for `recommended=true`.
    """
    return await estimates.respond("json")


@router.get("/v1/estimates.csv", **responds_with("text/csv", NOT_MODIFIED))
async def list_estimates_csv(estimates: Estimates) -> Response:
    """The same rows as CSV. The `Link` header names the next page."""
    return await estimates.respond("csv")
