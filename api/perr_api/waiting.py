"""`Prefer: wait=N`. One loop asks the database about all awaited jobs, so a waiter holds no thread or connection."""

import asyncio
import re
import time
from contextlib import suppress
from dataclasses import dataclass, field

from anyio import to_thread
from sqlalchemy.exc import SQLAlchemyError
from starlette.requests import Request

from perr.app.store.database import Database
from perr.app.store.jobs import still_unfinished

LONGEST_WAIT = 600
_QUICKEST_POLL, _SLOWEST_POLL = 0.02, 0.25


def seconds_to_wait(prefer: str | None) -> float:
    """RFC 7240: a preference that is not understood is ignored."""
    asked = re.search(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)"?\s*(?:$|[,;])', prefer or "", re.IGNORECASE)
    return min(float(asked[1]), LONGEST_WAIT) if asked else 0


@dataclass(eq=False)
class _Waiter:
    job_id: str
    since: float = field(default_factory=time.monotonic)
    released: asyncio.Event = field(default_factory=asyncio.Event)


class JobWatcher:
    def __init__(self, database: Database) -> None:
        self.closing = False
        self._database = database
        self._waiters: set[_Waiter] = set()
        self._arrival = asyncio.Event()
        self._loop: asyncio.Task[None] | None = None

    async def wait(self, request: Request, job_id: str, seconds: float) -> None:
        """Until the job ends, the time is up, the client leaves or the server stops."""
        waiter = _Waiter(job_id)
        self._waiters.add(waiter)
        self._arrival.set()
        if self._loop is None or self._loop.done():
            self._loop = asyncio.create_task(self._watch())
        departure = asyncio.create_task(_release_on_disconnect(request, waiter))
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(waiter.released.wait(), seconds)
        finally:
            departure.cancel()
            self._waiters.discard(waiter)

    async def _watch(self) -> None:
        while self._waiters:
            self._arrival.clear()
            # A job that has already taken long is not noticeably later for a slower poll.
            youngest = time.monotonic() - max(waiter.since for waiter in self._waiters)
            await asyncio.sleep(_QUICKEST_POLL)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._arrival.wait(), min(youngest / 50, _SLOWEST_POLL))
            waiters = list(self._waiters)
            unfinished = {waiter.job_id for waiter in waiters}
            with suppress(SQLAlchemyError):
                unfinished = await to_thread.run_sync(still_unfinished, self._database, unfinished)
            for waiter in waiters:
                if self.closing or waiter.job_id not in unfinished:
                    waiter.released.set()


async def _release_on_disconnect(request: Request, waiter: _Waiter) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
    waiter.released.set()
