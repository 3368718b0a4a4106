"""A small hospital whose cohort can be worked out by eye, and its tables in each place that perr reads."""

import io
import json
import sqlite3
import zipfile
from contextlib import closing

import pandas as pd
import psycopg
from psycopg import sql

from tests.inputs.loading import dates

TABLES = {
    "patients": """Id,BIRTHDATE,DEATHDATE,GENDER,STATE,SSN
ann,1950-06-15,,F,NJ,999-10-0001
bob,1960-01-02,2020-09-30,M,NJ,999-10-0002
cat,1970-01-01,,F,NJ,999-10-0003
dan,1940-01-01,2018-05-05,M,NJ,999-10-0004
eve,2020-02-29,,F,nj,999-10-0005
fay,1980-01-01,,F,NY,999-10-0006
gus,1980-01-01,,M,NJ,999-10-0007
hal,1980-01-01,,M,NJ,999-10-0008
ivy,2022-01-01,,F,NJ,999-10-0009
""",
    "payer_transitions": """PATIENT,START_DATE,END_DATE
ann,2018-01-01,2019-12-31
ann,2020-01-31,2022-06-30
bob,2019-06-01,
cat,2019-01-01,2020-06-30
cat,2020-09-01,2020-12-31
dan,2015-01-01,2021-12-31
eve,2020-01-01,2021-12-31
fay,2019-01-01,2021-12-31
hal,2010-01-01,2012-12-31
ivy,2021-01-01,2022-12-31
""",
    "medications": """PATIENT,START,DESCRIPTION
ann,2020-08-01T09:00:00Z,Lisinopril 20 MG Oral Tablet
ann,2020-03-01T23:59:00Z,lisinopril 10 MG Oral Tablet
ann,2019-02-01T10:00:00Z,Aspirin 81 MG
bob,2016-01-01T10:00:00Z,Hydrochlorothiazide / LISINOPRIL
cat,2020-10-01T10:00:00Z,lisinopril 10 MG Oral Tablet
eve,2021-01-01T10:00:00Z,Aspirin 81 MG
""",
    "encounters": """Id,PATIENT,START,STOP,ENCOUNTERCLASS
1,ann,2019-05-01T08:00:00Z,2019-05-03T08:00:00Z,emergency
2,ann,2020-05-01T08:00:00Z,,Emergency
3,ann,2020-06-01T08:00:00Z,2020-06-01T09:00:00Z,wellness
4,bob,2020-01-01T08:00:00Z,2020-01-01T12:00:00Z,EMERGENCY
5,cat,2019-03-01T08:00:00Z,2019-03-01T12:00:00Z,emergency
6,eve,2021-03-01T08:00:00Z,2021-03-01T12:00:00Z,ambulatory
7,fay,2020-03-01T08:00:00Z,2020-03-01T12:00:00Z,emergency
""",
}
EXTRACT = {
    "patients": {
        "table": "patients",
        "id": "Id",
        "birth_date": "BIRTHDATE",
        "death_time": "DEATHDATE",
        "covariates": ["GENDER"],
        "where": {"STATE": {"in": ["NJ"]}},
    },
    "period": {"from": "2019-01-01", "to": "2021-12-31"},
    "observation": {
        "table": "payer_transitions",
        "id": "PATIENT",
        "entry": "START_DATE",
        "exit": "END_DATE",
        "join_within": 30,
    },
    "treatment": {
        "table": "medications",
        "id": "PATIENT",
        "time": "START",
        "where": {"DESCRIPTION": {"contains": "lisinopril"}},
    },
    "events": {
        "table": "encounters",
        "id": "PATIENT",
        "time": "START",
        "end": "STOP",
        "where": {"ENCOUNTERCLASS": {"in": ["emergency"]}},
    },
}


def changed(extract=EXTRACT, **parts):
    """Fields are merged into each part. None takes a part or a field away."""
    merged = json.loads(json.dumps(extract))
    for name, fields in parts.items():
        merged[name] = fields and {k: v for k, v in (merged.get(name, {}) | fields).items() if v is not None}
    return {name: part for name, part in merged.items() if part is not None}


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False, na_values=[""])


def in_folder(folder, tables=TABLES):
    for name, content in tables.items():
        path = folder / (name if "." in name else f"{name}.csv")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def zipped(tables=TABLES, compression=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", compression) as archive:
        for name, text in tables.items():
            archive.writestr(name if "." in name else f"{name}.csv", text)
    return content.getvalue()


def _quoted(name):
    return '"' + name.replace('"', '""') + '"'


def in_sqlite(path, tables=TABLES, types=None):
    with closing(sqlite3.connect(path)) as connection, connection:
        for name, text in tables.items():
            rows = frame(text)
            columns = ", ".join(f"{_quoted(column)} {(types or {}).get(column, 'text')}" for column in rows)
            connection.execute(f"CREATE TABLE {_quoted(name)} ({columns})")
            values = rows.astype(object).where(rows.notna(), None).to_numpy().tolist()
            connection.executemany(f"INSERT INTO {_quoted(name)} VALUES ({', '.join('?' * rows.shape[1])})", values)
    return f"sqlite:///{path}"


TYPES = dict.fromkeys(("BIRTHDATE", "DEATHDATE", "START_DATE", "END_DATE"), "date") | dict.fromkeys(
    ("START", "STOP"), "timestamp"
)


def in_postgres(url, tables=TABLES, types=TYPES, schema="public"):
    with psycopg.connect(url) as connection:
        connection.execute(sql.SQL("CREATE SCHEMA IF NOT EXISTS {}").format(sql.Identifier(schema)))
        for name, text in tables.items():
            table = f"{_quoted(schema)}.{_quoted(name)}"
            columns = ", ".join(f"{_quoted(column)} {types.get(column, 'text')}" for column in frame(text))
            connection.execute(f"CREATE TABLE {table} ({columns})")
            with connection.cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)") as copy:
                copy.write(text)
    return url


def follow_up(cohort):
    """By id: entry, exit and treatment_start."""
    columns = zip(dates(cohort.entry), dates(cohort.exit), dates(cohort.treatment_start), strict=True)
    return dict(zip(cohort.ids.to_pylist(), columns, strict=True))


def events(cohort):
    return list(zip(cohort.ids.take(cohort.events.owners).to_pylist(), dates(cohort.events.times), strict=True))


def flow(cohort):
    return [(row.code, row.before, row.remaining) for row in cohort.attrition]
