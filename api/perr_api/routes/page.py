"""The web page, and the routes that it needs beyond the others. Any program may use those too."""

import hashlib
from importlib.resources import files
from pathlib import PurePath
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from perr.app import outputs
from perr.app.requests import LABEL_RULES
from perr.design import Design, TimeUnit
from perr.errors import NotFoundError
from perr.inputs.preview.model import DatabasePreview, Preview
from perr_api import request_bodies, uploads
from perr_api.access import AnyKey, FullKey
from perr_api.backend import Services
from perr_api.bodies import with_files
from perr_api.problems import documented
from perr_api.routes.common import responds_with, router_for
from perr_api.schemas import Access

router = router_for("page")
files_router = APIRouter(tags=["page"])

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {
    file.name: file.read_bytes()
    for file in files("perr_api").joinpath("web").iterdir()
    if PurePath(file.name).suffix in _MEDIA_TYPES
}
# With trusted types required and none allowed, the page's scripts cannot turn any text into markup.
_PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; frame-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; "
    "trusted-types 'none'"
)
# A report brings its own styles, so it is shown in a frame that allows those and no script.
_FRAME_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:; frame-ancestors 'self'"


def _file(request: Request, name: str) -> Response:
    if name not in _FILES:
        raise NotFoundError("not_found", "The web page has no such file.")
    content = _FILES[name]
    if name == "index.html":  # Its scripts then find the root from their own address.
        content = content.replace(b'="/', f'="{request.scope["root_path"]}/'.encode())
    headers = {
        "Content-Security-Policy": _FRAME_POLICY if name == "frame.html" else _PAGE_POLICY,
        "Cache-Control": "no-cache",
        "ETag": f'"{hashlib.sha256(content).hexdigest()[:32]}"',
    }
    if headers["ETag"] in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[PurePath(name).suffix])


@files_router.get("/", **responds_with("text/html", {}))
async def get_page(request: Request) -> Response:
    """The web page, from files to a report. It needs no key, and asks for one where keys are on."""
    return _file(request, "index.html")


@files_router.get("/page/{name}", include_in_schema=False)
async def get_page_file(request: Request, name: str) -> Response:
    return _file(request, name)


@router.get("/v1/access")
async def get_access(backend: Services, caller: AnyKey) -> Access:
    """Whether keys are on, and what your key or token may do."""
    return Access(
        keys=backend.requires_keys,
        tenant=caller.tenant,
        kind="masked" if caller.masked else "read_only" if caller.read_only else "full",
        person=caller.person,
    )


@router.get("/v1/defaults")
async def get_default_design(_: AnyKey, time_unit: Annotated[TimeUnit | None, Query()] = None) -> Design:
    """The design that an analysis gets if it gives none, or only a `time_unit`."""
    return Design.model_validate({"time_unit": time_unit})


@router.get("/v1/example", response_class=Response, responses=request_bodies.EXAMPLE_RESPONSE)
async def get_example(caller: AnyKey, backend: Services) -> Response:
    """A body for `POST /v1/analyses`: a synthetic cohort, with its design and label."""
    return Response(await backend.children.call(outputs.example, tenant=caller.tenant), media_type="application/json")


@router.post("/v1/previews", responses=documented(408, 413, 415, 429), openapi_extra=request_bodies.PREVIEW)
async def preview_files(request: Request, backend: Services, caller: FullKey) -> Preview:
    """Each table's first rows and commonest values, with guesses at its columns. Nothing is stored."""
    return await with_files(request, backend, uploads.preview_uploads, caller=caller)


@router.get("/v1/tables", responses=documented(404))
async def list_tables(
    source: Annotated[str, LABEL_RULES, Query()], backend: Services, caller: FullKey
) -> DatabasePreview:
    """A source's tables and their columns, with guesses at what they are. No row is read."""
    return await backend.children.call(
        uploads.preview_source, tenant=caller.tenant, long=True, caller=caller, name=source
    )
