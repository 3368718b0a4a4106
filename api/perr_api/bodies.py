"""Receiving a request's body within its limit, without ever holding a large one in memory."""

import asyncio
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import IO, Literal, TypeVar

from anyio import to_thread
from starlette.requests import Request

from perr.app.processes.child import Context
from perr.app.store.audit import Caller
from perr.errors import TooLargeError
from perr.limits import MIB
from perr_api.backend import Backend
from perr_api.children import ShuttingDownError
from perr_api.problems import MediaTypeError, StalledError
from perr_api.upload_space import IN_MEMORY_BYTES

T = TypeVar("T")
BodyKind = Literal["json", "files"]

# A body up to this size is read in a few milliseconds, so it need not wait for a child process.
_SMALL_BYTES = 32 * 1024
_LONG_BYTES = 4 * MIB
_LEAST_PROGRESS_BYTES = 1024  # A trickle holds the disk just as silence does.
_POLL_SECONDS = 0.25
_HOW_TO_SEND = {
    "json": "JSON with `Content-Type: application/json` (curl: --json @FILE, not -d)",
    "files": "files as `multipart/form-data` (curl: -F NAME=@FILE)",
}


def body_kind(request: Request, *accepted: BodyKind) -> BodyKind:
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        detail = "Content-Encoding is not supported. To save bandwidth, upload gzipped files to POST /v1/cohorts."
        raise MediaTypeError("unsupported_encoding", detail)
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    for kind in accepted:
        if media_type == {"json": "application/json", "files": "multipart/form-data"}[kind]:
            return kind
    raise MediaTypeError("unsupported_media_type", f"Send {', or '.join(_HOW_TO_SEND[kind] for kind in accepted)}.")


def _too_large(kind: BodyKind, limit: int) -> TooLargeError:
    size = f"{limit // MIB:,} MiB" if limit % MIB == 0 else f"{limit:,} bytes"
    if kind == "json":
        return TooLargeError(f"A JSON body may be {size} at most. Upload a larger cohort as files to POST /v1/cohorts.")
    return TooLargeError(f"An upload may be {size} at most. Gzip the files or use Parquet, which are far smaller.")


async def _chunks(request: Request, backend: Backend) -> AsyncIterator[bytes]:
    """The body as it arrives, unless it stalls or the server stops."""
    stream, patience = request.stream(), backend.settings.stall_seconds
    arrived, deadline = 0, time.monotonic() + patience
    arrival = asyncio.ensure_future(anext(stream, None))  # Waiting on a task can time out without closing the stream.
    try:
        while not backend.is_cut_off:
            if (await asyncio.wait([arrival], timeout=_POLL_SECONDS))[0]:
                if (chunk := arrival.result()) is None:
                    return
                yield chunk
                if (arrived := arrived + len(chunk)) >= _LEAST_PROGRESS_BYTES or not chunk:
                    arrived, deadline = 0, time.monotonic() + patience
                arrival = asyncio.ensure_future(anext(stream, None))
            if time.monotonic() > deadline:
                raise StalledError("body_stalled", f"Hardly any of the body came for {patience:g} s. Send it again.")
        raise ShuttingDownError
    finally:
        arrival.cancel()


@asynccontextmanager
async def _received(
    request: Request, backend: Backend, caller: Caller, kind: BodyKind
) -> AsyncIterator[tuple[IO[bytes], int]]:
    limit = backend.settings.max_json_bytes if kind == "json" else backend.settings.max_upload_bytes
    if (declared := int(request.headers.get("content-length", 0))) > limit:
        raise _too_large(kind, limit)
    with backend.upload_space.lent_to(caller.tenant) as claim_room:
        claim_room(declared)
        # A file without a name leaves no patient data behind after a crash.
        body = tempfile.SpooledTemporaryFile(max_size=IN_MEMORY_BYTES)  # noqa: SIM115
        try:
            size, pending = 0, bytearray()
            async for chunk in _chunks(request, backend):
                size += len(chunk)
                if size > limit:
                    raise _too_large(kind, limit)
                claim_room(size)
                pending += chunk
                if len(pending) >= MIB:
                    await to_thread.run_sync(body.write, pending)
                    pending.clear()
            body.write(pending)
            body.seek(0)
            yield body, size
        finally:
            await to_thread.run_sync(body.close)


async def with_json(
    request: Request, backend: Backend, function: Callable[..., T], *, caller: Caller, **arguments: object
) -> T:
    """Call `function(context, caller=caller, **arguments)` with the request's JSON as the context's body."""
    arguments["caller"] = caller
    async with _received(request, backend, caller, body_kind(request, "json")) as (body, size):
        if size <= _SMALL_BYTES:
            context = Context(backend.settings, backend.database, body)
            return await to_thread.run_sync(lambda: function(context, **arguments))
        long = size > _LONG_BYTES
        return await backend.children.call(
            function, tenant=caller.tenant, long=long, body=body, on_emit=None, **arguments
        )


async def with_files(
    request: Request, backend: Backend, function: Callable[..., T], *, caller: Caller, **arguments: object
) -> T:
    """The same for a multipart body. However small, it may unpack to something huge."""
    arguments |= {"caller": caller, "content_type": request.headers.get("content-type")}
    async with _received(request, backend, caller, body_kind(request, "files")) as (body, _):
        return await backend.children.call(
            function, tenant=caller.tenant, long=True, body=body, on_emit=None, **arguments
        )
