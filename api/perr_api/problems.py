"""Every error as an RFC 9457 problem."""

import errno
import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from perr.app.advised_fields import advised_fields
from perr.app.logs import log, log_error
from perr.app.processes.protocol import ChildDiedError, ChildFailedError, DatabaseFullError, DatabaseLostError
from perr.app.store.database import is_disk_full, is_outage
from perr.errors import (
    ConflictError,
    GoneError,
    InvalidInputError,
    NotAnalysableError,
    NotFoundError,
    Problem,
    RefusedError,
    TooLargeError,
    TooManyJobsError,
)
from perr.json_input import problems_from_validation
from perr_api.children import ChildTimeoutError

MEDIA_TYPE = "application/problem+json"
DISK_FULL = "The database's disk is full, so nothing more can be stored. Whoever runs perr must give it more room."


class UnauthorisedError(RefusedError):
    def __init__(self, code: str, detail: str, *, bearer: bool = False) -> None:
        super().__init__(code, detail)
        # Some clients send a password only when asked. A page that sent a key must not make the browser ask.
        self.challenges = ["Bearer"] if bearer else ["Bearer", 'Basic realm="perr"']


class ForbiddenError(RefusedError):
    pass


class TenantRequiredError(ForbiddenError):
    def __init__(self, detail: str, tenants: list[str]) -> None:
        super().__init__("tenant_required", detail)
        self.tenants = tenants


class MediaTypeError(RefusedError):
    pass


class StalledError(RefusedError):
    pass


_STATUS: dict[type[Exception], int] = {
    ForbiddenError: 403,
    NotFoundError: 404,
    StalledError: 408,
    ConflictError: 409,
    GoneError: 410,
    MediaTypeError: 415,
    NotAnalysableError: 422,
    TooManyJobsError: 429,
}
_HEADERS = {408: {"Connection": "close"}, 429: {"Retry-After": "10"}, 503: {"Retry-After": "5"}}
_MEANINGS = {
    401: "The API key or access token is missing, unknown, revoked or expired",
    403: "The key is read-only or masked, the token leads to no one tenant, or the request came from another site",
    404: "You have nothing with this id or label",
    408: "The body stopped arriving",
    409: "The job is not in the state that this needs, or you have too many schedules",
    410: "The patient-level data has been deleted",
    413: "The body is, or unpacks to, too many bytes, or it does not fit in memory",
    415: "The body is of the wrong type",
    422: "The input breaks a rule; `errors` says where and how",
    429: "You have too many unfinished jobs or uploads; see `Retry-After`",
    503: "The database is unavailable or full, the identity provider is down, or the server stops; see `Retry-After`",
}


class Fault(Problem):
    fields: list[str] | None = Field(default=None, description="Those that `detail` says to change, as paths")

    @classmethod
    def of(cls, found: Problem) -> "Fault":
        return cls(**dict(found), fields=advised_fields(found.detail, found.where) or None)


class ProblemDetails(BaseModel):
    type: str
    title: str
    status: int
    code: str = Field(description="Stable, for programs")
    detail: str
    errors: list[Fault] | None = Field(default=None, description="The first 100 faults of the input")
    error_count: int | None = Field(default=None, description="All faults, listed or not")
    checks: dict[str, str] | None = Field(default=None, description="From the readiness check")
    tenants: list[str] | None = Field(default=None, description="Those to choose from, with `tenant_required`")


def problem(status: int, code: str, detail: str, *, headers: Mapping[str, str] | None = None, **more: Any) -> Response:
    title = {413: "Content Too Large", 422: "Unprocessable Content"}.get(status) or HTTPStatus(status).phrase
    body = ProblemDetails(type="about:blank", title=title, status=status, code=code, detail=detail, **more)
    headers = {**_HEADERS.get(status, {}), **(headers or {})}
    return Response(body.model_dump_json(exclude_none=True), status, headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDetails"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def problem_for(error: Exception) -> Response:
    match error:
        case RequestValidationError():
            return problem_for(problems_from_validation(error.errors()))
        case InvalidInputError():
            first = error.problems[0]
            detail = f"{first.where}: {first.detail}" + (f" (1 of {error.total:,} faults)" if error.total > 1 else "")
            return problem(
                422, "invalid_input", detail, errors=list(map(Fault.of, error.problems)), error_count=error.total
            )
        case UnauthorisedError():
            response = problem(401, error.code, error.detail)
            for challenge in error.challenges:  # Browsers read only the first challenge of each line.
                response.headers.append("WWW-Authenticate", challenge)
            return response
        case TenantRequiredError():
            return problem(403, error.code, error.detail, tenants=error.tenants)
        case RefusedError():
            return problem(_STATUS.get(type(error), 503), error.code, error.detail)
        case TooLargeError():
            return problem(413, "too_large", str(error))
        case HTTPException():
            code = HTTPStatus(error.status_code).name.lower()
            detail = f"{error.detail}. The routes are listed at /docs."
            return problem(error.status_code, code, detail, headers=error.headers)
        case ClientDisconnect():
            return problem(400, "incomplete_body", "The connection closed before the whole body had arrived.")
        case MemoryError() | ChildDiedError() | ChildTimeoutError() | OSError(errno=errno.ENOSPC):
            log_error("a request ran out of memory, disk or time", error)
            detail = "The server ran out of memory, disk or time for this request. Try later, or with less data."
            return problem(503, "overloaded", detail)
    if isinstance(error, DatabaseFullError) or is_disk_full(error):
        return problem(503, "database_full", DISK_FULL)
    if isinstance(error, DatabaseLostError) or is_outage(error):
        log("the database is unavailable", level=logging.WARNING)
        return problem(503, "database_unavailable", "The database is unavailable. Try again shortly.")
    if not isinstance(error, ChildFailedError):
        log_error("unexpected error", error)
    detail = "perr met an error of its own. The server's log shows where, under this answer's X-Request-Id."
    return problem(500, "internal_error", detail)
