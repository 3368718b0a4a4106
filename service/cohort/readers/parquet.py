"""Parquet files that users send. Our own stored cohorts are read by service.cohort.parquet."""

from functools import partial
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from service.cohort import cells
from service.cohort.readers.typed import number_cells, refuse_type
from service.cohort.table import TableBuilder

_ROWS_PER_BATCH = 65_536
_ROWS_PER_DELTA_BATCH = 256


def read_parquet(stream: BinaryIO, builder: TableBuilder) -> None:
    # Spark's old timestamps would overflow as nanoseconds past the year 2262.
    open_file = partial(pq.ParquetFile, stream, pre_buffer=False, coerce_int96_timestamp_unit="ms")
    file = open_file()
    schema, metadata = file.schema_arrow, file.metadata
    builder.start(schema.names)
    names = [schema.names[k] for k in builder.wanted]
    groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
    builder.check_rows(max(metadata.num_rows, sum(group.num_rows for group in groups)))
    chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
    chunks = [chunk for chunk in chunks if chunk.path_in_schema in names]
    builder.check_size(sum(chunk.total_uncompressed_size for chunk in chunks))
    for k in builder.wanted:
        if not _is_readable(schema.types[k]):
            raise refuse_type(k, "lists, durations, times of day or other values that cannot be read", builder)

    # Those sizes count a repeated text once, so texts stay packed until the builder has measured them.
    deltas = {chunk.path_in_schema for chunk in chunks if any("DELTA" in name for name in chunk.encodings)}
    texts = {schema.names[k] for k in builder.wanted if _is_text(schema.types[k])}
    file = open_file(metadata=metadata, read_dictionary=list(texts - deltas))
    size = _ROWS_PER_DELTA_BATCH if texts & deltas else _ROWS_PER_BATCH
    for batch in file.iter_batches(size, columns=names, use_threads=False):
        builder.add([_cells(batch[schema.names[k]], k, builder) for k in builder.wanted])


def _is_text(kind: pa.DataType) -> bool:
    texts = (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())
    return (kind.value_type if pa.types.is_dictionary(kind) else kind) in texts


def _is_readable(kind: pa.DataType) -> bool:
    types = pa.types
    tests = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean, types.is_null)
    return _is_text(kind) or any(test(kind) for test in (*tests, types.is_date, types.is_timestamp))


def _cells(values: pa.Array, column: int, builder: TableBuilder) -> pa.Array:
    kind = values.type
    if pa.types.is_dictionary(kind):
        return pa.DictionaryArray.from_arrays(values.indices, values.dictionary.cast(cells.TEXT))
    if pa.types.is_floating(kind):
        return number_cells(values, column, builder)
    if pa.types.is_timestamp(kind):
        on_the_wall = pc.local_timestamp(values) if kind.tz else values
        return on_the_wall.cast(pa.date32())
    if pa.types.is_date(kind):
        return values.cast(pa.date32(), safe=False)
    if pa.types.is_null(kind):
        return values.cast(pa.float64())
    if pa.types.is_decimal(kind):
        return pc.replace_substring_regex(values.cast(cells.TEXT), r"\.0+$", "")
    if _is_text(kind) or kind == pa.uint64():
        return values.cast(cells.TEXT)
    return values.cast(pa.int64()) if pa.types.is_integer(kind) else values
