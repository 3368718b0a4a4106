"""Receiving a request's body within its limit, without ever holding a large one in memory."""

import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import IO, Literal, TypeVar

from anyio import to_thread
from starlette.requests import Request

from perr.app.processes.child import Context
from perr.errors import TooLargeError
from perr.limits import MIB
from perr_api.backend import Backend
from perr_api.problems import MediaTypeError

T = TypeVar("T")
BodyKind = Literal["json", "files"]

# A body up to this size is read in a few milliseconds, so it need not wait for a child process.
_SMALL_BYTES = 32 * 1024
_LONG_BYTES = 4 * MIB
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


@asynccontextmanager
async def _received(request: Request, kind: BodyKind, limit: int) -> AsyncIterator[tuple[IO[bytes], int]]:
    if int(request.headers.get("content-length", 0)) > limit:
        raise _too_large(kind, limit)
    # A file without a name leaves no patient data behind after a crash.
    body = tempfile.SpooledTemporaryFile(max_size=MIB)  # noqa: SIM115
    try:
        size, pending = 0, bytearray()
        async for chunk in request.stream():
            size += len(chunk)
            if size > limit:
                raise _too_large(kind, limit)
            pending += chunk
            if len(pending) >= MIB:
                await to_thread.run_sync(body.write, pending)
                pending.clear()
        body.write(pending)
        body.seek(0)
        yield body, size
    finally:
        await to_thread.run_sync(body.close)


async def with_json(request: Request, backend: Backend, function: Callable[..., T], **arguments: object) -> T:
    """Call `function(context, **arguments)` with the request's JSON as the context's body."""
    async with _received(request, body_kind(request, "json"), backend.settings.max_json_bytes) as (body, size):
        if size <= _SMALL_BYTES:
            context = Context(backend.settings, backend.database, body)
            return await to_thread.run_sync(lambda: function(context, **arguments))
        return await backend.children.call(function, long=size > _LONG_BYTES, body=body, on_emit=None, **arguments)


async def with_files(request: Request, backend: Backend, function: Callable[..., T], **arguments: object) -> T:
    """The same for a multipart body. However small, it may unpack to something huge."""
    arguments["content_type"] = request.headers.get("content-type")
    async with _received(request, body_kind(request, "files"), backend.settings.max_upload_bytes) as (body, _):
        return await backend.children.call(function, long=True, body=body, on_emit=None, **arguments)
