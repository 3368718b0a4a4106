"""Tables in memory, from pandas, Polars or Arrow. Parquet files have the same types."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from perr.errors import refusal
from perr.inputs.parsing import cells
from perr.inputs.readers.typed import number_cells, refuse_type, unreadable_cells
from perr.inputs.table import TableBuilder


def as_arrow(table: Any, name: str) -> pa.Table:
    import pandas as pd

    if isinstance(table, pd.DataFrame):
        if named := [level for level in table.index.names if level is not None and level not in table.columns]:
            table = table.reset_index(named)
        return pa.table([_from_pandas(column) for _, column in table.items()], names=list(map(str, table.columns)))
    if hasattr(table, "collect_schema") and hasattr(table, "collect"):  # A Polars LazyFrame
        table = table.collect()
    if not hasattr(table, "__arrow_c_stream__"):
        raise refusal(name, f"must be a path, or a pandas, Polars or Arrow table, not {type(table).__name__}")
    try:
        return pa.table(table)
    except (pa.ArrowException, TypeError):
        raise refusal(name, "must be a table with named columns") from None


def _from_pandas(column: Any) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):  # Values of mixed types are read as a CSV file's would be.
        return pa.array(column.astype(str), mask=column.isna().to_numpy())


def read_arrow(table: pa.Table, builder: TableBuilder) -> None:
    builder.start(table.column_names)
    builder.check_rows(table.num_rows)
    columns = {k: _plain(table.column(k).combine_chunks()) for k in builder.wanted}
    check_types({k: column.type for k, column in columns.items()}, builder)
    builder.add([arrow_cells(column, k, builder) for k, column in columns.items()])


def _plain(column: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(column.type):
        return column
    levels = column.dictionary
    return (levels.cast(cells.TEXT) if is_text_type(levels.type) else levels).take(column.indices)


def check_types(types: dict[int, pa.DataType], builder: TableBuilder) -> None:
    for k, kind in types.items():
        if not _is_readable(kind) and not builder.is_lenient(k):
            raise refuse_type(k, "lists, durations, times of day or other values that cannot be read", builder)


def is_text_type(kind: pa.DataType) -> bool:
    texts = (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())
    return (kind.value_type if pa.types.is_dictionary(kind) else kind) in texts


def _is_readable(kind: pa.DataType) -> bool:
    types = pa.types
    tests = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean, types.is_null)
    return is_text_type(kind) or any(test(kind) for test in (*tests, types.is_date, types.is_timestamp))


def arrow_cells(values: pa.Array, column: int, builder: TableBuilder) -> pa.Array:
    kind = values.type
    if not _is_readable(kind):
        return unreadable_cells(values)
    if pa.types.is_dictionary(kind):
        return pa.DictionaryArray.from_arrays(values.indices, values.dictionary.cast(cells.TEXT))
    if pa.types.is_floating(kind):
        return number_cells(values, column, builder)
    if pa.types.is_timestamp(kind):
        builder.columns[column].time_zone = kind.tz
        if kind.tz and builder.format.time_zone:
            values = values.cast(pa.timestamp(kind.unit, builder.format.time_zone))
        on_the_wall = pc.local_timestamp(values) if kind.tz else values
        return on_the_wall.cast(pa.date32())
    if pa.types.is_date(kind):
        return values.cast(pa.date32(), safe=False)
    if pa.types.is_null(kind):
        return values.cast(pa.float64())
    if pa.types.is_decimal(kind):
        return pc.replace_substring_regex(values.cast(cells.TEXT), r"\.0+$", "")
    if is_text_type(kind) or kind == pa.uint64():
        return values.cast(cells.TEXT)
    return values.cast(pa.int64()) if pa.types.is_integer(kind) else values
