"""Child processes for reading cohorts, drawing and exporting, so that none of it delays other requests."""

import re
import signal
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Self, TypeVar

from anyio import CapacityLimiter, to_thread

from perr.app.processes.pool import Child, ChildPool
from perr.app.processes.protocol import OUT_OF_MEMORY, ChildDiedError
from perr.app.settings import Settings
from perr.errors import RefusedError, TooLargeError
from perr_api.fair_slots import FairSlots

T = TypeVar("T")

# Long calls never take every child, so a small one does not wait behind a million patients.
_LONG_CALLS, _SHORT_CALLS = 2, 2
# By default, Arrow and the C library both keep freed memory, which adds a third to an upload's peak.
_RETURN_FREED_MEMORY = {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_MMAP_THRESHOLD_": str(2**18)}
_DOES_NOT_FIT = (
    "This input does not fit in the server's memory, so sending it again will not help. Send only the rows and "
    "columns that the analysis needs, as files and not as JSON, or ask for a server with more memory."
)


def _kills_for_memory() -> int:
    """How many processes Linux has ended for want of memory, in any control group."""
    with suppress(OSError):
        if found := re.search(r"^oom_kill (\d+)", Path("/proc/vmstat").read_text(), re.MULTILINE):
            return int(found[1])
    return 0


def _died_of_memory(child: Child, kills_before: int) -> bool:
    """Compiled libraries abort when they are refused memory."""
    status = child.process.returncode
    return status in (OUT_OF_MEMORY, -signal.SIGABRT) or (
        status == -signal.SIGKILL and _kills_for_memory() > kills_before
    )


class ChildTimeoutError(Exception):
    """The call ran past the limit on a job's time."""


class ShuttingDownError(RefusedError):
    def __init__(self) -> None:
        super().__init__("shutting_down", "The server is stopping, and could not finish this request. Send it again.")


class RequestProcesses:
    def __init__(self, settings: Settings) -> None:
        self._time_limit = max(settings.max_job_seconds, 600)
        self._children = ChildPool(
            settings,
            prepare="perr.app.intake:prepare",
            warm=1,
            size=_LONG_CALLS + _SHORT_CALLS,
            variables=_RETURN_FREED_MEMORY,
        )
        self._long_calls_begun = 0
        self._long_calls = FairSlots(_LONG_CALLS)
        self._short_calls = FairSlots(_SHORT_CALLS)
        self._threads = CapacityLimiter(_LONG_CALLS + _SHORT_CALLS)  # Not the threads that other requests need
        self._closed = False

    def __enter__(self) -> Self:
        self._children.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Calls that run or wait then raise ShuttingDownError."""
        self._closed = True
        self._children.close()

    def wait_until_warm(self) -> None:
        self._children.wait_until_warm(timeout=60)

    async def call(
        self,
        function: Callable[..., T],
        *,
        tenant: str,
        long: bool = False,
        body: IO[bytes] | None = None,
        on_emit: Callable[[Any], object] | None = None,
        **arguments: object,
    ) -> T:
        """Run `function(context, **arguments)` in a child, when it is the tenant's turn."""

        def run() -> T:
            with self._children.borrow() as child, suppress(TimeoutError):
                self._long_calls_begun += long
                begun, began_alone = self._long_calls_begun, self._long_calls.in_use <= long
                kills = 0 if body is None else _kills_for_memory()
                child.start_call(function, arguments, body=body, on_emit=on_emit)
                try:
                    returned: T = child.wait(self._time_limit)
                except (MemoryError, ChildDiedError) as error:
                    # Beside another long call, it may have been that one which took the memory.
                    alone = began_alone and begun == self._long_calls_begun
                    if body is not None and (isinstance(error, MemoryError) or _died_of_memory(child, kills)) and alone:
                        raise TooLargeError(_DOES_NOT_FIT) from None
                    raise
                return returned
            raise ChildTimeoutError

        async with (self._long_calls if long else self._short_calls).held_by(tenant):
            try:
                return await to_thread.run_sync(run, limiter=self._threads)
            except ChildDiedError:
                if self._closed:
                    raise ShuttingDownError from None
                raise
