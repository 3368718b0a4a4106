"""Connections and transactions, alike on SQLite and Postgres."""

import logging
import shutil
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa

from perr.app.logs import log
from perr.app.settings import Settings
from perr.app.store import postgres
from perr.errors import SetupError
from perr.limits import MIB

T = TypeVar("T")

SQLITE_FILE = "perr.sqlite3"
_RETRY_SECONDS = 0.5
_FULL_DISK_RETRY_SECONDS = 5  # Each try writes until the disk is full again.
_UNAVAILABLE = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)


def is_outage(error: BaseException) -> bool:
    """Whether the database is down or busy, so that the same call may work later."""
    return isinstance(error, _UNAVAILABLE) or (isinstance(error, sa.exc.DBAPIError) and error.connection_invalidated)


def is_disk_full(error: BaseException) -> bool:
    """Whether it is the kind of outage in which the database has no room to write."""
    cause = getattr(error, "orig", error)
    on_sqlite = getattr(cause, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
    return on_sqlite or getattr(cause, "sqlstate", None) == postgres.DISK_FULL


def retry_on_outage(
    action: Callable[[], T], *, stop: threading.Event | None = None, on_full_disk: Callable[[], None] = lambda: None
) -> T:
    """Repeat `action` until the database is back, however long that takes. Once `stop` is set, raise the outage."""
    stop = stop or threading.Event()
    while True:
        try:
            return action()
        except Exception as error:
            if is_full := is_disk_full(error):
                on_full_disk()
            if not is_outage(error) or stop.wait(_FULL_DISK_RETRY_SECONDS if is_full else _RETRY_SECONDS):
                raise


def now(connection: sa.Connection) -> datetime:
    """The database's clock, the only one that all machines share."""
    if connection.dialect.name == "sqlite":
        return datetime.now(UTC)
    moment: datetime = connection.execute(sa.select(sa.func.clock_timestamp())).scalar_one()
    return moment.astimezone(UTC)


class Database:
    def __init__(self, settings: Settings) -> None:
        url = _url(settings)
        self.engine = _sqlite_engine(url) if settings.on_sqlite else _postgres_engine(url)
        sa.event.listen(self.engine, "handle_error", _log_full_disk)

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """No transaction, so a reader that freezes holds neither a lock nor one of a pooler's sessions."""
        with self.engine.connect() as connection:
            if connection.dialect.name == "postgresql":
                connection.execution_options(isolation_level="AUTOCOMMIT")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction. SQLite has no row locks, so there it takes the only write lock at once."""
        with self.engine.begin() as connection:
            if connection.dialect.name == "sqlite":
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                postgres.limit_idleness(connection)
            yield connection

    def is_writable(self) -> bool:
        if self.engine.dialect.name == "sqlite":
            return True
        with self.reading() as connection:
            if not postgres.is_read_only(connection):
                return True
        self.engine.dispose()  # New connections may reach a server that has taken over.
        return False

    def has_room(self) -> bool:
        """Whether its disk takes another megabyte."""
        if self.engine.dialect.name == "sqlite":
            return shutil.disk_usage(str(self.engine.url.database)).free >= MIB
        try:
            with self.writing() as connection:
                postgres.write_scratch_file(connection)
        except sa.exc.DBAPIError as error:  # Any other refusal, as by `temp_file_limit`, says nothing of the disk.
            return not is_disk_full(error)
        return True

    def erase_deleted(self) -> None:
        """Empty SQLite's write-ahead log, which still holds copies of deleted pages."""
        if self.engine.dialect.name == "sqlite":
            with self.reading() as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").all()

    def close(self) -> None:
        self.engine.dispose()


def _log_full_disk(context: sa.engine.ExceptionContext) -> None:
    if is_disk_full(context.original_exception):
        log("the database's disk is full", level=logging.ERROR)


def _url(settings: Settings) -> sa.URL:
    if settings.database_url is None:
        return sa.URL.create("sqlite", database=str(settings.data_dir.expanduser() / SQLITE_FILE))
    try:
        return (sa.make_url if settings.on_sqlite else postgres.postgres_url)(settings.database_url)
    except (sa.exc.ArgumentError, ValueError):
        raise SetupError("bad_database_url", "PERR_DATABASE_URL is not a valid URL.") from None


def _engine(url: sa.URL, connect_args: dict[str, Any], *, pre_ping: bool) -> sa.Engine:
    return sa.create_engine(
        url,
        connect_args=connect_args,
        hide_parameters=True,
        pool_pre_ping=pre_ping,
        pool_size=10,
        max_overflow=10,
        pool_timeout=10,
        pool_use_lifo=True,
    )


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    path = Path(url.database or "")
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():  # Closing a second handle on an open database would drop SQLite's locks.
            path.touch(mode=0o600)
    except OSError as error:
        detail = f"Cannot create {path}: {error.strerror}. Set PERR_DATA_DIR to a folder you can write to."
        raise SetupError("data_dir_not_writable", detail) from None
    engine = _engine(url, {"timeout": 30, "isolation_level": None}, pre_ping=False)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        for pragma in ("journal_mode = WAL", "foreign_keys = ON", "secure_delete = ON"):
            connection.execute(f"PRAGMA {pragma}").fetchall()

    return engine


def _postgres_engine(url: sa.URL) -> sa.Engine:
    engine = _engine(url, postgres.connect_arguments(url), pre_ping=True)
    sa.event.listen(engine, "handle_error", postgres.leave_a_standby)
    return engine
