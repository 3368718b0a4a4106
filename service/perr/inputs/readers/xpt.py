"""SAS transport files (xpt), versions 5 and 8.

pandas reads only version 5, turns 0 into 5e-79 and can lose the last row. pyreadstat reads a file that was cut short,
or the first of several data sets, without a word.
"""

import struct
from typing import BinaryIO, NamedTuple

import numpy as np

from perr.arrays import Floats
from perr.inputs.readers.encoding import unmarked_encoding
from perr.inputs.readers.sas import sas_numbers
from perr.inputs.table import TableBuilder, packed_texts

_CARD = 80
_SECTION = b"HEADER RECORD*******"


class _Variable(NamedTuple):
    name: str
    numeric: bool
    length: int
    display: str


def read_transport(stream: BinaryIO, builder: TableBuilder) -> None:
    variables = _read_variables(stream, builder)
    builder.start([variable.name for variable in variables])
    edges = np.cumsum([0, *(variable.length for variable in variables)])
    row_size = int(edges[-1])
    start = stream.tell()
    builder.check_rows((stream.seek(0, 2) - start - _CARD) // row_size)
    stream.seek(start)
    data = stream.read()
    if _SECTION + b"MEMB" in data:
        raise builder.place().refusal("holds more than one data set; export each to its own file")
    rows = len(data) // row_size
    if len(data) % _CARD or data[rows * row_size :].strip():
        raise EOFError
    # Blanks fill the last card. No real row is all blanks: it would have no id.
    rows = min(rows, -(-len(data.rstrip(b" ")) // row_size))
    table = np.frombuffer(data, np.uint8, rows * row_size).reshape(rows, row_size)
    columns = {k: table[:, edges[k] : edges[k + 1]] for k in builder.wanted}
    texts = {
        k: np.ascontiguousarray(column).view(f"S{column.shape[1]}").ravel().tolist()
        for k, column in columns.items()
        if not variables[k].numeric
    }
    encoding = unmarked_encoding((b"\n".join(column) + b"\n" for column in texts.values()), builder)
    builder.details["encoding"] = encoding
    builder.add(
        [
            packed_texts(text.decode(encoding) for text in texts[k])
            if k in texts
            else sas_numbers(_ibm_floats(column), variables[k].display, k, builder)
            for k, column in columns.items()
        ]
    )


def _read_variables(stream: BinaryIO, builder: TableBuilder) -> list[_Variable]:
    """Leaves the stream at the first row."""
    cards = [stream.read(_CARD) for _ in range(8)]
    long_names = cards[0].startswith(_SECTION + b"LIBV8")
    size, count = int(cards[3][74:78]), int(cards[7][48:58])
    builder.check_width(count)
    variables = []
    for _ in range(count):
        entry = stream.read(size)
        kind, _, length = struct.unpack_from(">hhH", entry)
        if not length or (kind == 1 and length > 8):
            raise ValueError("impossible length")
        name = (long_names and entry[88:120].strip(b"\0 ")) or entry[8:16].strip(b"\0 ")
        display = entry[56:64].strip(b"\0 ").decode("latin-1")
        variables.append(_Variable(name.decode(errors="replace"), kind == 1, length, display))
    stream.read(-size * count % _CARD)
    while not (card := stream.read(_CARD)).startswith(_SECTION + b"OBS"):  # Long labels may come first.
        if not card:
            raise EOFError
    return variables


def _ibm_floats(column: np.ndarray) -> Floats:
    """A sign bit, a power of 16 in 7 bits, and a fraction in up to 56."""
    padded = np.zeros((len(column), 8), np.uint8)
    padded[:, : column.shape[1]] = column
    first = padded[:, 0].astype(np.int32)
    fraction = padded.view(">u8").ravel() & (2**56 - 1)
    size = np.ldexp(fraction.astype(np.float64), 4 * ((first & 0x7F) - 64) - 56)
    missing = (fraction == 0) & (first & 0x7F != 0) & (first != 0x40)  # The byte is `.`, `_` or a letter.
    return np.where(missing, np.nan, np.where(first & 0x80, -size, size))
