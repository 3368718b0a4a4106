"""The kinds of file that are read, and how each is known.

To add one, write its reader, list it here, and add its name to `FileKind`.
"""

from collections.abc import Callable
from typing import BinaryIO, NamedTuple

from perr.cohort.reading import FileKind
from perr.inputs.readers.delimited import read_delimited
from perr.inputs.readers.excel.workbook import read_workbook
from perr.inputs.readers.json_lines import read_json_lines, starts_as_json
from perr.inputs.readers.parquet import read_parquet
from perr.inputs.readers.sas import read_sas7bdat
from perr.inputs.readers.stata import read_stata
from perr.inputs.readers.xpt import read_transport
from perr.inputs.table import TableBuilder

GZIP = b"\x1f\x8b"


class Format(NamedTuple):
    kind: FileKind
    label: str
    signatures: tuple[bytes, ...]  # What a file may start with
    read: Callable[[BinaryIO, TableBuilder], None]


_OLD_STATA = tuple(bytes([release, order, 1]) for release in range(104, 116) for order in (1, 2))
_TEXT = Format("csv", "CSV", (), read_delimited)
_JSON_LINES = Format("jsonl", "JSON Lines", (), read_json_lines)
FORMATS = (
    _TEXT,
    _JSON_LINES,
    Format("xlsx", "Excel (xlsx, xlsb)", (b"PK\x03\x04",), read_workbook),
    Format("parquet", "Parquet", (b"PAR1\x15",), read_parquet),
    Format("stata", "Stata", (b"<stata_dta>", *_OLD_STATA), read_stata),
    Format("sas7bdat", "SAS (sas7bdat)", (bytes(12) + b"\xc2\xea\x81\x60",), read_sas7bdat),
    Format("xpt", "SAS (xpt)", (b"HEADER RECORD*******LIB",), read_transport),
)
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook",
    b"**COMPRESSED**": "a SAS CPORT file",
    b"$FL2": "an SPSS file",
    b"$FL3": "an SPSS file",
    b"RDX": "an R data file",
    b"X\n\x00": "an R data file",
    b"%PDF": "a PDF document",
    b"ARROW1": "a Feather file",
    b"\xfd7zXZ": "packed with xz",
    b"BZh9": "packed with bzip2",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    GZIP: "gzipped twice",
}


def format_of(head: bytes, builder: TableBuilder) -> Format:
    """By the first bytes of a file."""
    for known in FORMATS:
        if head.startswith(known.signatures):
            return known
    for signature, what in _UNSUPPORTED.items():
        if head.startswith(signature):
            *labels, last = (known.label for known in FORMATS)
            raise builder.place().refusal(f"is {what}; send {', '.join(labels)} or {last}")
    return _JSON_LINES if starts_as_json(head) else _TEXT
