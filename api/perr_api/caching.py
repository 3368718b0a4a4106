"""ETags: a dashboard that asks again is told cheaply that nothing has changed."""

import hashlib
from collections.abc import Awaitable, Callable, Mapping
from typing import Annotated, Any

from anyio import to_thread
from fastapi import Depends, Header
from starlette.responses import Response

from perr import __version__
from perr.app.store.audit import record_access
from perr_api.access import AnyKey
from perr_api.backend import Services

NOT_MODIFIED: dict[int | str, dict[str, Any]] = {304: {"description": "It still has the ETag in `If-None-Match`"}}
# Raise it when stored results are shown in a new way, so that no client keeps its older copy.
_EDITION = 3


class CachedResponder:
    def __init__(
        self,
        backend: Services,
        caller: AnyKey,
        if_none_match: Annotated[str | None, Header(description="The `ETag` of an earlier answer")] = None,
    ) -> None:
        self._database = backend.database
        self._caller = caller
        self._view = (caller.read_only, caller.masked, backend.settings.mask_below)
        self._known = {tag.strip().removeprefix("W/") for tag in (if_none_match or "").split(",")}

    async def respond(
        self,
        resource: str,
        resource_id: str | None,
        produce: Callable[[], Awaitable[bytes | str]],
        *,
        varies_with: object = None,
        media_type: str = "application/json",
        headers: Mapping[str, str] | None = None,
    ) -> Response:
        """Results never change, so the tag needs only what is asked for, and is known before the work is done."""
        asked = (__version__, _EDITION, self._view, resource, resource_id, media_type, varies_with)
        digest = hashlib.sha256(repr(asked).encode())
        etag = f'"{digest.hexdigest()[:32]}"'
        validators = {"ETag": etag, "Cache-Control": "private, no-cache"}
        if self._known & {etag, "*"}:
            return Response(status_code=304, headers=validators)
        content = await produce()
        await to_thread.run_sync(record_access, self._database, self._caller, "read", resource, resource_id)
        return Response(content, headers={**validators, **(headers or {})}, media_type=media_type)


Cached = Annotated[CachedResponder, Depends()]
