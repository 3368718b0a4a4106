import pytest

from perr.app.settings import Settings
from perr.app.store.database import Database
from perr.app.store.schema import migrate


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'perr.sqlite3'}"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def empty_database(database_url):
    database = Database(Settings.model_construct(database_url=database_url))
    yield database
    database.close()


@pytest.fixture
def database(empty_database):
    migrate(empty_database)
    return empty_database
