"""Embedded mode: the server runs jobs itself, with threads in the place of Celery workers."""

import threading
from collections.abc import Sequence
from typing import Self

from perr.app.settings import Settings
from perr.app.store.database import Database
from perr_workers.runner import Runner


class EmbeddedWorkers:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._runner = Runner(settings, database)
        self._wake_ups = [threading.Event() for _ in range(settings.concurrency)]
        self._threads = [threading.Thread(target=self._work, args=(up,), daemon=True) for up in self._wake_ups]
        self._stopped = False

    def __enter__(self) -> Self:
        self._runner.children.start()
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped = True
        self._runner.stop()
        self._wake_all()
        for thread in self._threads:
            thread.join()
        self._runner.children.close()

    def _work(self, wake_up: threading.Event) -> None:
        while wake_up.wait():
            wake_up.clear()
            if self._stopped:
                return
            self._runner.drain()

    def _wake_all(self) -> None:
        for wake_up in self._wake_ups:
            wake_up.set()

    def wake(self, job_id: str, parts: int) -> None:
        self._wake_all()

    def remind(self, job_ids: Sequence[str]) -> None:
        self._wake_all()

    def begin_shutdown(self) -> None:
        self._runner.stop()

    def broker_is_up(self) -> None:
        return None
