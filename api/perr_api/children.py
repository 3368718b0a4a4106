"""Child processes for reading cohorts, drawing and exporting, so that none of it delays other requests."""

from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, Self, TypeVar

from anyio import CapacityLimiter, to_thread

from perr.app.processes.pool import ChildPool
from perr.app.settings import Settings

T = TypeVar("T")

# Long calls never take every child, so a small one does not wait behind a million patients.
_LONG_CALLS, _SHORT_CALLS = 2, 2


class ChildTimeoutError(Exception):
    """The call ran past the limit on a job's time."""


class Children:
    def __init__(self, settings: Settings) -> None:
        self._time_limit = max(settings.max_job_seconds, 600)
        self._children = ChildPool(settings, prepare="perr.app.intake:prepare", warm=1, size=_LONG_CALLS + _SHORT_CALLS)
        self._long_calls = CapacityLimiter(_LONG_CALLS)
        self._short_calls = CapacityLimiter(_SHORT_CALLS)

    def __enter__(self) -> Self:
        self._children.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._children.close()

    def wait_until_warm(self) -> None:
        self._children.wait_until_warm(timeout=60)

    async def call(
        self,
        function: Callable[..., T],
        *,
        long: bool = False,
        body: IO[bytes] | None = None,
        on_emit: Callable[[Any], object] | None = None,
        **arguments: object,
    ) -> T:
        """Run `function(context, **arguments)` in a child."""

        def run() -> T:
            with self._children.borrow() as child, suppress(TimeoutError):
                child.start_call(function, arguments, body=body, on_emit=on_emit)
                answer: T = child.wait(self._time_limit)
                return answer
            raise ChildTimeoutError

        return await to_thread.run_sync(run, limiter=self._long_calls if long else self._short_calls)
