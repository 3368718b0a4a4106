"""Real Postgres and SQLite, and the SQL that other databases would get."""

import re

import psycopg
import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import mssql, mysql, oracle

import perr
from perr.inputs.extracts.plan import plan_of
from perr.inputs.extracts.spec import Extract
from perr.inputs.extracts.tables.database import extract_from_database
from perr.inputs.extracts.tables.source_errors import SourceError
from perr.inputs.extracts.tables.sql import DatabaseColumn, Queries
from perr.limits import Limits
from tests.inputs.extracts.hospital import EXTRACT, TABLES, changed, follow_up, in_postgres, in_sqlite
from tests.inputs.loading import assert_problems, problems
from tests.support.servers import Postgres

SPAN = {"table": "encounters", "entry": "START", "exit": "STOP", "span": True}


@pytest.fixture(scope="module")
def hospital(postgres):
    return in_postgres(postgres.new_database())


def run_sql(url, *statements):
    with psycopg.connect(url) as connection:
        for statement in statements:
            connection.execute(statement)


def read(url, extract=EXTRACT, schemas=None, seconds=60):
    return extract_from_database(Extract(**extract), url, Limits(), name="it", schemas=schemas, seconds=seconds)


@pytest.mark.parametrize(
    "extract",
    [EXTRACT, changed(observation=SPAN), changed(observation=SPAN | {"where": {"START": {"min": "2019-04-01"}}})],
)
def test_a_database_gives_the_cohort_that_files_do(extracted, hospital, tmp_path, extract):
    in_sqlite(tmp_path / "a?b#c%20.db")
    for place in (hospital, in_sqlite(tmp_path / "hospital.db"), tmp_path / "a?b#c%20.db"):
        cohort, expected = perr.extract(extract, place), extracted(extract)
        assert (cohort.sha256, cohort.attrition, cohort.warnings) == (
            expected.sha256,
            expected.attrition,
            expected.warnings,
        )


def test_rows_are_filtered_in_the_database(hospital, tmp_path, fetched):
    for url in (hospital, in_sqlite(tmp_path / "hospital.db")):
        perr.extract(EXTRACT, url)
    assert "EMERGENCY" in str(fetched)
    assert not re.search("wellness|Aspirin|999-10", str(fetched))


def test_postgres_types(postgres, extracted):
    url = in_postgres(postgres.new_database())
    run_sql(
        url,
        """UPDATE payer_transitions SET "END_DATE" = 'infinity' WHERE "END_DATE" IS NULL""",
        "CREATE TYPE gender AS ENUM ('F', 'M')",
        'ALTER TABLE patients ALTER "GENDER" TYPE gender USING "GENDER"::gender, ALTER "Id" TYPE char(12)',
        "ALTER TABLE encounters RENAME TO stored",
        "CREATE MATERIALIZED VIEW encounters AS SELECT * FROM stored",
        f"ALTER DATABASE {url.rpartition('/')[2]} SET DateStyle = 'SQL, DMY'",
    )
    both = changed(patients={"where": {"STATE": {"in": ["NJ"]}, "GENDER": {"in": ["f", "m"]}}})
    assert perr.extract(both, url).sha256 == extracted().sha256


def test_only_the_schemas_that_are_named_can_be_read(postgres):
    url = in_postgres(postgres.new_database(), schema="ehr")
    in_postgres(url, {"encounters": TABLES["encounters"].replace("ann", "eve"), "salaries": "a\n1\n"}, schema="private")
    assert list(follow_up(read(url, schemas=["ehr"]))) == ["ann", "bob", "cat", "eve"]
    elsewhere = changed(events={"table": "private.encounters"})
    (detail,) = problems(read, url, elsewhere, schemas=["ehr"]).values()
    assert detail == "there is no table `private.encounters`; the nearest is `ehr.encounters`"
    assert "there are no tables at all" in problems(read, url, elsewhere, schemas=[])["extract.events.table"]
    assert_problems(problems(read, url, schemas=["ehr", "private"]), {"extract.events.table": "name one in full"})
    assert read(url, elsewhere, schemas=["ehr", "private"]).sha256 != read(url, schemas=["ehr"]).sha256
    assert "the nearest is `ehr.patients`" in problems(read, url)["extract.patients.table"]
    qualified = {part: {"table": f"EHR.{EXTRACT[part]['table']}"} for part in EXTRACT if part != "period"}
    assert read(url, changed(**qualified)).sha256 == read(url, schemas=["ehr"]).sha256


def test_unknown_columns_are_reported_before_any_row_is_read(hospital):
    found = problems(perr.extract, changed(events={"time": "STRAT"}, treatment={"id": "PATIENT_ID"}), hospital)
    assert_problems(found, {"extract.events.time": "`START`", "extract.treatment.id": "nearest is `PATIENT`"})


def test_nothing_is_ever_written(postgres, tmp_path):
    url = in_postgres(postgres.new_database())
    run_sql(url, "CREATE SEQUENCE reads", "CREATE VIEW counted AS SELECT *, nextval('reads') AS n FROM encounters")
    with pytest.raises(SourceError, match="would have changed data"):
        read(url, changed(events={"table": "counted"}))
    with pytest.raises(SourceError, match="no such database"):
        read(f"sqlite:///{tmp_path}/absent.db")
    assert list(tmp_path.iterdir()) == []


def test_a_slow_query_is_stopped_at_the_time_limit(postgres, tmp_path):
    in_server, in_file = in_postgres(postgres.new_database()), in_sqlite(tmp_path / "hospital.db")
    run_sql(in_server, "CREATE VIEW slow AS SELECT encounters.* FROM encounters, pg_sleep(1000)")
    endless = "WITH RECURSIVE n(k) AS (SELECT 1 UNION ALL SELECT k + 1 FROM n) SELECT count(*) FROM n"
    with (engine := sa.create_engine(in_file)).begin() as connection:
        connection.exec_driver_sql(f"CREATE VIEW slow AS SELECT * FROM encounters WHERE ({endless})")
    engine.dispose()
    for url in (in_server, in_file):
        with pytest.raises(SourceError, match=r"more than the 0\.5 s allowed") as caught:
            read(url, changed(events={"table": "slow"}), seconds=0.5)
        assert caught.value.code == "source_time_limit"


@pytest.mark.servers
def test_no_message_holds_the_password():
    with Postgres(password="hush-hush") as server:
        url = in_postgres(server.new_database())
        run_sql(url, "CREATE ROLE guest LOGIN PASSWORD 'hush-hush'")
        faults = {
            url.replace("hush-hush", "hush-wrong"): "refused the user name or the password",
            url.replace("perr:", "guest:"): "may not read",
            server.url("absent"): "no such database",
            url + "?hush-hush=1": "its driver raised",
            url.replace("://", ":/"): "its URL is not like",
            url.replace("postgresql", "hush"): "its URL is not like",
            url.replace("postgresql", "postgresql+pg8000"): "driver is not installed",
        }
        found = {place: str(problems(perr.extract, EXTRACT, place)) for place in faults}
        assert "hush" not in str(perr.extract(EXTRACT, url).extract)
        server.stop()
        faults[url], found[url] = "it is down", str(problems(perr.extract, EXTRACT, url))
    assert {place: text for place, text in found.items() if faults[place] not in text or "hush" in text} == {}


@pytest.mark.parametrize(
    ("dialect", "table"),
    [
        (mssql.dialect(), '[e h r].[a"b`c]]d]'),
        (oracle.dialect(), '"e h r"."a""b`c]d"'),
        (mysql.dialect(), '`e h r`.`a"b``c]d`'),
    ],
    ids=["SQL Server", "Oracle", "MySQL"],
)
def test_the_sql_compiles_for_other_databases_with_every_value_bound(dialect, table):
    where = {
        "class": {
            "in": ["secret'; --", "sécret"],
            "not_in": ["secret2"],
            "starts_with": "[secret%",
            "contains": "secret",
        },
        "concept": {"in": list(range(777_000, 781_000)), "not_in": [777_777], "min": 777_000},
        "START": {"min": "2020-01-01", "max": "2020-12-31"},
    }
    (selection,) = plan_of(Extract(**changed(observation=SPAN | {"where": where}))).observation
    kinds = {"class": "text", "concept": "integer", "START": "date", "STOP": "date", "PATIENT": "text"}
    columns = {name: DatabaseColumn(name, kinds[name]) for name in selection.columns}
    queries = Queries("e h r", 'a"b`c]d', columns, dialect.name)
    assert not queries.has_extremes(selection)  # Its collation could take two ids for one.
    by_value = [queries.common_values("class", "PATIENT"), queries.patients_per_value("class", "PATIENT")]
    rows = [queries.rows(list(columns), each) for each in queries.conditions.of(selection)]
    assert all(re.search(r"concept\W+IN ", str(query)) for query in rows)
    extremes = queries.extremes(selection, list(columns), queries.conditions.of(selection)[0])
    for query in (*rows, extremes, *queries.values_like("concept", list(range(777_000, 781_000))), *by_value):
        compiled = query.compile(dialect=dialect, compile_kwargs={"render_postcompile": True})
        assert f"FROM {table}" in str(compiled)
        assert not re.search(r"secret|777\d{3}|2020|btrim|isfinite|typeof", str(compiled))
        assert len(compiled.params) < 2_100 or dialect.name != "mssql"
        assert max((each.count(",") for each in re.findall(r" IN \((.*?)\)", str(compiled))), default=0) < 1_000
    bound = list(rows[0].compile(dialect=dialect).params.values())
    assert all(value in bound for value in ("%secret'% --%", "%s%cret%", "%%secret/%%", "%secret%"))
