"""CSV and TSV. Arrow parses each regular stretch of the file; Python's csv module takes any other."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from perr.inputs.parsing import cells
from perr.inputs.readers.encoding import UNDECODED, blocks_of, decoded, decoding_of
from perr.inputs.readers.rows import HEADER_SEARCH_ROWS, Header, RowCollector, TextRow, find_header, no_header
from perr.inputs.table import BYTES_PER_CELL, TableBuilder

DELIMITERS = (",", ";", "\t", "|")
BLOCK_SIZE = 2**20
MAX_LINE_LENGTH = 2**20

_END = "\udc81"  # Follows the last line, to show whether a quote was left open.
_NOT_DATA = r"^(\(|--|Completion time)"


def read_delimited(stream: BinaryIO, builder: TableBuilder) -> None:
    if builder.on_batch is None:  # Otherwise the rows are not held.
        _check_line_count(stream, builder)
    encoding, errors = decoding_of(stream, builder)
    with decoded(stream, (encoding, errors)) as text:
        lines = _Lines(text, builder, encoding)
        head = list(islice(lines, HEADER_SEARCH_ROWS + 20))
        delimiter, header = _choose_delimiter(head, builder)
        builder.details |= {"encoding": encoding.removesuffix("-sig"), "delimiter": delimiter}
        reader = csv.reader(head[header.row - 1 :], delimiter=delimiter, skipinitialspace=True)
        next(reader)
        done = header.row - 1 + reader.line_num
        row_names = _has_row_names(header, head[done:], delimiter)
        builder.start([""] * row_names + header.cells, header.row)
        _read_body("".join(head[done:]), done, lines, delimiter, builder)


def _check_line_count(stream: BinaryIO, builder: TableBuilder) -> None:
    """Refuse far too many lines before holding any. Up to half of them may be empty."""
    lines = 0
    for block in blocks_of(stream):
        lines += _count(block, "\n") or _count(block, "\r")
        builder.check_rows(lines // 2 - 1000)


def _count(data: bytes, character: str) -> int:
    """Many times as quick as Python's own."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(character)))


class _Lines:
    """The file's text, counted and checked as it is read."""

    def __init__(self, text: io.TextIOWrapper, builder: TableBuilder, encoding: str) -> None:
        self._text, self._builder, self._encoding = text, builder, encoding
        self._count = 0

    def __iter__(self) -> Iterator[str]:
        return iter(lambda: self.read(0), "")

    def read(self, size: int) -> str:
        """About `size` characters, up to the end of a line."""
        block, rest = self._text.read(size), self._text.readline(MAX_LINE_LENGTH)
        block += rest
        faults = [
            (block.find("\x00"), "holds null bytes, so it is neither text nor another kind of file that is read"),
            (block.find(UNDECODED), f"is not {self._encoding} text; set the format option `encoding`"),
            (len(block) - 1 if len(rest) == MAX_LINE_LENGTH else -1, "is over a million characters long"),
        ]
        for position, detail in faults:
            if position >= 0:
                raise self._builder.place(self._count + block.count("\n", 0, position) + 1).refusal(detail)
        self._count += _count(block.encode(errors="replace"), "\n")
        if not rest.endswith("\n"):
            block = block.removesuffix("\x1a")  # DOS ended a file with it.
        return block


def _choose_delimiter(head: list[str], builder: TableBuilder) -> tuple[str, Header]:
    if not any(line.strip() for line in head):
        raise builder.place().refusal("is empty")
    found = []
    for delimiter in [builder.format.delimiter] if builder.format.delimiter else DELIMITERS:
        if header := find_header(_lenient_rows(head, delimiter), builder.layout):
            if header.complete:
                return delimiter, header
            found.append((delimiter, header))
    if not found:
        raise no_header(builder)
    return max(found, key=lambda item: (item[1].splits_rows, item[1].known))


def _lenient_rows(head: list[str], delimiter: str) -> Iterator[TextRow]:
    """The row that starts on each line, so that a stray quote in a title hides nothing."""
    for start in range(len(head)):
        try:
            yield start + 1, next(csv.reader(head[start:], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            yield start + 1, []


def _has_row_names(header: Header, lines: list[str], delimiter: str) -> bool:
    """R's write.table puts quoted row numbers in a first column that has no header cell at all."""
    if not lines or not re.match(r'"\d+"', lines[0]):
        return False
    _, first = next(_lenient_rows(lines, delimiter))
    return len(first) == len(header.cells) + 1 and bool(first[-1])


def _read_body(block: str, done: int, lines: _Lines, delimiter: str, builder: TableBuilder) -> None:
    collector = RowCollector(builder)
    while block := block + lines.read(BLOCK_SIZE):
        data = block.encode()
        count = _count(data, "\n") + (not block.endswith("\n"))
        if block.isspace() or _add_regular(data, done, count, delimiter, builder):
            done += count
        else:
            source = chain(io.StringIO(block), lines, [_END])
            done += _add_irregular(source, done, count, delimiter, collector)
        block = ""
    collector.finish()
    if collector.first_short:
        builder.collector.warn(
            "short_rows",
            f"Some rows have fewer cells than the header, first at {collector.first_short.where}. "
            "Their last cells were taken as empty; check that the file is complete.",
            collector.short_rows,
        )


def _add_regular(data: bytes, done: int, count: int, delimiter: str, builder: TableBuilder) -> bool:
    """Add the block if each of its `count` lines is a whole row."""
    if b'"' in data and (_count(data, '"') % 2 or _has_space_before_quote(data, delimiter)):
        return False
    builder.check_size(count * len(builder.columns) * BYTES_PER_CELL)
    names = [str(k) for k in range(len(builder.columns))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, cells.TEXT),
                check_utf8=False,
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return False
    columns = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]
    if len(table) != count or _has_tool_output(columns[0]):
        return False
    filled = np.zeros(count, dtype=bool)
    for column in columns:
        filled |= cells.present(cells.trimmed(column))
        if filled.all():
            break
    kept = [columns[k] if filled.all() else columns[k].filter(filled) for k in builder.wanted]
    builder.add(kept, np.flatnonzero(filled) + done + 1)
    return True


def _has_space_before_quote(data: bytes, delimiter: str) -> bool:
    content = np.frombuffer(data, np.uint8)
    before = content[np.flatnonzero((content[2:] == ord('"')) & (content[1:-1] == ord(" ")))]
    return bool(np.isin(before, [ord(delimiter), ord(" ")]).any())


def _has_tool_output(first_column: pa.Array) -> bool:
    """Such as a line of dashes, or a count of rows."""
    starts, _ = cells.end_bytes(first_column)
    return any((starts == letter).any() for letter in b"(-C") and bool(cells.matching(first_column, _NOT_DATA).any())


def _add_irregular(source: Iterable[str], done: int, count: int, delimiter: str, collector: RowCollector) -> int:
    """Add rows until `count` lines are used, or more if a quoted cell runs on. Returns how many."""
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    while reader.line_num < count:
        number = done + reader.line_num + 1
        try:
            row = next(reader)
        except csv.Error:
            row = [_END]
        if row and row[-1].endswith(_END):
            raise collector.builder.place(number).refusal("opens a quote that is never closed, or has a huge cell")
        collector.add(number, row)
    collector.flush()
    return reader.line_num
