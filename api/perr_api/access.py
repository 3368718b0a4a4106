"""Who is asking, and whether they may."""

import ipaddress
from typing import Annotated
from urllib.parse import urlsplit

from anyio import to_thread
from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from perr.app.store.audit import Caller
from perr.app.store.keys import authenticate
from perr_api.backend import Backend, Services
from perr_api.problems import ForbiddenError, UnauthorisedError

DEFAULT_TENANT = "default"

_bearer = HTTPBearer(
    scheme_name="key", description="From `perr keys create`. Not needed with authentication off.", auto_error=False
)


async def _caller(
    request: Request, backend: Services, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> Caller:
    request_id = request.state.request_id
    if not backend.requires_keys:
        return Caller(DEFAULT_TENANT, request_id=request_id)
    if bearer is None:
        detail = "Send an API key as `Authorization: Bearer KEY`. `perr keys create --tenant NAME` makes one."
        raise UnauthorisedError("key_required", detail)
    caller = await to_thread.run_sync(authenticate, backend.database, bearer.credentials, request_id)
    if caller is None:
        raise UnauthorisedError("key_invalid", "This API key is unknown or has been revoked.")
    request.state.key_id = caller.key_id
    return caller


AnyKey = Annotated[Caller, Depends(_caller)]


async def _full_caller(caller: AnyKey) -> Caller:
    if caller.read_only:
        raise ForbiddenError("read_only_key", "A read-only key can change nothing and reach no patient-level data.")
    return caller


FullKey = Annotated[Caller, Depends(_full_caller)]


def refuse_web_pages(request: Request, backend: Backend) -> None:
    """Without keys, nothing else keeps a page in the user's browser from using the service."""
    host = request.headers.get("host", "").lower()
    if not _is_own_name(host, backend):
        detail = "With authentication off, the Host must be localhost, an IP address or one of PERR_ALLOWED_HOSTS."
        raise ForbiddenError("host_not_allowed", detail)
    if request.method in ("GET", "HEAD", "OPTIONS"):
        return
    origin = request.headers.get("origin")
    own_origin = origin is None or origin.lower() in (f"http://{host}", f"https://{host}")
    if not own_origin or request.headers.get("sec-fetch-site") in ("cross-site", "same-site"):
        raise ForbiddenError("cross_origin", "With authentication off, pages of other sites may change nothing.")


def _is_own_name(host: str, backend: Backend) -> bool:
    """A stranger can point a name of theirs at this machine, but an address is not theirs to point."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if name not in ("localhost", backend.host.lower(), *backend.settings.allowed_hosts):
            ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
