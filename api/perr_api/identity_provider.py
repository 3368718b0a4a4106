"""The hospital's OpenID Connect provider: its addresses and signing keys, kept up to date."""

import asyncio
import logging
import ssl
import time
from collections.abc import Mapping
from typing import Annotated, Any

import httpx
from pydantic import AfterValidator, BaseModel, ValidationError

from perr.app.logs import log
from perr.app.settings import check_provider_url
from perr.errors import RefusedError

SigningKey = dict[str, Any]  # A JSON Web Key

_TIMEOUT_SECONDS = 5
_FRESH_SECONDS = 300  # A key that the provider withdraws works for this long at most.
_USABLE_SECONDS = 3600  # While the provider is down, the keys that it last published serve for this long.
_LEAST_SECONDS_BETWEEN_FETCHES = 1  # Anyone can send a token that names an unknown key.

_Url = Annotated[str, AfterValidator(check_provider_url)]


class Endpoints(BaseModel):
    issuer: str
    jwks_uri: _Url
    authorization_endpoint: _Url | None = None
    token_endpoint: _Url | None = None


class _KeySet(BaseModel):
    keys: list[SigningKey]


class ProviderUnavailableError(RefusedError):
    def __init__(self) -> None:
        detail = "The identity provider cannot be used just now; the server's log says why. API keys still work."
        super().__init__("provider_unavailable", detail)


class IdentityProvider:
    """It is asked without a thread, so a provider that hangs delays no request that has an API key."""

    def __init__(self, issuer: str) -> None:
        self.issuer = issuer
        self._tls = ssl.create_default_context()  # The system's authorities, among which a hospital puts its own
        self._endpoints: Endpoints | None = None
        self._keys: list[SigningKey] = []
        self._fetched_at = self._tried_at = float("-inf")
        self._has_failed = False
        self._fetching: asyncio.Task[None] | None = None

    def is_up(self) -> bool:
        """Whether it answered when last asked. This never waits, but asks again in the background if that is due."""
        if self._has_failed or self._age > _FRESH_SECONDS:
            self._fetch_once()
        return not self._has_failed

    async def known_keys(self) -> list[SigningKey]:
        if self._age > _FRESH_SECONDS and not self._has_failed:
            await asyncio.shield(self._fetch_once())
        return self._keys if self.is_up() or self._age <= _USABLE_SECONDS else []

    async def newest_keys(self) -> list[SigningKey]:
        await self._refresh()
        return self._keys

    async def endpoints(self) -> Endpoints:
        """As it gives them now, so that nobody is sent to a provider that is down."""
        await self._refresh()
        assert self._endpoints is not None
        return self._endpoints

    async def ask_for_tokens(self, form: Mapping[str, str]) -> dict[str, Any]:
        """The token endpoint's answer, which holds either tokens or an `error`."""
        url = (self._endpoints or await self.endpoints()).token_endpoint
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS), self._client() as client:
                response = await client.post(url or "", data=form)
            return dict((response.raise_for_status() if response.is_server_error else response).json())
        except (httpx.HTTPError, TimeoutError, ValueError, TypeError) as error:
            _log_fault(error)
            raise ProviderUnavailableError from None

    @property
    def _age(self) -> float:
        return time.monotonic() - self._fetched_at

    def _client(self) -> httpx.AsyncClient:
        # Plain HTTP is allowed only on this machine, where a proxy has no place.
        return httpx.AsyncClient(verify=self._tls, trust_env=self.issuer.startswith("https:"))

    async def _refresh(self) -> None:
        asked_at = time.monotonic()
        while self._tried_at < asked_at:  # A fetch that was already under way may have missed a new key.
            await asyncio.shield(self._fetch_once())
        if self._has_failed:
            raise ProviderUnavailableError

    def _fetch_once(self) -> asyncio.Task[None]:
        """All who ask at one time share one fetch."""
        if self._fetching is None or self._fetching.done():
            self._fetching = asyncio.create_task(self._fetch())
        return self._fetching

    async def _fetch(self) -> None:
        await asyncio.sleep(max(0, self._tried_at + _LEAST_SECONDS_BETWEEN_FETCHES - time.monotonic()))
        began = time.monotonic()
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS), self._client() as client:
                described = await client.get(f"{self.issuer.rstrip('/')}/.well-known/openid-configuration")
                endpoints = Endpoints.model_validate_json(described.raise_for_status().content)
                if endpoints.issuer != self.issuer:
                    raise ValueError(f"it calls itself {endpoints.issuer}, and PERR_OIDC_ISSUER must be exactly that")
                published = await client.get(endpoints.jwks_uri)
                keys = _KeySet.model_validate_json(published.raise_for_status().content).keys
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError, ValueError) as error:
            if not self._has_failed:
                _log_fault(error)
            self._has_failed = True
        else:
            self._endpoints, self._keys, self._fetched_at, self._has_failed = endpoints, keys, began, False
        finally:
            self._tried_at = began


def _log_fault(error: Exception) -> None:
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "its start"
        cause = f"its answer is faulty at {place}: {first['msg']}"
    log("the identity provider is unavailable", level=logging.WARNING, cause=cause)
