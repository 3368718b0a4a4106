"""Works on one batch in a second thread while the next is read. Arrow and NumPy let go of the GIL."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from perr.cores import usable_cores

Work = Callable[[], None]


@contextmanager
def in_background() -> Iterator[Callable[[Work], None]]:
    """Gives a function that takes work. All of it is done in order, and its first failure is raised in the caller.

    The first piece is done at once, so a small table starts no thread.
    """
    running: Future[None] | None = None
    has_spare_core, is_first = usable_cores() > 1, True

    def wait() -> None:
        nonlocal running
        last, running = running, None
        if last is not None:
            last.result()

    with ThreadPoolExecutor(1) as thread:

        def take(work: Work) -> None:
            nonlocal running, is_first
            wait()
            if has_spare_core and not is_first:
                running = thread.submit(work)
            else:
                is_first = False
                work()

        try:
            yield take
        finally:
            wait()  # Its failure comes before any in the later batch that was being read.
