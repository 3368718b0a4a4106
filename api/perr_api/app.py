"""The FastAPI app and its OpenAPI document."""

import json
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema
from starlette.exceptions import HTTPException

from perr import __version__
from perr_api import request_bodies
from perr_api.backend import Backend
from perr_api.browsers import allow_listed_origins
from perr_api.middleware import RequestMiddleware
from perr_api.problems import ProblemDetails, problem_for
from perr_api.route_table import RouteTable
from perr_api.routes import (
    analyses,
    cohorts,
    dashboards,
    exports,
    health,
    history,
    page,
    results,
    schedules,
    sign_in,
    simulations,
    webhooks,
)

_DESCRIPTION = """\
Did a treatment change the rate of a recurrent event? Send a cohort, and get the prior event rate ratio (PERR)
estimates, corrected for event-dependent treatment where that is found.

To try it, send the example of `POST /v1/analyses` with `Prefer` set to `wait=30`, and then get
`/v1/analyses/{id}/result` or `/report`. A program reads the result's `recommendation`, which holds the estimate to use,
its verdict and its conclusion. Errors are RFC 9457 problems. [The web page](/) does the same with no code.
"""


async def _as_problem(_: Request, error: Exception) -> Response:
    return problem_for(error)


def _bare_app() -> FastAPI:
    app = FastAPIOffline(
        title="perr",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        redirect_slashes=False,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={HTTPException: _as_problem, RequestValidationError: _as_problem},
        # Traces would carry URLs and the text of errors.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    for routes in (cohorts, analyses, results, exports, dashboards, history, schedules, webhooks, simulations):
        app.include_router(routes.router)
    for router in (analyses.calibrations_router, page.router, health.router, page.files_router, sign_in.router):
        app.include_router(router)
    return app


def _move_defaults(schemas: dict[str, dict[str, Any]]) -> None:
    """Move each `default` to `x-default`, and into the description for people.

    Client generators make a field with a `default` required (openapi-typescript), send it unasked, or drop the whole
    model if it is an object (openapi-python-client).
    """
    for schema in schemas.values():
        for name, field in schema.get("properties", {}).items():
            default = field.pop("default", None)
            if default is None or name in schema.get("required", ()):
                continue
            field["x-default"] = default
            if default != [] and not isinstance(default, dict):
                said = field.get("description", "").rstrip(".")
                field["description"] = f"{said}{said and '. '}Default: `{json.dumps(default)}`"


def openapi_document() -> dict[str, Any]:
    document = _bare_app().openapi()
    models: list[type[BaseModel]] = [*request_bodies.MODELS, ProblemDetails]
    _, unseen = models_json_schema(
        [(model, "validation") for model in models],
        ref_template="#/components/schemas/{model}",
    )
    document["components"]["schemas"] = dict(sorted((unseen["$defs"] | document["components"]["schemas"]).items()))
    _move_defaults(document["components"]["schemas"])
    return document


def create_app(backend: Backend) -> FastAPI:
    app = _bare_app()
    document = openapi_document()
    if root := backend.settings.root_path:
        document["servers"] = [{"url": root}]
        document["info"]["description"] = _DESCRIPTION.replace("](/)", f"]({root}/)")
    app.openapi = lambda: document  # type: ignore[method-assign]
    app.state.backend = backend
    app.add_middleware(RequestMiddleware, backend=backend, routes=RouteTable(document))
    allow_listed_origins(app, backend.settings)
    return app
