"""JSON Lines: an object on each line. A column is a path into those objects."""

import json
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from perr.inputs.parsing import cells
from perr.inputs.parsing.lists import has_several
from perr.inputs.parsing.references import without_type
from perr.inputs.readers.encoding import UNDECODED, decoded, decoding_of, marked_encoding
from perr.inputs.readers.json_paths import PathReader, add_paths, without_indexes
from perr.inputs.table import TableBuilder
from perr.limits import MIB

MAX_LINE_LENGTH, MAX_DEPTH = 8 * MIB, 100
_CELLS_PER_BATCH, _CHARACTERS_PER_BATCH = 100_000, 16 * MIB
_SHAPE = "save it as JSON Lines, with one whole object on each line"

Record = dict[str, Any]


class _RepeatedKeyError(Exception):
    pass


def starts_as_json(head: bytes) -> bool:
    text = head.decode(marked_encoding(head) or "utf-8", "ignore")
    # After a comment too, or its first record would be taken for a CSV's headers, and quoted in messages.
    return re.match(r'(\s*(#|//|```).*\n)*\s*(\[\s*)?\{\s*("|\}|$)', text) is not None


def read_json_lines(stream: BinaryIO, builder: TableBuilder) -> None:
    decoding = decoding_of(stream, builder)
    builder.details["encoding"] = decoding[0].removesuffix("-sig")
    with closing(_records(stream, decoding, builder)) as records:
        headers = _find_paths(records, builder)
    builder.start(headers)
    reader = PathReader([headers[k] for k in builder.wanted])
    batch: dict[int, list[str | None]] = {}
    size = 0
    with closing(_records(stream, decoding, builder)) as records:
        for number, length, record in records:
            batch[number], size = reader.cells(record), size + length
            if len(batch) * len(builder.wanted) >= _CELLS_PER_BATCH or size >= _CHARACTERS_PER_BATCH:
                _add(batch, builder)
                batch, size = {}, 0
    _add(batch, builder)


def _find_paths(records: Iterator[tuple[int, int, Record]], builder: TableBuilder) -> list[str]:
    """Any line may bring a new one, so all are read unless the layout names its columns and those have been found."""
    named = builder.layout.named
    found: dict[str, None] = {}
    lacking = list(named)
    for _, _, record in records:
        before = len(found)
        add_paths(record, found)
        if not before and isinstance(kind := record.get("resourceType"), str):
            builder.record_type = kind
        if len(found) > before:
            builder.check_width(len(found))
            lacking = [name for name in lacking if name not in found and without_indexes(name) not in found]
            if named and not lacking:
                break
    if not found:
        raise builder.place().refusal("is empty")
    return builder.layout.with_named_paths(list(found))


def _add(batch: dict[int, list[str | None]], builder: TableBuilder) -> None:
    if not batch:
        return
    rows, columns = np.array(list(batch)), []
    for k, texts in zip(builder.wanted, zip(*batch.values(), strict=True), strict=True):
        values = pa.array(texts, cells.TEXT)
        if not builder.layout.takes_lists and (several := has_several(values)).any():
            detail = "holds a list of several values; give each its own line, or read the file with an extract"
            raise builder.place(int(rows[np.argmax(several)]), k).refusal(detail)
        columns.append(without_type(values, "Patient") if builder.columns[k].role == "id" else values)
    builder.add(columns, rows)


def _as_object(pairs: list[tuple[str, Any]]) -> Record:
    if len(record := dict(pairs)) < len(pairs):
        raise _RepeatedKeyError
    return record


def _records(
    stream: BinaryIO, decoding: tuple[str, str], builder: TableBuilder
) -> Generator[tuple[int, int, Record], None, None]:
    """Each line's number, length and object. A refusal never quotes a line."""
    # A whole number stays text, since an id may have more digits than a float.
    parse = json.JSONDecoder(parse_int=str, object_pairs_hook=_as_object).decode
    too_deep = f"nests objects and lists over {MAX_DEPTH} deep"
    with decoded(stream, decoding) as text:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_LENGTH + 1), ""), 1):
            try:
                if len(line) > MAX_LINE_LENGTH:
                    fault = f"is over {MAX_LINE_LENGTH:,} characters long; {_SHAPE}"
                elif not line.isascii() and UNDECODED in line:
                    fault = f"is not {decoding[0]} text; set the format option `encoding`"
                elif not (content := line.strip("\ufeff\x1a \t\n")):  # Files that were joined keep their marks.
                    continue
                elif type(record := parse(content)) is not dict:
                    fault = f"is JSON, but not an object; {_SHAPE}"
                elif line.count("{") + line.count("[") > MAX_DEPTH and _is_too_deep(record):
                    fault = too_deep
                else:
                    fault = ""
            except json.JSONDecodeError as error:
                cut_short = error.pos >= len(content) or error.msg.startswith("Unterminated")
                fault = (
                    f"{'ends inside its object' if cut_short else f'is not JSON at character {error.colno}'}; {_SHAPE}"
                )
            except RecursionError:
                fault = too_deep
            except _RepeatedKeyError:
                fault = "has the same key twice in one object; keep one"
            if fault:
                raise builder.place(number).refusal(fault)
            yield number, len(line), record


def _is_too_deep(record: Record) -> bool:
    level: list[Any] = [record]
    for _ in range(MAX_DEPTH):
        inner = (value for each in level for value in (each.values() if type(each) is dict else each))
        if not (level := [value for value in inner if type(value) in (dict, list)]):
            return False
    return True
