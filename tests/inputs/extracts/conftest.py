import itertools

import pytest

import perr
from tests.inputs.extracts.hospital import EXTRACT, TABLES, in_folder


@pytest.fixture
def extracted(tmp_path):
    """The small hospital's cohort, with some tables replaced or added."""
    numbers = itertools.count()

    def extracted(extract=EXTRACT, format=None, **tables):
        return perr.extract(extract, in_folder(tmp_path / str(next(numbers)), TABLES | tables), **format or {})

    return extracted
