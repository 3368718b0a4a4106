"""Opening the database for a command."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from perr.app.logs import log
from perr.app.settings import Settings
from perr.app.store.database import Database, is_outage
from perr.app.store.schema import migrate, require_newest_schema
from perr.errors import SetupError


@contextmanager
def database_errors(database: Database) -> Iterator[None]:
    try:
        yield
    except sa.exc.DBAPIError as error:
        cause = str(error.orig).strip().splitlines()[0]
        code = "database_unavailable" if is_outage(error) else "database_error"
        url = database.engine.url  # Its text hides the password, but not one in the query.
        place = url.difference_update_query(set(url.query) - {"host", "port"})
        raise SetupError(code, f"Cannot use the database {place}: {cause}") from None


def open_database(settings: Settings, *, create_tables: bool = False) -> Database:
    """SQLite gets its tables by itself. A shared Postgres is changed only on request."""
    database = Database(settings)
    with database_errors(database):
        if create_tables or settings.on_sqlite:
            migrate(database)
        else:
            require_newest_schema(database)
    return database


def database_for_server(settings: Settings, *, create_tables: bool = False) -> Database:
    """For servers, which may well start before Postgres does, and then recover by themselves."""
    try:
        return open_database(settings, create_tables=create_tables)
    except SetupError as error:
        if settings.on_sqlite or create_tables or error.code != "database_unavailable":
            raise
        log(error.detail, level=logging.WARNING)
        return Database(settings)
