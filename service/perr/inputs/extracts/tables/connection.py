"""One read-only transaction on a hospital's database, with a time limit and errors that hold no secret."""

import math
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from perr.inputs.extracts.tables.abandoned_queries import WATCHING
from perr.inputs.extracts.tables.cell_text import as_cells
from perr.inputs.extracts.tables.postgres_copy import can_copy, copied_batches
from perr.inputs.extracts.tables.source_errors import SourceError, unavailable

Address = str | tuple[str, Path]  # A URL, or a kind of database and its file

_ROWS_PER_FETCH = 50_000
_POSTGRES_OPTIONS = {
    "application_name": "perr extract",
    "client_encoding": "utf8",
    "connect_timeout": 10,
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
}
_EXTRAS = {"pymysql": "mariadb", "duckdb": "duckdb"}  # By the driver that each installs

sa.dialects.registry.register("duckdb.perr", "perr.inputs.extracts.tables.duckdb_dialect", "DuckDbDialect")


def engine_name(dialect: sa.Dialect) -> str:
    """A `mysql://` URL may lead to MariaDB."""
    return "mariadb" if getattr(dialect, "is_mariadb", False) else dialect.name


class Reader:
    def __init__(self, connection: sa.Connection, deadline: float) -> None:
        self.connection, self._deadline = connection, deadline
        self.table: str | None = None  # The one that is being read, for messages
        self._driver: Any = connection.connection.driver_connection
        self._result: sa.CursorResult[Any] | None = None

    def batches(self, query: sa.Select[Any], zone: str | None = None) -> Iterator[list[pa.Array]]:
        """Each batch's columns, as text. A time with a zone gives its date in `zone`."""
        self.limit_time()
        dialect = self.connection.dialect
        is_copied = dialect.driver == "psycopg" and can_copy(self._driver, query)
        for batch in copied_batches(self._driver, query, dialect) if is_copied else self._fetched(query, zone):
            yield batch
            if time.monotonic() > self._deadline:
                raise TimeoutError

    def _fetched(self, query: sa.Select[Any], zone: str | None) -> Iterator[list[pa.Array]]:
        self._result = self.connection.execute(query, execution_options={"stream_results": True})
        while rows := self._result.fetchmany(_ROWS_PER_FETCH):
            yield [as_cells(values, zone) for values in zip(*rows, strict=True)]

    def session_zone(self) -> str | None:
        """The zone in which the database gives the dates of its times with a zone, if it has one."""
        if self.connection.dialect.name not in ("postgresql", "duckdb"):
            return None
        zone = str(self.connection.exec_driver_sql("SELECT current_setting('TimeZone')").scalar())
        return "UTC" if zone in ("GMT", "Etc/GMT") else zone

    def close(self) -> None:
        """Closes the connection without a word more, since the server may be gone."""
        if unread := getattr(self._driver, "_result", None):  # PyMySQL would fetch all the rows that are left.
            unread.unbuffered_active = False
        with suppress(Exception):
            if self._result is not None:
                self._result.close()
        self.connection.invalidate()

    def limit_time(self) -> None:
        """Have the database itself give up on a query when the time that is left has run out."""
        connection, dialect, driver = self.connection, self.connection.dialect, self._driver
        seconds = self._deadline - time.monotonic()
        if seconds <= 0:
            raise TimeoutError
        milliseconds = math.ceil(1000 * seconds)
        if dialect.name == "postgresql":
            connection.execute(sa.select(sa.func.set_config("statement_timeout", str(milliseconds), True)))
        elif dialect.name == "sqlite":
            driver.set_progress_handler(lambda: time.monotonic() > self._deadline, 100_000)
        elif engine_name(dialect) == "mariadb":
            connection.exec_driver_sql(f"SET SESSION max_statement_time = {math.ceil(seconds)}")
        elif dialect.name == "mysql":
            connection.exec_driver_sql(f"SET SESSION max_execution_time = {milliseconds}")
        elif dialect.name == "oracle":
            driver.call_timeout = milliseconds
        elif dialect.driver == "pyodbc":
            driver.timeout = math.ceil(seconds)


_EVERY_ROW = f"SET SESSION sql_select_limit = {2**64 - 1}"  # A server may be set to cut answers short in silence.
_BEGINNINGS = {
    # One snapshot for every table. A cursor is otherwise planned for its first rows only.
    "postgresql": (
        "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
        "SET LOCAL DateStyle = ISO",
        "SET LOCAL cursor_tuple_fraction = 1",
    ),
    "sqlite": ("BEGIN",),
    "duckdb": ("SET TimeZone = 'UTC'",),  # It would take this machine's.
    "mysql": (
        _EVERY_ROW,
        "START TRANSACTION READ ONLY",
    ),
    "mariadb": (
        _EVERY_ROW,
        "SET SESSION sql_mode = replace(@@sql_mode, 'EMPTY_STRING_IS_NULL', space(0))",
        "SET SESSION net_write_timeout = 600",  # It waits while perr works on a batch.
        "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ",
        "START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY",
    ),
    "oracle": ("SET TRANSACTION READ ONLY",),
}


@contextmanager
def reading(url: Address, name: str, seconds: float) -> Iterator[Reader]:
    """`name` is what messages call the database. The transaction is always rolled back."""
    deadline = time.monotonic() + seconds
    engine = _engine(url, name)
    with ExitStack() as stack:
        stack.callback(engine.dispose)
        try:
            connection = stack.enter_context(engine.connect())
        except Exception as error:  # Drivers raise all sorts over a URL's options.
            raise unavailable(name, error) from None
        reader = Reader(connection, deadline)
        stack.callback(reader.close)
        try:
            for statement in _BEGINNINGS.get(engine_name(engine.dialect), ()):
                connection.exec_driver_sql(statement)
            if watching := WATCHING.get(engine_name(engine.dialect)):
                stack.enter_context(watching(connection, seconds))
            reader.limit_time()
            yield reader
        except (TimeoutError, sa.exc.SQLAlchemyError, engine.dialect.loaded_dbapi.Error) as error:
            if time.monotonic() >= deadline:
                detail = f"Reading {name} took more than the {seconds:,g} s allowed. Narrow the extract's `where`."
                raise SourceError("source_time_limit", detail) from None
            raise unavailable(f"{reader.table} of {name}" if reader.table else name, error) from None


def _engine(place: Address, name: str) -> sa.Engine:
    options: dict[str, Any] = {"hide_parameters": True, "poolclass": sa.NullPool}
    try:
        url = sa.make_url(place) if isinstance(place, str) else sa.URL.create(place[0], database=str(place[1]))
        if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
            url = url.set(drivername="postgresql+psycopg")
            defaults = {option: value for option, value in _POSTGRES_OPTIONS.items() if option not in url.query}
            options["connect_args"] = defaults | {"prepare_threshold": None}  # PgBouncer loses prepared statements.
        elif url.drivername in ("mysql", "mariadb") and not find_spec("MySQLdb"):
            url = url.set(drivername=f"{url.drivername}+pymysql")
        elif url.drivername == "duckdb":
            url = url.set(drivername="duckdb+perr")
        elif url.get_backend_name() == "sqlite":
            address = f"{Path(url.database or '').expanduser().absolute().as_uri()}?mode=ro"
            # With `?` for values, SQLAlchemy would rewrite a column's name that looks like `%(name)s`.
            options |= {
                "creator": lambda: sqlite3.connect(address, uri=True, isolation_level=None),
                "paramstyle": "named",
            }
        return sa.create_engine(url, **options)
    except ImportError as error:
        cause = f"its driver is not installed; install the Python package for `{error.name}`"
        if error.name in _EXTRAS:
            cause += f", which comes with perr's extra `{_EXTRAS[error.name]}`"
    except (sa.exc.SQLAlchemyError, ValueError, TypeError):
        cause = "its URL is not like postgresql://USER:PASSWORD@HOST/DATABASE, or names an unknown kind of database"
    raise SourceError("source_unavailable", f"Could not read {name}: {cause}.")
