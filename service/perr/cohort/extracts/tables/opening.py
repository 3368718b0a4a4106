"""An extract's cohort from whatever holds the tables: a folder, a zip, tables given by name, or a database."""

import os
import re
from pathlib import Path
from typing import BinaryIO, cast

from perr.cohort.extracts.build import cohort_from_extract
from perr.cohort.extracts.spec import Extract
from perr.cohort.extracts.tables.files import FileTables
from perr.cohort.extracts.tables.shelves import Shelf, shelf_of_folder, shelf_of_zip
from perr.cohort.inspection import Inspection, file_place
from perr.cohort.model import Cohort
from perr.cohort.options import FileFormat
from perr.cohort.parsing.names import printable
from perr.cohort.sources import Source, opened
from perr.limits import Limits

_SQLITE = b"SQLite format 3\x00"


def extract_from_shelf(extract: Extract, shelf: Shelf, limits: Limits, *, is_own_disk: bool = False) -> Cohort:
    inspection = Inspection()
    tables = FileTables(shelf, extract.format or FileFormat(), limits, inspection, is_own_disk=is_own_disk)
    return cohort_from_extract(extract, tables, limits, inspection)


def extract_from_zip(extract: Extract, archive: Source, limits: Limits) -> Cohort:
    with shelf_of_zip(archive, limits) as shelf:
        return extract_from_shelf(extract, shelf, limits)


def extract_from_place(extract: Extract, place: str, limits: Limits) -> Cohort:
    """`place` is a folder, a zip, a SQLite file or a database's URL, and comes from this machine's own user."""
    if is_url(place):
        return _extract_from_url(extract, place, limits)
    path = Path(place).expanduser()
    if path.is_dir():
        return extract_from_shelf(extract, shelf_of_folder(path, limits), limits, is_own_disk=True)
    with opened(path, limits) as source:
        stream = cast(BinaryIO, source.content)
        head = stream.read(len(_SQLITE))
        if head == _SQLITE:
            return _extract_from_url(extract, path, limits)
        if not head.startswith(b"PK"):
            detail = "is one file; give the folder that holds the tables, a zip of them, or a database's URL"
            raise file_place(printable(place)).refusal(detail)
        return extract_from_zip(extract, source, limits)


def is_url(place: str) -> bool:
    """Even a mistyped one, so that no message repeats its password as a file's name."""
    return re.search(r"://|:.*@|(?i:password|pwd)=", place) is not None and not os.path.exists(place)  # noqa: PTH110


def _extract_from_url(extract: Extract, url: str | Path, limits: Limits) -> Cohort:
    from perr.cohort.extracts.tables.database import extract_from_database  # Only this loads SQLAlchemy.

    return extract_from_database(
        extract, url, limits, name="the database", schemas=None, seconds=limits.max_job_seconds
    )
