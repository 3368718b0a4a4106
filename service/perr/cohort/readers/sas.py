"""SAS data sets (sas7bdat), and the date formats that transport files share with them."""

import re
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from perr.arrays import Floats
from perr.cohort.readers.typed import dates_since_1960, number_cells, refuse_type
from perr.cohort.table import BYTES_PER_CELL, TableBuilder, packed_texts
from perr.limits import MIB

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
        raise refuse_type(column, "times of day", builder)
    return number_cells(pa.array(numbers), column, builder)


def _open(stream: BinaryIO) -> Any:
    from pandas.io.sas.sas7bdat import SAS7BDATReader

    base: Any = SAS7BDATReader

    class Reader(base):  # type: ignore[misc]
        def _process_rowsize_subheader(self, offset: int, length: int) -> None:
            super()._process_rowsize_subheader(offset, length)
            self.deleted_rows = self._read_uint(offset + 7 * self._int_length, self._int_length)

        def _process_columntext_subheader(self, offset: int, length: int) -> None:
            # pandas stops short of the block's end, which in haven's files cuts off names and date formats.
            super()._process_columntext_subheader(offset, length)
            self.column_names_raw[-1] = self._read_bytes(offset + self._int_length, length - self._int_length)

    return Reader(stream, convert_dates=False, convert_header_text=False, compression=None)


def read_sas7bdat(stream: BinaryIO, builder: TableBuilder) -> None:
    with _open(stream) as reader:
        if reader.deleted_rows:  # SAS only marks them, and pandas would read them like any other.
            raise builder.place().refusal("still holds rows that were deleted; copy it with a DATA step, and send that")
        declared = reader.inferred_encoding
        encoding = builder.format.encoding or ("cp1252" if declared.startswith("unknown") else declared)
        builder.details["encoding"] = encoding
        builder.start([name.decode(encoding) for name in reader.column_names])
        builder.check_rows(reader.row_count)
        row_size = max(reader.row_length, len(reader.column_names) * BYTES_PER_CELL)
        builder.check_size(reader.row_count * row_size)
        step = max(1, 16 * MIB // row_size)
        for start in range(0, reader.row_count, step):
            frame = reader.read(step)
            if len(frame) != min(step, reader.row_count - start):
                raise EOFError
            batch = []
            for k in builder.wanted:
                values = frame.iloc[:, k].to_numpy()
                if reader.column_types()[k] == b"d":
                    display = reader.column_formats[k].decode("latin-1")
                    batch.append(sas_numbers(values.astype(np.float64), display, k, builder))
                else:
                    batch.append(packed_texts(v.decode(encoding) if isinstance(v, bytes) else None for v in values))
            builder.add(batch)
