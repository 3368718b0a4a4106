"""What pages in a user's browser may do with the service."""

import ipaddress
from urllib.parse import urlsplit

from fastapi import FastAPI, Request
from starlette.middleware.cors import CORSMiddleware

from perr.app.settings import Settings
from perr_api.backend import Backend
from perr_api.problems import ForbiddenError
from perr_api.route_table import UNKNOWN_PARAMETERS

_READABLE_HEADERS = (
    "Content-Disposition",
    "Content-Location",
    "ETag",
    "Link",
    "Location",
    "Preference-Applied",
    "Retry-After",
    "X-Request-Id",
    UNKNOWN_PARAMETERS,
)


def allow_listed_origins(app: FastAPI, settings: Settings) -> None:
    """Their pages must send a key themselves: a password that the browser remembers is not for them to use."""
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=("GET", "HEAD", "POST", "DELETE"),
            allow_headers=("*",),
            expose_headers=_READABLE_HEADERS,
        )


def refuse_web_pages(request: Request, backend: Backend) -> None:
    """Without keys, nothing else keeps a page in the user's browser from using the service."""
    if not _is_own_name(request.headers.get("host", "").lower(), backend):
        detail = "With authentication off, the Host must be localhost, an IP address or one of PERR_ALLOWED_HOSTS."
        raise ForbiddenError("host_not_allowed", detail)
    refuse_other_sites(request, backend.settings)


def refuse_other_sites(request: Request, settings: Settings) -> None:
    host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
    if request.method in ("GET", "HEAD", "OPTIONS") or origin in set(settings.cors_origins) - {"*"}:
        return
    own_origin = origin is None or origin.lower() in (f"http://{host}", f"https://{host}")
    if not own_origin or request.headers.get("sec-fetch-site") in ("cross-site", "same-site"):
        detail = "Pages of other sites may change nothing, unless PERR_CORS_ORIGINS names them."
        raise ForbiddenError("cross_origin", detail)


def _is_own_name(host: str, backend: Backend) -> bool:
    """A stranger can point a name of theirs at this machine, but an address is not theirs to point."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if name not in ("localhost", backend.host.lower(), *backend.settings.allowed_hosts):
            ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
