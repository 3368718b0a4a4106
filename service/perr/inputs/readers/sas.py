"""SAS data sets (sas7bdat), and the date formats that transport files share with them."""

import codecs
import re
import struct
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO, cast

import numpy as np
import pyarrow as pa

from perr.arrays import Floats
from perr.inputs.readers.arrow import arrow_cells
from perr.inputs.readers.encoding import warn_of_encoding
from perr.inputs.readers.typed import dates_since_1960, number_cells, wrong_type
from perr.inputs.table import BYTES_PER_CELL, TableBuilder, packed_texts
from perr.limits import MIB

_BATCH_BYTES, _BYTES_PER_OBJECT = 128 * MIB, 40  # pyreadstat walks the file from its start for each batch.
_HEAD_BYTES = 4 * MIB
_ROW_SIZE_MARK = 0xF7F7F7F7
_SECONDS_PER_DAY = 86_400
_DATE_TIME = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|([BE]8601|IS8601)(D[NTXZ]|LX)|EURDFDT")
_DATE = re.compile(
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|([BE]|IS)8601DA|NLDATE[A-Z]*|EURDF[A-Z]+"
    r"|(WEEK|WORD)DAT[EX]|WEEK(DAY|[UVW])|MONYY|YYMON|MONNAME|MONTH|DOWNAME|DAY|YEAR|QTRR?|JUL(IAN|DAY)"
    r"|NENGO|MINGUO"
)
_TIME_OF_DAY = re.compile(r"TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|([BE]|IS)8601T[MZ]")


def sas_numbers(numbers: Floats, display: str, column: int, builder: TableBuilder) -> pa.Array:
    """SAS stores dates as numbers; only the display format tells them apart."""
    name = display.upper().strip().rstrip("0123456789.")
    if _DATE_TIME.fullmatch(name):
        return dates_since_1960(numbers, _SECONDS_PER_DAY)
    if _DATE.fullmatch(name):
        return dates_since_1960(numbers, 1)
    if _TIME_OF_DAY.fullmatch(name) and builder.columns[column].role != "covariate":
        return wrong_type(pa.array(numbers, from_pandas=True), column, "times of day", builder)
    return number_cells(pa.array(numbers), column, builder)


def read_sas7bdat(stream: BinaryIO, builder: TableBuilder) -> None:
    """pyreadstat and pandas each fail on some files that the other reads."""
    import pyreadstat

    batches = _read_with_pyreadstat(stream, builder)
    try:
        first = next(batches, None)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        if "encoding" in str(error):
            raise UnicodeError from None
        if "character set" in str(error) and not builder.format.encoding:
            builder.format = builder.format.model_copy(update={"encoding": "cp1252"})
            warn_of_encoding("cp1252", builder)
        batches = _read_with_pandas(stream, builder)
        first = next(batches, None)
    for batch in chain([first] if first else [], batches):
        builder.add(batch)


def _read_with_pyreadstat(stream: BinaryIO, builder: TableBuilder) -> Iterator[list[pa.Array]]:
    import pyreadstat

    encoding = builder.format.encoding

    def read(**options: Any) -> Any:
        stream.seek(0)
        # pyreadstat knows encodings by other names than Python, so for a given one it hands over the bytes.
        raw = "ISO-8859-1" if encoding else None
        return pyreadstat.read_sas7bdat(
            cast(Any, stream), encoding=raw, disable_datetime_conversion=True, output_format="dict", **options
        )

    def decoded(text: str) -> str:
        return text.encode("latin-1").decode(encoding) if encoding else text

    _, about = read(metadataonly=True)
    rows = about.number_rows
    builder.details["encoding"] = encoding or _python_name(about.file_encoding)
    builder.start([decoded(name) for name in about.column_names])
    builder.check_rows(rows)
    widths = [max(about.variable_storage_width[name], BYTES_PER_CELL) for name in about.column_names]
    builder.check_size(rows * sum(widths))
    names = {k: about.column_names[k] for k in builder.wanted}
    step = max(1, _BATCH_BYTES // sum(widths[k] + _BYTES_PER_OBJECT for k in names))
    for start in range(0, rows, step):
        columns, _ = read(usecols=list(names.values()), row_offset=start, row_limit=step)
        if any(len(values) != min(step, rows - start) for values in columns.values()):
            raise EOFError
        yield [
            packed_texts(map(decoded, columns[name]))
            if about.readstat_variable_types[name] == "string"
            else sas_numbers(np.array(columns[name], np.float64), about.original_variable_types[name] or "", k, builder)
            for k, name in names.items()
        ]


def _python_name(encoding: str) -> str:
    try:
        return codecs.lookup(encoding).name
    except LookupError:
        return encoding


def _read_with_pandas(stream: BinaryIO, builder: TableBuilder) -> Iterator[list[pa.Array]]:
    import pandas as pd

    rows, deleted = _row_counts(stream)
    if deleted:  # SAS only marks them, and pandas would read them like any other.
        raise builder.place().refusal("still holds rows that were deleted; copy it with a DATA step, and send that")
    builder.check_rows(rows)
    stream.seek(0)
    seen = 0
    with pd.read_sas(stream, format="sas7bdat", encoding=builder.format.encoding or "infer", chunksize=1000) as frames:
        for frame in frames:
            if not seen:
                builder.start(list(map(str, frame.columns)))
            seen += len(frame)
            builder.check_size(seen * frame.shape[1] * BYTES_PER_CELL)
            yield [_pandas_cells(frame.iloc[:, k], k, builder) for k in builder.wanted]
    if seen != rows or not seen:
        raise EOFError


def _pandas_cells(values: Any, column: int, builder: TableBuilder) -> pa.Array:
    if values.dtype.kind in "fM":
        return arrow_cells(pa.array(values), column, builder)
    return packed_texts(text if isinstance(text, str) else None for text in values)


def _row_counts(stream: BinaryIO) -> tuple[int, int]:
    """All rows and the deleted ones, which pandas does not tell."""
    stream.seek(0)
    head = stream.read(_HEAD_BYTES)
    is_64_bit, is_little = head[32:33] == b"3", head[37] == 1
    size = 8 if is_64_bit else 4
    at = head.index(_ROW_SIZE_MARK.to_bytes(size, "little" if is_little else "big")) + 6 * size
    rows, deleted = struct.unpack_from(f"{'<' if is_little else '>'}2{'Q' if is_64_bit else 'I'}", head, at)
    return rows, deleted
