"""Bringing a database to the newest schema, and checking that it is there."""

from functools import cache
from importlib.resources import files

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from perr.app.store.database import Database
from perr.errors import SetupError

_MIGRATION_LOCK = 0x70657272  # "perr"


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("perr_migrations")).replace("%", "%%"))
    return config


@cache
def known_revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _revision(connection: sa.Connection) -> str | None:
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None and revision not in known_revisions():
        detail = f"The database has schema {revision}, from a later version of perr. Upgrade perr."
        raise SetupError("schema_too_new", detail)
    return revision


def migrate(database: Database, revision: str | None = None) -> None:
    """To the newest revision, unless one is named. Safe to run from several processes at once."""
    revision = revision or known_revisions()[0]
    with database.writing() as connection:
        if connection.dialect.name == "postgresql":
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        if _revision(connection) != revision:
            config = _config()
            config.attributes["connection"] = connection
            command.upgrade(config, revision)


def require_newest_schema(database: Database) -> None:
    with database.reading() as connection:
        if _revision(connection) != known_revisions()[0]:
            raise SetupError("schema_outdated", "The database lacks the newest schema. Run `perr migrate`.")
