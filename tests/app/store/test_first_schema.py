"""What the first release stored must open in every later one, on both databases."""

import csv
import json
import shutil

import sqlalchemy as sa

from perr.app.store.schema import migrate
from tests.support.deployment import Deployment, result_at, submit
from tests.support.reference import assert_contains, assert_matches_reference
from tests.support.snapshots import ANSWERS, DATABASE, FIRST_REVISION, STORED_CASE


def restore(database, folder):
    """The stored file itself, or for Postgres its rows in tables of the first schema."""
    if database.engine.dialect.name == "sqlite":
        shutil.copyfile(DATABASE, database.engine.url.database)
        return
    migrate(database, FIRST_REVISION)
    source = sa.create_engine(f"sqlite:///{shutil.copyfile(DATABASE, folder / 'copy')}", poolclass=sa.NullPool)
    stored = sa.MetaData()
    stored.reflect(source)
    with source.connect() as old, database.writing() as new:
        new.execute(sa.text("SET LOCAL TIME ZONE UTC"))
        for table in stored.sorted_tables:
            columns = [column for column in table.c if not (column.name == "id" and column.type.python_type is int)]
            if table.name != "alembic_version":
                rows = old.execute(sa.select(*columns).order_by(*table.primary_key)).mappings().all()
                new.execute(table.insert(), rows)


def test_the_first_releases_database_still_serves_everything(database_url):
    stored = json.loads(ANSWERS.read_text())
    with Deployment(database_url=database_url, auth="keys") as service:
        restore(service.database, service.folder)
        service.start_server()
        client = service.client_for(stored["key"])

        assert_matches_reference(result_at(client, stored["unfinished"]), STORED_CASE)
        client.delete(stored["unfinished"]).raise_for_status()
        for url, answer in stored["answers"].items():
            assert_contains(client.get(url).raise_for_status().json(), answer, url)

        first, with_extras = stored["analyses"]
        assert submit(client, stored["request"], **{"Idempotency-Key": "first"}) == first
        matches = client.get(f"{first}/matches.csv").text.splitlines()
        assert len(matches) == stored["matches"]["lines"]
        for old, new in zip(csv.DictReader(stored["matches"]["first"]), csv.DictReader(matches), strict=False):
            assert old.items() <= new.items()
        assert client.get(f"{first}/episodes.csv?model=corrected").status_code == 200
        assert client.get(f"{with_extras}/report").status_code == 200
