"""A worker's sign of life in the database, given only while it listens to Redis."""

import threading
import uuid
from contextlib import suppress
from typing import Self

from sqlalchemy.exc import SQLAlchemyError

from perr.app.settings import Settings
from perr.app.store import workers
from perr.app.store.database import Database


class Presence:
    """Celery's loop calls `beat`. A thread does the writing, so that a slow database does not stall that loop."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self.interval = min(settings.lease_seconds / 4, 2)
        self._seconds = settings.lease_seconds
        self._database = database
        self._id = uuid.uuid4().hex
        self._due = threading.Event()
        self._leaving = False
        self._thread = threading.Thread(target=self._sign_when_due, name="presence", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving = True
        self._due.set()
        self._thread.join(2)

    def beat(self) -> None:
        self._due.set()

    def sign_in(self) -> None:
        with suppress(SQLAlchemyError):  # The sweep reports an outage.
            workers.sign_in(self._database, self._id, seconds=self._seconds)

    def _sign_when_due(self) -> None:
        while not self._leaving:
            self._due.wait()
            self._due.clear()
            self.sign_in()
        with suppress(SQLAlchemyError):
            workers.sign_out(self._database, self._id)
