"""An extract's cohort from whatever holds the tables: a folder, a zip, tables given by name, or a database."""

import os
import re
from pathlib import Path
from typing import BinaryIO, cast

from perr.cohort.model import Cohort
from perr.errors import printable
from perr.inputs.extracts.build import cohort_from_extract
from perr.inputs.extracts.spec import Extract
from perr.inputs.extracts.tables.files import FileTables
from perr.inputs.extracts.tables.table_files import TableFiles, table_files_of_folder, table_files_of_zip
from perr.inputs.options import FileFormat
from perr.inputs.problems import ProblemCollector, file_place
from perr.inputs.table_file import TableFile, opened
from perr.limits import Limits

_DATABASE_FILES = {"sqlite": rb"SQLite format 3\x00", "duckdb": rb"(?s).{8}DUCK"}  # By their first bytes


def extract_from_table_files(
    extract: Extract, table_files: TableFiles, limits: Limits, *, is_own_disk: bool = False
) -> Cohort:
    collector = ProblemCollector()
    tables = FileTables(table_files, extract.format or FileFormat(), limits, collector, is_own_disk=is_own_disk)
    return cohort_from_extract(extract, tables, limits, collector)


def extract_from_zip(extract: Extract, archive: TableFile, limits: Limits) -> Cohort:
    with table_files_of_zip(archive, limits) as table_files:
        return extract_from_table_files(extract, table_files, limits)


def extract_from_place(extract: Extract, place: str, limits: Limits) -> Cohort:
    """`place` is a folder, a zip, a database's file or its URL, and comes from this machine's own user."""
    if is_url(place):
        return _extract_from_url(extract, place, limits)
    path = Path(place).expanduser()
    if path.is_dir():
        return extract_from_table_files(extract, table_files_of_folder(path, limits), limits, is_own_disk=True)
    with opened(path, limits) as source:
        stream = cast(BinaryIO, source.content)
        head = stream.read(16)
        for engine, signature in _DATABASE_FILES.items():
            if re.match(signature, head):
                return _extract_from_url(extract, (engine, path), limits)
        if not head.startswith(b"PK"):
            detail = "is one file; give the folder that holds the tables, a zip of them, or a database's URL"
            raise file_place(printable(place)).refusal(detail)
        return extract_from_zip(extract, source, limits)


def is_url(place: str) -> bool:
    """Even a mistyped one, so that no message repeats its password as a file's name."""
    return re.search(r"://|:.*@|(?i:password|pwd)=", place) is not None and not os.path.exists(place)  # noqa: PTH110


def _extract_from_url(extract: Extract, url: str | tuple[str, Path], limits: Limits) -> Cohort:
    from perr.inputs.extracts.tables.database import extract_from_database  # Only this loads SQLAlchemy.

    return extract_from_database(
        extract, url, limits, name="the database", schemas=None, seconds=limits.max_job_seconds
    )
