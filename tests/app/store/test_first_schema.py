"""The SQLite file that the first release wrote must open in every later one."""

import csv
import json
import shutil

import pytest

from tests.support.deployment import Deployment, result_at, submit
from tests.support.first_release import DUMP, STORED_CASE
from tests.support.reference import assert_contains, assert_matches_reference

pytestmark = pytest.mark.servers

DATABASE = DUMP.with_name("first_schema.sqlite3")


def test_the_first_releases_database_still_serves_everything(tmp_path):
    stored = json.loads(DATABASE.with_suffix(".json").read_text())
    copy = shutil.copyfile(DATABASE, tmp_path / "perr.sqlite3")
    with Deployment(database_url=f"sqlite:///{copy}", auth="keys") as service:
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
