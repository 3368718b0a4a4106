"""Has a database end a query whose client is gone, as when a job is cancelled or its worker is killed.

A killed process cannot clean up, so the server is asked beforehand to do it.
"""

import math
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import sqlalchemy as sa


@contextmanager
def postgres_watching(connection: sa.Connection, seconds: float) -> Iterator[None]:
    """Versions before 14, and those on Windows, refuse the setting. There the time limit ends the query."""
    with suppress(sa.exc.DBAPIError), connection.begin_nested():
        connection.exec_driver_sql("SET LOCAL client_connection_check_interval = 1000")
    yield


@contextmanager
def mariadb_watching(connection: sa.Connection, seconds: float) -> Iterator[None]:
    """MariaDB misses a lost client during a query, but notices within a second while it waits for a named lock.

    So `connection` holds such a lock, and a second one waits for it and then kills whoever still holds it.
    """
    engine, lock = connection.engine, f"'perr extract {uuid.uuid4().hex}'"
    kill_holder = f"IF IS_USED_LOCK({lock}) <> CONNECTION_ID() THEN KILL CONNECTION IS_USED_LOCK({lock}); END IF"

    def wait_and_kill(watcher: sa.Connection) -> None:
        with suppress(sa.exc.SQLAlchemyError), watcher:
            watcher.exec_driver_sql(
                f"BEGIN NOT ATOMIC DO GET_LOCK({lock}, {math.ceil(seconds) + 5}); {kill_holder}; END"
            )

    # If the login has no second connection, or the server no such locks, the time limit ends the query.
    with suppress(sa.exc.DBAPIError):
        connection.exec_driver_sql(f"DO GET_LOCK({lock}, 0)")
        watcher = engine.connect()
        watcher.exec_driver_sql("SET SESSION max_statement_time = 0")
        threading.Thread(target=wait_and_kill, args=(watcher,), daemon=True).start()
    try:
        yield
    except BaseException:  # This process lives on, so the watcher would go on waiting.
        with suppress(sa.exc.SQLAlchemyError), engine.connect() as another:
            another.exec_driver_sql(f"BEGIN NOT ATOMIC {kill_holder}; END")
        raise


@contextmanager
def duckdb_watching(connection: sa.Connection, seconds: float) -> Iterator[None]:
    """DuckDB ends with this process, but has no time limit of its own."""
    driver, done = connection.connection.driver_connection, threading.Event()

    def interrupt_when_late() -> None:
        wait = seconds
        while driver and not done.wait(wait):
            driver.interrupt()
            wait = 0.1  # It may have come between two queries.

    (timer := threading.Thread(target=interrupt_when_late, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        timer.join()


WATCHING = {"postgresql": postgres_watching, "mariadb": mariadb_watching, "duckdb": duckdb_watching}
