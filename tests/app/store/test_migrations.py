"""The migrations build exactly the tables that the code describes, on both databases."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from perr.app.store.schema import migrate, require_newest_schema
from perr.app.store.tables import metadata
from perr.errors import SetupError


def constraints(database):
    """Alembic's comparison leaves these out."""
    inspector = sa.inspect(database.engine)
    return {
        table: (
            inspector.get_check_constraints(table),
            inspector.get_pk_constraint(table),
            inspector.get_foreign_keys(table),
        )
        for table in metadata.tables
    }


def test_the_migrations_equal_the_models(database):
    with database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, metadata) == []
    migrated = constraints(database)
    with database.writing() as connection:
        for view in sa.inspect(connection).get_view_names():
            connection.execute(sa.text(f"DROP VIEW {view}"))
        metadata.drop_all(connection)
        metadata.create_all(connection)
    assert migrated == constraints(database)


def test_a_dashboards_own_view_outlasts_the_upgrade(empty_database):
    migrate(empty_database, "0004")
    with empty_database.writing() as connection:
        connection.execute(sa.text("CREATE VIEW board AS SELECT * FROM perr_estimates WHERE tenant = 'oncology'"))
    migrate(empty_database)
    with empty_database.reading() as connection:
        assert connection.execute(sa.text("SELECT hr, headline FROM board")).all() == []


def test_several_may_migrate_at_once(empty_database):
    with pytest.raises(SetupError, match="perr migrate"):
        require_newest_schema(empty_database)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(migrate, [empty_database] * 4))
    require_newest_schema(empty_database)


def test_a_later_versions_database_is_left_alone(database):
    with database.writing() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    for use in (migrate, require_newest_schema):
        with pytest.raises(SetupError, match="later version"):
            use(database)
