import itertools

import pytest

import perr
from perr.inputs.extracts.tables.connection import Reader
from tests.inputs.extracts.hospital import EXTRACT, TABLES, in_folder


@pytest.fixture
def extracted(tmp_path):
    """The small hospital's cohort, with some tables replaced or added."""
    numbers = itertools.count()

    def extracted(extract=EXTRACT, format=None, **tables):
        return perr.extract(extract, in_folder(tmp_path / str(next(numbers)), TABLES | tables), **format or {})

    return extracted


@pytest.fixture
def fetched(monkeypatch):
    """For each query that a database is sent, the rows that it gives."""
    queries, batches = [], Reader.batches

    def recorded(*arguments):
        queries.append(rows := [])
        for columns in batches(*arguments):
            rows.extend(zip(*(column.to_pylist() for column in columns), strict=True))
            yield columns

    monkeypatch.setattr(Reader, "batches", recorded)
    return queries
