"""Who is asking, and whether they may."""

import base64
from dataclasses import replace
from typing import Annotated, NoReturn
from urllib.parse import unquote

from anyio import to_thread
from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from fastapi.security.http import HTTPBase

from perr.app.store.audit import Caller, record_access
from perr.app.store.keys import identify
from perr.errors import RefusedError
from perr_api.backend import Backend, Services
from perr_api.browsers import refuse_other_sites
from perr_api.identity_provider import IdentityProvider
from perr_api.problems import ForbiddenError, TenantRequiredError, UnauthorisedError
from perr_api.tokens import holder_of, looks_like_token

DEFAULT_TENANT = "default"
TENANT_HEADER = "X-Tenant"

_bearer = HTTPBearer(
    scheme_name="key",
    description="A key from `perr keys create`, or an access token of the server's identity provider. A token whose "
    f"groups lead to several tenants names one in the header `{TENANT_HEADER}`. Not needed with authentication off.",
    auto_error=False,
)
# FastAPI's own HTTPBasic refuses user names that are not ASCII, also with authentication off.
_basic = HTTPBase(
    scheme="basic", scheme_name="basic", description="Any user name, and the key as the password.", auto_error=False
)


def _password(credentials: str) -> str:
    try:
        return base64.b64decode(credentials).rpartition(b":")[2].decode(errors="replace")
    except ValueError:
        return ""


async def _refuse(request: Request, backend: Backend, caller: Caller, cause: str, error: RefusedError) -> NoReturn:
    route = f"{request.method} {request.scope['route'].path}"
    await to_thread.run_sync(record_access, backend.database, caller, "refuse", cause, route)
    raise error


async def _token_caller(request: Request, backend: Backend, provider: IdentityProvider, token: str) -> Caller:
    holder = await holder_of(token, provider, backend.settings)
    request.state.subject = holder.subject
    if not holder.kinds:
        claims = " or ".join(f"`{claim}`" for claim in backend.settings.oidc_group_claims)
        detail = (
            f"You have no access to perr: your token's {claims} names no group of PERR_OIDC_GROUPS. "
            "Ask whoever runs it to add you to one."
        )
        raise ForbiddenError("no_tenant", detail)
    tenants = sorted(holder.kinds)
    tenant = unquote(request.headers.get(TENANT_HEADER, "")) or (tenants[0] if len(tenants) == 1 else None)
    if tenant is None or tenant not in tenants:
        raise TenantRequiredError(f"Name one of your `tenants` in the header `{TENANT_HEADER}`.", tenants)
    return Caller(
        tenant,
        read_only=holder.kinds[tenant] != "full",
        masked=holder.kinds[tenant] == "masked",
        request_id=request.state.request_id,
        address=request.state.address,
        person=holder.person,
        subject=holder.subject,
    )


async def _caller(
    request: Request,
    backend: Services,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
    basic: Annotated[HTTPAuthorizationCredentials | None, Depends(_basic)],
) -> Caller:
    request_id, address = request.state.request_id, request.state.address
    if not backend.requires_keys:
        return Caller(DEFAULT_TENANT, request_id=request_id, address=address)
    if bearer is not None and backend.provider is not None and looks_like_token(bearer.credentials):
        return await _token_caller(request, backend, backend.provider, bearer.credentials)
    if bearer is not None:
        key = bearer.credentials
    elif basic is not None and basic.scheme.lower() == "basic":
        key = _password(basic.credentials)
    else:
        raise UnauthorisedError(
            "key_required",
            "Send an API key as `Authorization: Bearer KEY`, or as the password of Basic authentication. "
            "`perr keys create --tenant NAME` makes one.",
        )
    invalid = UnauthorisedError("key_invalid", "This API key is unknown, revoked or expired.", bearer=bool(bearer))
    known = await to_thread.run_sync(identify, backend.database, key, request_id)
    if known is None:
        raise invalid
    caller, state = replace(known[0], address=address), known[1]
    request.state.key_id = caller.key_id
    if state != "active":
        await _refuse(request, backend, caller, f"{state}_key", invalid)
    if bearer is None:
        try:  # A browser remembers a Basic password, and sends it whichever site's page asks.
            refuse_other_sites(request, backend.settings)
        except ForbiddenError as error:
            await _refuse(request, backend, caller, error.code, error)
    return caller


AnyKey = Annotated[Caller, Depends(_caller)]


async def _unmasked_caller(request: Request, backend: Services, caller: AnyKey) -> Caller:
    if caller.masked:
        detail = "This answer holds exact counts. A masked key reads reports, figures and /v1/estimates."
        await _refuse(request, backend, caller, "masked_key", ForbiddenError("masked_key", detail))
    return caller


UnmaskedKey = Annotated[Caller, Depends(_unmasked_caller)]


async def _full_caller(request: Request, backend: Services, caller: AnyKey) -> Caller:
    if caller.read_only:
        detail = "A read-only key can change nothing and reach no patient-level data."
        await _refuse(request, backend, caller, "read_only_key", ForbiddenError("read_only_key", detail))
    return caller


FullKey = Annotated[Caller, Depends(_full_caller)]
