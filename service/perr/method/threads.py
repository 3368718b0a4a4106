"""Sharing an analysis among threads. Work is cut up by its size alone, so no result depends on their number."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from perr.method.progress import StageProgress, silent

Item = TypeVar("Item")
Found = TypeVar("Found")


class _AbandonedError(Exception):
    """The analysis has ended, so work that it left in the background stops."""


@dataclass(frozen=True)
class _Helpers:
    pool: ThreadPoolExecutor
    size: int
    ended: threading.Event


_helpers: ContextVar[_Helpers | None] = ContextVar("helpers", default=None)
_blas = cache(ThreadpoolController)


@contextmanager
def using_threads(threads: int) -> Iterator[None]:
    """The caller's own thread is one of them. BLAS gets only one, since its sums depend on how many it has."""
    with _blas().limit(limits=1, user_api="blas"):
        if threads < 2:
            yield
            return
        helpers = _Helpers(ThreadPoolExecutor(threads - 1, "perr"), threads - 1, threading.Event())
        token = _helpers.set(helpers)
        try:
            yield
        finally:
            _helpers.reset(token)
            helpers.ended.set()
            helpers.pool.shutdown(cancel_futures=True)


def begin_in_parallel(
    function: Callable[[Item], Found], items: Sequence[Item], *, at_once: int | None = None
) -> Callable[[StageProgress], list[Found]]:
    """Idle threads start on the items now. The function that this returns does the rest, and gives all in order.

    Only that caller's thread reports progress. `at_once` limits the threads, where each item takes much memory.
    """
    helpers, turns = _helpers.get(), count()
    found: dict[int, Found] = {}
    failed = threading.Event()

    def work(progress: StageProgress) -> None:
        try:
            while not failed.is_set() and (turn := next(turns)) < len(items):
                if helpers and helpers.ended.is_set():
                    raise _AbandonedError
                progress(turn / len(items))
                found[turn] = function(items[turn])
        except BaseException:
            failed.set()
            raise

    # A cancelled call stays in the pool's queue while its threads are busy, and must not keep the work's arrays alive.
    offered = [work]
    futures: list[Future[None]] = []
    if helpers:
        wanted = min(helpers.size, len(items), (at_once or len(items) + 1) - 1)
        futures = [helpers.pool.submit(copy_context().run, lambda: offered[0](silent)) for _ in range(wanted)]

    def finish(progress: StageProgress) -> list[Found]:
        try:
            work(progress)
        finally:
            # One that has not started may be queued behind this very call, so it is never waited for.
            started = [future for future in futures if not future.cancel()]
            wait(started)
            offered.clear()
        for future in started:
            future.result()
        return [found[turn] for turn in range(len(items))]

    return finish


def in_parallel(
    function: Callable[[Item], Found], items: Sequence[Item], progress: StageProgress = silent
) -> list[Found]:
    if len(items) == 1:
        progress(0)
        return [function(items[0])]
    return begin_in_parallel(function, items)(progress)
