"""What every request passes through: its id, HTTP's habits, the browser guard, error answers, logs and metrics."""

import ipaddress
import logging
import re
import time
import uuid
from http import HTTPMethod

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from perr.app.logs import log, log_context
from perr.errors import RefusedError
from perr_api.backend import Backend
from perr_api.browsers import refuse_web_pages
from perr_api.problems import ForbiddenError, UnauthorisedError, problem_for
from perr_api.route_table import UNKNOWN_PARAMETERS, RouteTable, fit_to_log

_DEFAULT_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "Referrer-Policy": "no-referrer"}
_POLLED = ("/health/live", "/health/ready", "/metrics")
_LOGGED = ("address", "key_id", "subject", "job_id", "code", "refused")


def _address_of(request: Request) -> str | None:
    """The client's IP address. Behind a trusted proxy it comes from a header, which could hold any text."""
    try:
        return str(ipaddress.ip_address(request.client.host.partition("%")[0])) if request.client else None
    except ValueError:
        return None


class RequestMiddleware:
    def __init__(self, app: ASGIApp, backend: Backend, routes: RouteTable) -> None:
        self._app = app
        self._backend = backend
        self._routes = routes
        self._root = backend.settings.root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        method, scope = scope["method"], self._as_routed(scope)
        request = Request(scope)
        request.state.headers_only = method == "HEAD"
        offered = request.headers.get("x-request-id", "")
        request_id = offered if re.fullmatch(r"[A-Za-z0-9._-]{1,64}", offered) else uuid.uuid4().hex
        request.state.request_id, request.state.address = request_id, _address_of(request)
        started, status = time.monotonic(), 0

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                for name, value in {**_DEFAULT_HEADERS, "X-Request-Id": request_id}.items():
                    headers.setdefault(name, value)
                if status == 405:
                    headers["Allow"] = self._routes.allowed_methods(scope["path"].removeprefix(self._root))
                if headers.get("Location", "").startswith("/v1/"):
                    headers["Location"] = self._root + headers["Location"]
                if unknown := self._routes.unknown_parameters(request):
                    headers[UNKNOWN_PARAMETERS] = ", ".join(unknown)
            await send(message)

        with log_context(request_id=request_id):
            try:
                if not self._backend.requires_keys:
                    refuse_web_pages(request, self._backend)
                await self._app(scope, receive, send_with_headers)
            except Exception as error:
                if status:  # Too late to say so. Breaking the connection shows that the answer is cut short.
                    raise
                if isinstance(error, RefusedError):
                    request.state.code = error.code
                if isinstance(error, UnauthorisedError | ForbiddenError):
                    request.state.refused = error.detail
                await problem_for(error)(scope, receive, send_with_headers)
            finally:
                self._record(request, method, status, time.monotonic() - started)
        return None

    def _as_routed(self, scope: Scope) -> Scope:
        """HEAD is a GET whose body the server drops. A last slash is ignored, as a redirect could leave HTTPS.

        A proxy may pass the root path on, or take it off.
        """
        path = scope["path"]
        if f"{path}/".startswith(f"{self._root}/"):
            path = path.removeprefix(self._root) or "/"
        trimmed = path.rstrip("/")
        return {
            **scope,
            "method": "GET" if scope["method"] == "HEAD" else scope["method"],
            "root_path": self._root,
            "path": self._root + (trimmed if self._routes.has(trimmed) or trimmed == "/docs" else path),
        }

    def _record(self, request: Request, method: str, status: int, seconds: float) -> None:
        """The route's template stands in for the URL, in which a user may have typed anything."""
        route = getattr(request.scope.get("route"), "path", "other")
        method = method if method in HTTPMethod.__members__ else "other"
        self._backend.metrics.count_request(method, route, status, seconds)
        known = {name: value for name in _LOGGED if (value := getattr(request.state, name, None))}
        level = logging.DEBUG if route in _POLLED and status == 200 else logging.INFO
        if unknown := self._routes.unknown_parameters(request):
            level, known["unknown_parameters"] = logging.WARNING, list(map(fit_to_log, unknown))
        log("request", level=level, method=method, route=route, status=status, ms=round(seconds * 1000, 1), **known)
