"""One read-only transaction on a hospital's database, with a time limit and errors that hold no secret."""

import math
import re
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from perr.errors import RefusedError

_ROWS_PER_FETCH = 50_000
_POSTGRES_OPTIONS = {
    "application_name": "perr extract",
    "client_encoding": "utf8",
    "connect_timeout": 10,
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
}
# A driver's own message may quote the password or a patient's value, so only its gist is passed on.
_CAUSES = {
    r"password|authenticat|login failed|access denied for|ora-01017|role .* does not exist|pg_hba": (
        "it refused the user name or the password"
    ),
    r"permission|privilege|command denied": "the user may not read a table or schema that the extract names",
    r"database .* does not exist|unknown database|unable to open|cannot open database": "there is no such database",
    r"not a database|malformed": "the file is not a SQLite database, or is damaged",
    r"translate host|resolve host|name or service not known": "its host's name is unknown",
    r"ssl|certificate": "a secure connection could not be made",
    r"too many|remaining connection slots": "it has no connection to spare",
    r"is locked": "it is locked by another program",
    r"read-?only": "reading it would have changed data, which is never allowed",
    r"refused|timeout expired|timed out|closed the conn|terminat|shutting down|starting up|lost|reach|can't connect": (
        "it is down, or cannot be reached"
    ),
}


class SourceError(RefusedError):
    """A hospital's database could not be read."""


class Reader:
    def __init__(self, connection: sa.Connection, deadline: float) -> None:
        self.connection, self._deadline = connection, deadline

    def batches(self, query: sa.Executable) -> Iterator[Sequence[Sequence[Any]]]:
        self.limit_time()
        with closing(self.connection.execute(query, execution_options={"stream_results": True})) as result:
            while rows := result.fetchmany(_ROWS_PER_FETCH):
                yield rows
                if time.monotonic() > self._deadline:
                    raise TimeoutError

    def limit_time(self) -> None:
        """Have the database itself give up on a query when the time that is left has run out."""
        connection, dialect = self.connection, self.connection.dialect
        driver: Any = connection.connection.driver_connection
        seconds = self._deadline - time.monotonic()
        if seconds <= 0:
            raise TimeoutError
        milliseconds = math.ceil(1000 * seconds)
        if dialect.name == "postgresql":
            connection.execute(sa.select(sa.func.set_config("statement_timeout", str(milliseconds), True)))
        elif dialect.name == "sqlite":
            driver.set_progress_handler(lambda: time.monotonic() > self._deadline, 100_000)
        elif getattr(dialect, "is_mariadb", False):
            connection.exec_driver_sql(f"SET SESSION max_statement_time = {math.ceil(seconds)}")
        elif dialect.name == "mysql":
            connection.exec_driver_sql(f"SET SESSION max_execution_time = {milliseconds}")
        elif dialect.name == "oracle":
            driver.call_timeout = milliseconds
        elif dialect.driver == "pyodbc":
            driver.timeout = math.ceil(seconds)


_BEGINNINGS = {
    # One snapshot for every table. A cursor is otherwise planned for its first rows only.
    "postgresql": (
        "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
        "SET LOCAL DateStyle = ISO",
        "SET LOCAL cursor_tuple_fraction = 1",
    ),
    "sqlite": ("BEGIN",),
    "mysql": ("START TRANSACTION READ ONLY",),
    "mariadb": ("START TRANSACTION READ ONLY",),
    "oracle": ("SET TRANSACTION READ ONLY",),
}


@contextmanager
def reading(url: str | Path, name: str, seconds: float) -> Iterator[Reader]:
    """A path is a SQLite file, and `name` is what messages call the database. The transaction is always rolled back."""
    deadline = time.monotonic() + seconds
    engine = _engine(url, name)
    with ExitStack() as stack:
        stack.callback(engine.dispose)
        try:
            connection = stack.enter_context(engine.connect())
        except Exception as error:  # Drivers raise all sorts over a URL's options.
            raise _unavailable(name, error) from None
        try:
            for statement in _BEGINNINGS.get(engine.dialect.name, ()):
                connection.exec_driver_sql(statement)
            reader = Reader(connection, deadline)
            reader.limit_time()
            yield reader
        except (TimeoutError, sa.exc.SQLAlchemyError, engine.dialect.loaded_dbapi.Error) as error:
            if time.monotonic() >= deadline:
                detail = f"Reading {name} took more than the {seconds:,g} s allowed. Narrow the extract's `where`."
                raise SourceError("source_time_limit", detail) from None
            raise _unavailable(name, error) from None
        finally:
            connection.invalidate()  # Closes it without a word more, since the server may be gone.


def _unavailable(name: str, error: BaseException) -> SourceError:
    original = getattr(error, "orig", None) or error
    text = str(original).lower()
    cause = next((cause for pattern, cause in _CAUSES.items() if re.search(pattern, text)), None)
    return SourceError(
        "source_unavailable", f"Could not read {name}: {cause or f'its driver raised {type(original).__name__}'}."
    )


def _engine(place: str | Path, name: str) -> sa.Engine:
    options: dict[str, Any] = {"hide_parameters": True, "poolclass": sa.NullPool}
    try:
        url = sa.URL.create("sqlite", database=str(place)) if isinstance(place, Path) else sa.make_url(place)
        if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
            url = url.set(drivername="postgresql+psycopg")
            defaults = {option: value for option, value in _POSTGRES_OPTIONS.items() if option not in url.query}
            options["connect_args"] = defaults | {"prepare_threshold": None}  # PgBouncer loses prepared statements.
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
    except (sa.exc.SQLAlchemyError, ValueError, TypeError):
        cause = "its URL is not like postgresql://USER:PASSWORD@HOST/DATABASE, or names an unknown kind of database"
    raise SourceError("source_unavailable", f"Could not read {name}: {cause}.")
