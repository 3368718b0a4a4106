"""A query's rows from Postgres as CSV, by COPY.

That is several times as quick as fetching Python objects, and unlike a cursor it lets the server scan in parallel.
"""

import selectors
from collections.abc import Iterator
from typing import Any

import psycopg
import pyarrow as pa
import pyarrow.csv
import sqlalchemy as sa

from perr.inputs.parsing import cells
from perr.limits import MIB

_BATCH_BYTES = 4 * MIB
_FIRST_LINE = b"-\n"  # At the very start, Arrow would drop a cell's U+FEFF.


def can_copy(driver: psycopg.Connection[Any], query: sa.Select[Any]) -> bool:
    """Postgres writes other types, such as 7.50, otherwise than perr reads them. A URL may name another encoding."""
    are_plain = all(isinstance(column.type, sa.Text | sa.Integer) for column in query.selected_columns)
    return are_plain and driver.info.encoding == "utf-8"


def copied_batches(
    driver: psycopg.Connection[Any], query: sa.Select[Any], dialect: sa.Dialect
) -> Iterator[list[pa.Array]]:
    compiled = query.compile(dialect=dialect, compile_kwargs={"render_postcompile": True})
    names = [str(k) for k in range(len(query.selected_columns))]
    # Given no values, `copy` itself would leave a name's `%` doubled.
    statement = psycopg.ClientCursor(driver).mogrify(f"COPY ({compiled}) TO STDOUT (FORMAT csv)", compiled.params)
    with driver.cursor() as cursor, cursor.copy(statement.encode()):
        for block in _blocks(driver.pgconn):
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(column_names=names, skip_rows=1, use_threads=False, block_size=len(block) + 1),
                pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, cells.TEXT), null_values=[""], strings_can_be_null=True
                ),
            )
            yield [cells.trimmed(column.chunk(0)) for column in table.columns]


def _blocks(server: psycopg.pq.abc.PGconn) -> Iterator[bytearray]:
    """Whole rows, after a line to skip. psycopg's own loop would go through its event loop for each one."""
    with selectors.DefaultSelector() as selector:
        selector.register(server.socket, selectors.EVENT_READ)
        block, next_row = bytearray(_FIRST_LINE), server.get_copy_data
        while True:
            size, row = next_row(1)
            if size > 0:
                block += row
                if len(block) >= _BATCH_BYTES:
                    yield block
                    block = bytearray(_FIRST_LINE)
            elif size < 0:
                break
            else:
                selector.select(1)
                server.consume_input()
        while server.is_busy():
            selector.select(1)
            server.consume_input()
    for result in list(iter(server.get_result, None)):
        if result.status != psycopg.pq.ExecStatus.COMMAND_OK:
            raise psycopg.errors.error_from_result(result)
    if block != _FIRST_LINE:
        yield block
