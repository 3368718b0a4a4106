"""The parent's side: children that are started ahead of need, lent out, and replaced when they die."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import IO, Any

from perr.app.logs import current_context
from perr.app.processes.protocol import ChildDiedError, send
from perr.app.settings import Settings

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Linux ends a child with the thread that started it, so all are started by one that lives on.
_starter = ThreadPoolExecutor(max_workers=1, thread_name_prefix="starter")


class Child:
    def __init__(
        self,
        settings: Settings,
        prepare: str,
        on_started: Callable[["Child", bool], None],
        variables: Mapping[str, str],
    ) -> None:
        def start() -> subprocess.Popen[bytes]:
            # -P keeps the current folder, which may have a `service` of its own, off the import path.
            return subprocess.Popen(
                [sys.executable, "-P", "-m", "perr.app.processes", prepare],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**variables, **os.environ, **_ONE_THREAD},
                start_new_session=True,
            )

        self.process = _starter.submit(start).result()
        assert self.process.stdin is not None
        self._calls = self.process.stdin
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._on_emit: Callable[[Any], object] | None = None
        self.busy = False
        threading.Thread(target=self._listen, args=((settings, prepare), on_started), daemon=True).start()

    def _listen(self, greeting: object, on_started: Callable[["Child", bool], None]) -> None:
        assert self.process.stdout is not None
        started = False
        with self.process.stdout as pipe, suppress(Exception):  # Whatever breaks the dialogue ends the child.
            send(self._calls, greeting)
            pickle.load(pipe)
            started = True
            on_started(self, True)
            while True:
                kind, value = pickle.load(pipe)
                if kind != "emit":
                    self._messages.put((kind, value))
                elif self._on_emit is not None:
                    self._on_emit(value)
        self.kill()
        self._messages.put(("raise", ChildDiedError(f"exit status {self.process.returncode}")))
        if not started:
            on_started(self, False)

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def start_call(
        self,
        function: Callable[..., object],
        arguments: dict[str, object],
        *,
        body: IO[bytes] | None = None,
        on_emit: Callable[[Any], object] | None = None,
    ) -> None:
        """Have it run `function(context, **arguments)`. `on_emit` is called from another thread."""
        self.busy = True
        self._on_emit = on_emit
        try:
            send(self._calls, pickle.dumps((function, arguments, current_context())))
            while body is not None and (chunk := body.read(2**18)):
                send(self._calls, chunk)
            send(self._calls, b"")
        except (OSError, ValueError):
            self.kill()  # `wait` reports it.

    def wait(self, timeout: float) -> Any:
        """Return or raise what the call did. Raises TimeoutError if it is still running."""
        try:
            kind, value = self._messages.get(timeout=timeout)
        except queue.Empty:
            raise TimeoutError from None
        self.busy = False
        if kind == "raise":
            raise value
        return value

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            self._calls.close()


class ChildPool:
    """Keeps `warm` children, and grows to `size` on demand. Each first calls `prepare`, a "module:function"."""

    def __init__(
        self, settings: Settings, *, prepare: str, warm: int, size: int, variables: Mapping[str, str] | None = None
    ) -> None:
        self._variables = variables or {}
        self._settings, self._prepare, self._warm, self._size = settings, prepare, warm, size
        self._changed = threading.Condition()
        self._children: set[Child] = set()
        self._starting: set[Child] = set()
        self._idle: list[Child] = []
        self._borrowers = 0
        self._failed_starts = 0
        self._closed = False

    @property
    def busy(self) -> int:
        with self._changed:
            return sum(child.busy for child in self._children)

    def start(self) -> None:
        with self._changed:
            self._replenish()

    def wait_until_warm(self, timeout: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._starting, timeout)

    def _replenish(self) -> None:
        self._children = {child for child in self._children if child.alive}
        self._idle = [child for child in self._idle if child in self._children]
        while not self._closed and len(self._children) < min(self._size, max(self._warm, self._borrowers)):
            child = Child(self._settings, self._prepare, self._on_started, self._variables)
            self._children.add(child)
            self._starting.add(child)

    def _on_started(self, child: Child, started: bool) -> None:
        with self._changed:
            self._starting.discard(child)
            if started:
                self._idle.insert(0, child)
            else:
                self._failed_starts += 1
            self._changed.notify_all()

    def _take(self) -> Child:
        give_up_at = self._failed_starts + 3
        while not self._closed and self._failed_starts < give_up_at:
            self._replenish()
            if self._idle:
                return self._idle.pop()
            self._changed.wait()
        raise ChildDiedError("no child process could be started")

    @contextmanager
    def borrow(self) -> Iterator[Child]:
        """Waits for a ready child. One that is handed back in the middle of a call is killed."""
        child = None
        try:
            with self._changed:
                self._borrowers += 1
                child = self._take()
            yield child
        finally:
            if child is not None and child.busy:
                child.kill()
            with self._changed:
                self._borrowers -= 1
                if child is not None:
                    self._idle.append(child)
                    self._replenish()
                self._changed.notify_all()

    def stop_lending(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def close(self) -> None:
        self.stop_lending()
        for child in self._children:
            child.kill()
