"""A cohort as JSON, given where a file of patients would be."""

import gzip
import json
import re
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO, cast

import pyarrow as pa

from perr.cohort.model import Cohort
from perr.errors import TooLargeError, printable, refusal
from perr.inputs.options import FileFormat
from perr.inputs.payload import CohortPayload, cohort_from_payload
from perr.inputs.problems import file_place
from perr.inputs.readers.formats import GZIP
from perr.inputs.readers.json_lines import MAX_LINE_LENGTH
from perr.inputs.table_file import TableFile
from perr.json_input import parse_json, validated
from perr.limits import Limits

_HEAD_BYTES = 1024


def is_json(file: TableFile) -> bool:
    """Whether it is one JSON value, by its first characters. Lines of objects are a table."""
    if isinstance(file.content, pa.Table):
        return False
    head = _read(file.content, _HEAD_BYTES)
    text = "".join(head.decode(json.detect_encoding(head), "ignore").split())
    return text.startswith(('{"', "[{", "{}", "[]")) and not _is_json_lines(file)


def _is_json_lines(file: TableFile) -> bool:
    """A single line could be either, so there the file's name decides."""
    head = _read(file.content, MAX_LINE_LENGTH)
    text = head.decode(json.detect_encoding(head), "ignore").replace("\ufeff", "").replace("\r", "\n")
    first, _, rest = text.strip().partition("\n")
    goes_on = rest.lstrip().startswith("{") if rest else re.search(r"(?i)\.(ndjson|jsonl)(\.gz)?$", file.name)
    return bool(goes_on) and first.startswith("{") and first.rstrip().endswith("}")


def cohort_from_json_file(file: TableFile, format: FileFormat, limits: Limits) -> Cohort:
    name = printable(file.name)
    raw = _read(file.content, limits.max_json_bytes + 1)
    if not raw:
        raise file_place(name).refusal("is a damaged or incomplete gzip file; pack it again")
    if len(raw) > limits.max_json_bytes:
        raise TooLargeError(
            f"{name} has more than the {limits.max_json_bytes:,} bytes of JSON allowed (PERR_MAX_JSON_BYTES). "
            "Give the cohort as two tables."
        )
    return cohort_from_json(parse_json(raw, name), format, limits, name)


def cohort_from_json(data: Any, format: FileFormat, limits: Limits, name: str) -> Cohort:
    """`data` is what `POST /v1/cohorts` takes, or its list of patients alone."""
    options = format.model_dump(exclude_defaults=True)
    if others := [option for option in options if option != "data_until"]:
        raise refusal(f"format.{others[0]}", "does not apply to a JSON cohort, whose names and forms are fixed")
    if isinstance(data, list):
        data = {"patients": data}
    if isinstance(data, Mapping):
        if "cohort" in data and "patients" not in data:
            raise refusal(name, "is a whole request; give its `cohort` here, and its `design` as the design")
        data = {**data, **options}
    return cohort_from_payload(validated(CohortPayload, data, name), limits=limits)


def _read(stream: BinaryIO, size: int) -> bytes:
    """From its start, and unpacked. Nothing, if it cannot be unpacked."""
    stream.seek(0)
    is_packed = stream.read(len(GZIP)) == GZIP
    stream.seek(0)
    try:
        return (cast(BinaryIO, gzip.GzipFile(fileobj=stream, mode="rb")) if is_packed else stream).read(size)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        return b""
