"""An export on its way from a child process to a client. A file between them frees the child of a slow reader."""

import asyncio
import tempfile
import threading
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any

from anyio import to_thread

from perr.limits import MIB

_POLL_SECONDS = 0.02


class Spool:
    def __init__(self, make: Callable[[Callable[[bytes], None]], Coroutine[Any, Any, None]]) -> None:
        """`make` is given the function that takes each piece, which it may call from another thread."""
        # A file without a name leaves no patient data behind after a crash.
        self._file = tempfile.SpooledTemporaryFile(max_size=MIB)  # noqa: SIM115
        self._lock = threading.Lock()
        self._size = 0
        self._making = asyncio.create_task(make(self._write))
        self._making.add_done_callback(lambda task: task.cancelled() or task.exception())  # Nobody may be left to ask.

    def _write(self, piece: bytes) -> None:
        with self._lock:
            self._file.seek(self._size)
            self._size += self._file.write(piece)

    def _read(self, start: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(MIB)

    async def begun(self, seconds: float) -> int | None:
        """Its size, if it is whole within `seconds`. Else None, once it has a piece. Raises its error."""
        await asyncio.wait([self._making], timeout=seconds)
        while not (self._size or self._making.done()):
            await asyncio.sleep(_POLL_SECONDS)
        if not self._making.done():
            return None
        self._making.result()
        return self._size

    async def pieces(self) -> AsyncIterator[bytes]:
        """An error is raised here too. That breaks the connection, so that no client takes a part for the whole."""
        sent = 0
        try:
            while not self._making.done() or sent < self._size:
                if sent < self._size:
                    piece = await to_thread.run_sync(self._read, sent)
                    sent += len(piece)
                    yield piece
                else:
                    await asyncio.sleep(_POLL_SECONDS)
            self._making.result()
        finally:
            self.close()

    def close(self) -> None:
        """A child that is still at work is stopped at its next piece."""
        with self._lock:
            self._file.close()
