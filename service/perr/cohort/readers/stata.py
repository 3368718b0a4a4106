"""Stata files (dta)."""

import re
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.cohort.parsing import cells
from perr.cohort.readers.typed import dates_since_1960, number_cells, refuse_type
from perr.cohort.table import BYTES_PER_CELL, TableBuilder, packed_texts
from perr.limits import MIB

_MILLISECONDS_PER_DAY = 86_400_000
# %tC also counts leap seconds. Each came at the end of the day before one of these.
_LEAP_MONTHS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 "
    "1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 "
    "2017-01"
)


def read_stata(stream: BinaryIO, builder: TableBuilder) -> None:
    from pandas.io.stata import StataReader

    reader: Any = StataReader(stream, convert_dates=False, convert_categoricals=False)
    with reader:
        builder.start(list(reader.variable_labels()))
        # pandas has no public way to the row count, the display formats or which labels a column has.
        rows, formats, label_names = reader._nobs, reader._fmtlist, reader._lbllist
        builder.check_rows(rows)
        row_size = max(reader._dtype.itemsize, len(formats) * BYTES_PER_CELL)
        builder.check_size(rows * row_size)
        batches: dict[int, list[pa.Array]] = {k: [] for k in builder.wanted}
        step = max(1, 16 * MIB // row_size)
        for _ in range(0, rows, step):
            frame = reader.read(step)
            for k in builder.wanted:
                batches[k].append(_cells(frame.iloc[:, k].to_numpy(), formats[k], k, builder))
        labels = reader.value_labels()
    for k in builder.wanted:
        if rows and label_names[k] in labels:
            batches[k] = _labelled(batches[k], labels[label_names[k]], k, builder)
    for batch in zip(*batches.values(), strict=True):
        builder.add(batch)


def _cells(values: np.ndarray, display: str, column: int, builder: TableBuilder) -> pa.Array:
    if values.dtype.kind not in "iuf":
        return packed_texts(values)
    unit = match[1] if (match := re.match(r"%-?(t[a-zA-Z]|d)", display)) else None
    if unit in ("d", "td"):
        return dates_since_1960(values.astype(np.float64), 1)
    if unit in ("tc", "tC"):
        clock = values.astype(np.float64)
        if unit == "tC":
            days = np.array(_LEAP_MONTHS.split(), "datetime64[D]") - np.datetime64("1960-01-01")
            leaps = days.astype(np.int64) * _MILLISECONDS_PER_DAY + 1000 * np.arange(len(days))
            clock -= 1000 * np.searchsorted(leaps, clock, side="right")
        return dates_since_1960(clock, _MILLISECONDS_PER_DAY)
    if unit not in (None, "tg") and builder.columns[column].role != "covariate":
        raise refuse_type(column, "weeks, months, years or business days, which name no single date", builder)
    exact = values if values.dtype.kind == "f" else values.astype(np.float64)
    return number_cells(pa.array(exact), column, builder)


def _labelled(batches: list[pa.Array], labels: dict[int, str], column: int, builder: TableBuilder) -> list[pa.Array]:
    """The labels in place of the codes, if every value has one: that is how Stata stores a category."""
    if not pa.types.is_floating(batches[0].type):
        return batches
    codes = pa.array([float(code) for code in labels], pa.float64())
    positions = [pc.index_in(batch, value_set=codes) for batch in batches]
    found = sum(len(batch) - batch.null_count for batch in positions)
    if found == sum(len(batch) - batch.null_count for batch in batches):
        texts = pa.array(list(labels.values()), cells.TEXT)
        return [pa.DictionaryArray.from_arrays(batch, texts) for batch in positions]
    if found:
        builder.inspection.warn(
            "labels_ignored",
            f"Only some values at {builder.place(None, column).where} have a label, so all were read as "
            "numbers. If a labelled code stands for a missing value, list it in the format option `missing`.",
            found,
        )
    return batches
