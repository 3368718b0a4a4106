"""The web page's steps of the authorization code flow with PKCE.

They pass through the server, so that the page talks to no other host, and the provider need not allow its origin.
"""

from typing import Annotated, Literal, TypeVar

import httpx
from fastapi import APIRouter, Request
from pydantic import Field

from perr.design import Options
from perr.errors import NotFoundError, TooLargeError, printable
from perr.json_input import parse_json, validated
from perr_api.backend import Backend, Services
from perr_api.identity_provider import IdentityProvider, ProviderUnavailableError
from perr_api.problems import UnauthorisedError
from perr_api.tokens import holder_of, invalid_token, looks_like_token

router = APIRouter(prefix="/sign-in", include_in_schema=False)

_MOST_BYTES = 16 * 1024  # These routes need no key.
_Text = Annotated[str, Field(pattern=r"^[ -~]+$")]


class _Start(Options):
    redirect_uri: _Text
    state: _Text
    code_challenge: _Text
    prompt: Literal["login"] | None = None


class _Code(Options):
    redirect_uri: _Text
    code: _Text
    code_verifier: _Text


class _Renewal(Options):
    refresh_token: _Text


Body = TypeVar("Body", bound=Options)


async def _fields(request: Request, model: type[Body]) -> dict[str, str]:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _MOST_BYTES:
            raise TooLargeError(f"This body may be {_MOST_BYTES:,} bytes at most.")
    return validated(model, parse_json(body)).model_dump(exclude_none=True)


def _provider(backend: Backend) -> IdentityProvider:
    if backend.provider is None or backend.settings.oidc_client_id is None:
        raise NotFoundError("not_found", "This server has no single sign-on for its page.")
    return backend.provider


def _client_fields(backend: Backend) -> dict[str, str]:
    """An audience that is a URI is asked for as RFC 8707 says. Providers that name theirs otherwise refuse that."""
    audience = str(backend.settings.oidc_audience)
    return {"client_id": str(backend.settings.oidc_client_id)} | ({"resource": audience} if ":" in audience else {})


async def _tokens(backend: Backend, grant_type: str, fields: dict[str, str]) -> dict[str, object]:
    provider = _provider(backend)
    answer = await provider.ask_for_tokens({"grant_type": grant_type, **fields, **_client_fields(backend)})
    if not isinstance(token := answer.get("access_token"), str):
        detail = f"The identity provider gave no token. Its reason is `{printable(str(answer.get('error')))}`."
        raise UnauthorisedError("sign_in_refused", detail, bearer=True)
    if not looks_like_token(token):
        raise invalid_token("is opaque. Have the provider issue JSON Web Tokens for PERR_OIDC_AUDIENCE")
    await holder_of(token, provider, backend.settings)
    return {"access_token": token, "refresh_token": answer.get("refresh_token")}


@router.get("")
async def get_sign_in_methods(backend: Services) -> dict[str, bool]:
    return {"single_sign_on": backend.settings.oidc_client_id is not None}


@router.post("/start")
async def start_sign_in(request: Request, backend: Services) -> dict[str, str]:
    """The provider's address to send the browser to."""
    provider, fields = _provider(backend), await _fields(request, _Start)
    if (url := (await provider.endpoints()).authorization_endpoint) is None:
        raise ProviderUnavailableError
    fields |= {"response_type": "code", "code_challenge_method": "S256", "scope": backend.settings.oidc_scope}
    return {"url": str(httpx.URL(url).copy_merge_params(fields | _client_fields(backend)))}


@router.post("/finish")
async def finish_sign_in(request: Request, backend: Services) -> dict[str, object]:
    return await _tokens(backend, "authorization_code", await _fields(request, _Code))


@router.post("/renew")
async def renew_sign_in(request: Request, backend: Services) -> dict[str, object]:
    return await _tokens(backend, "refresh_token", await _fields(request, _Renewal))
