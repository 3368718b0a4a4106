"""For load balancers and monitoring. These need no key, and tell nothing about any tenant."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import anyio
from fastapi import APIRouter, HTTPException, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from sqlalchemy.exc import SQLAlchemyError

from perr.app.store import workers
from perr.app.store.database import Database
from perr.app.store.schema import require_newest_schema
from perr.errors import SetupError
from perr_api.backend import Services
from perr_api.problems import DISK_FULL, documented, problem
from perr_api.routes.common import responds_with
from perr_api.schemas import Health
from perr_api.upload_space import temporary_disk_is_full

T = TypeVar("T")

router = APIRouter(tags=["health"], responses=documented(403))

_WAIT_SECONDS = 4
_DEGRADED = {
    "broker": "The broker (Redis) is down. Jobs are accepted, and run once it is back.",
    "workers": "No worker is alive. Jobs are accepted, and run once one starts.",
    "provider": "The identity provider is down. API keys work, and so do the tokens that it has issued.",
    "temporary_disk": "The temporary folder's disk is full, so large uploads and exports fail.",
}


async def _or_else(check: Callable[[], T | None], silence: T) -> T | None:
    with anyio.move_on_after(_WAIT_SECONDS):
        return await anyio.to_thread.run_sync(check, abandon_on_cancel=True)
    return silence


def _database_fault(database: Database, down: str) -> str | None:
    try:
        require_newest_schema(database)
        if not database.is_writable():
            return "The database is read-only. It may be a standby."
        return None if database.has_room() else DISK_FULL
    except SetupError as error:
        return error.detail
    except SQLAlchemyError:
        return down


def _has_workers(database: Database) -> bool | None:
    with suppress(SQLAlchemyError):
        return workers.count_alive(database) > 0
    return None


@router.get("/health/live")
async def check_liveness() -> Health:
    """The process answers."""
    return Health(status="ok")


@router.get("/health/ready", response_model=Health, responses=documented(503))
async def check_readiness(backend: Services) -> Health | Response:
    """Jobs can be accepted. That holds without Redis, a worker or the identity provider, which shows as `degraded`."""
    down = f"The database ({'SQLite' if backend.settings.on_sqlite else 'Postgres'}) is down."
    fault, broker_is_up = await asyncio.gather(
        _or_else(lambda: _database_fault(backend.database, down), down),
        _or_else(backend.dispatcher.broker_is_up, False),
    )
    checks = {"database": "down" if fault else "up"}
    if broker_is_up is not None:
        checks["broker"] = "up" if broker_is_up else "down"
    if fault:
        return problem(503, "database_full" if fault == DISK_FULL else "database_unavailable", fault, checks=checks)
    if backend.provider is not None:
        checks["provider"] = "up" if backend.provider.is_up() else "down"
    if broker_is_up is not None:
        checks["workers"] = "up" if await _or_else(lambda: _has_workers(backend.database), False) else "down"
    if temporary_disk_is_full():
        checks["temporary_disk"] = "down"
    detail = next((text for name, text in _DEGRADED.items() if checks.get(name) == "down"), None)
    return Health(status="degraded" if detail else "ok", detail=detail, checks=checks)


@router.get("/metrics", **responds_with("text/plain", {}))
def get_metrics(request: Request, backend: Services) -> Response:
    """In Prometheus' text format, at exactly this path, whatever PERR_ROOT_PATH is."""
    if request.scope["raw_path"] != b"/metrics":  # Any other spelling could pass a proxy's rule that denies this one.
        raise HTTPException(404)
    return Response(backend.metrics.as_text(), media_type=CONTENT_TYPE_PLAIN_0_0_4)
