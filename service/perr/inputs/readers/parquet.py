"""Parquet files that users send. Our own stored cohorts are read by perr.app.store.parquet."""

from functools import partial
from typing import BinaryIO

import pyarrow.parquet as pq

from perr.inputs.readers.arrow import arrow_cells, check_types, is_text_type
from perr.inputs.table import TableBuilder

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
    check_types({k: schema.types[k] for k in builder.wanted}, builder)

    # Those sizes count a repeated text once, so texts stay packed until the builder has measured them.
    deltas = {chunk.path_in_schema for chunk in chunks if any("DELTA" in name for name in chunk.encodings)}
    texts = {schema.names[k] for k in builder.wanted if is_text_type(schema.types[k])}
    file = open_file(metadata=metadata, read_dictionary=list(texts - deltas))
    size = _ROWS_PER_DELTA_BATCH if texts & deltas else _ROWS_PER_BATCH
    for batch in file.iter_batches(size, columns=names, use_threads=False):
        builder.add([arrow_cells(batch[schema.names[k]], k, builder) for k in builder.wanted])
