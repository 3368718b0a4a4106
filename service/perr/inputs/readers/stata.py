"""Stata files (dta)."""

import re
from typing import Any, BinaryIO, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.inputs.parsing import cells
from perr.inputs.readers.encoding import unmarked_encoding
from perr.inputs.readers.typed import dates_since_1960, number_cells, wrong_type
from perr.inputs.table import BYTES_PER_CELL, TableBuilder, packed_texts
from perr.limits import MIB

_MILLISECONDS_PER_DAY = 86_400_000
# %tC also counts leap seconds. Each came at the end of the day before one of these.
_LEAP_MONTHS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 "
    "1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 "
    "2017-01"
)


def read_stata(stream: BinaryIO, builder: TableBuilder) -> None:
    """pyreadstat describes the file. pandas reads its rows, as it holds a long text once however often it is used."""
    import pandas as pd
    import pyreadstat

    is_unicode = re.match(rb"<stata_dta><header><release>1(1[89]|2)", stream.read(40)) is not None
    stream.seek(0)
    _, about = pyreadstat.read_dta(cast(Any, stream), metadataonly=True, encoding="ISO-8859-1", output_format="dict")
    names, rows = about.column_names, about.number_rows or 0
    stream.seek(0)
    reader: Any = pd.read_stata(stream, iterator=True, convert_dates=False, convert_categoricals=False)
    with reader:
        given = None if is_unicode else builder.format.encoding
        builder.start([_recoded(name, given) for name in reader.variable_labels()])
        builder.check_rows(rows)
        row_size = sum(max(about.variable_storage_width[name], BYTES_PER_CELL) for name in names)
        builder.check_size(rows * row_size)
        batches: dict[int, list[pa.Array]] = {k: [] for k in builder.wanted}
        step = max(1, 16 * MIB // row_size)
        for _ in range(0, rows, step):
            frame = reader.read(step)
            for k in builder.wanted:
                display = about.original_variable_types[names[k]] or ""
                batches[k].append(_cells(frame.iloc[:, k].to_numpy(), display, k, builder))
        labels = reader.value_labels()
    for k in builder.wanted:
        label_name = _recoded(about.variable_to_label.get(names[k], ""), "utf-8" if is_unicode else None)
        if rows and label_name in labels:
            batches[k] = _labelled(batches[k], labels[label_name], k, builder)
    if not is_unicode:
        _decode_texts(list(batches.values()), builder)
    for batch in zip(*batches.values(), strict=True):
        builder.add(batch)


def _recoded(text: str, encoding: str | None, errors: str = "strict") -> str:
    return text.encode("latin-1").decode(encoding, errors) if encoding else text


def _decode_texts(columns: list[list[pa.Array]], builder: TableBuilder) -> None:
    """Before Stata 14 a file did not name its encoding, and pandas takes it for Latin-1."""
    texts = [
        (batches, k, batch)
        for batches in columns
        for k, batch in enumerate(batches)
        if pa.types.is_dictionary(batch.type) and not pc.all(pc.string_is_ascii(batch.dictionary), min_count=0).as_py()
    ]
    if not texts:
        return
    blocks = ("\n".join([*batch.dictionary.to_pylist(), ""]).encode("latin-1") for _, _, batch in texts)
    encoding = builder.details["encoding"] = unmarked_encoding(blocks, builder)
    errors = "strict" if builder.format.encoding else "backslashreplace"  # A wrong guess keeps values apart.
    for batches, k, batch in texts:
        decoded = pa.array([_recoded(text, encoding, errors) for text in batch.dictionary.to_pylist()], cells.TEXT)
        batches[k] = pa.DictionaryArray.from_arrays(batch.indices, decoded)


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
        what = "weeks, months, years or business days, which name no single date"
        return wrong_type(pa.array(values, from_pandas=True), column, what, builder)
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
        builder.collector.warn(
            "labels_ignored",
            f"Only some values at {builder.place(None, column).where} have a label, so all were read as "
            "numbers. If a labelled code stands for a missing value, list it in the format option `missing`.",
            found,
        )
    return batches
