"""Operations on whole columns of cells."""

import unicodedata
from collections.abc import Collection
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Floats, Ints

TEXT = pa.large_string()
NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
NUMBER_CHARACTERS = b"0123456789.+-eE"
LARGEST_EXACT_WHOLE = 2**53

# As R, SQL Server, SAS, Stata, Excel, MySQL, pandas and MATLAB write a missing value.
MISSING_IN_TEXT = ("NA", "NULL", "null", ".", "#N/A", "\\N", "<NA>", "NaN")
# Among words these may be real values (None, Na), but not among numbers or dates.
MISSING_IN_NUMBERS = (
    *MISSING_IN_TEXT,
    *("na", "N/A", "n/a", "Null", "nan", "NaT", "None", "(null)", "._"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"),
)

_SCAN_BYTES = 2**20
_HASHED_AT_ONCE = 100_000


def no_values(rows: int) -> pa.Array:
    """As `pa.nulls`, but on zeros that take no memory until they are written to, which they never are."""
    zeros = pa.py_buffer(np.zeros(rows + 1))
    return pa.Array.from_buffers(pa.float64(), rows, [zeros, zeros], null_count=rows)


def is_text(values: pa.Array) -> bool:
    return bool(values.type == TEXT)


def flags(values: pa.Array) -> Flags:
    return np.array(values.fill_null(False), dtype=bool)


def present(values: pa.Array) -> Flags:
    return flags(values.is_valid())


def floats(values: pa.Array) -> Floats:
    return np.array(values.cast(pa.float64(), safe=False), dtype=np.float64)


def matching(texts: pa.Array, pattern: str) -> Flags:
    return flags(pc.match_substring_regex(texts, pattern))


def among(texts: pa.Array, choices: Collection[str]) -> Flags:
    return flags(pc.is_in(texts, value_set=pa.array(list(choices), TEXT)))


def only_of(texts: pa.Array, characters: bytes) -> bool:
    """A quick way to spare a column slower checks. It may say no for a slice that only has those characters."""
    data = texts.buffers()[2]
    starts = range(0, data.size if data else 0, _SCAN_BYTES)
    return not any(data[start : start + _SCAN_BYTES].to_pybytes().translate(None, characters) for start in starts)


def is_ascii(texts: pa.Array) -> bool:
    """As `only_of`, it may say no for a slice that is."""
    data = texts.buffers()[2]
    return not data or int(np.frombuffer(data, np.uint8).max(initial=0)) < 0x80


def without(values: pa.Array, cells: Flags) -> pa.Array:
    return pc.if_else(cells, pa.scalar(None, values.type), values) if cells.any() else values


def trimmed(texts: pa.Array) -> pa.Array:
    """Without spaces around them, and with null for an empty one."""
    texts = texts.cast(TEXT)
    first, last = end_bytes(texts)
    if any(len(ends) and (ends.min() <= 0x20 or ends.max() >= 0x7F) for ends in (first, last)):
        texts = pc.utf8_trim_whitespace(texts)
    elif len(first) == len(texts):
        return texts
    return without(texts, flags(pc.equal(pc.binary_length(texts), 0)))


def end_bytes(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last byte of each text that has any. Looking at these spares most columns a slower search."""
    _, offsets, data = texts.buffers()
    if not (len(texts) and data):
        return np.empty(0, np.uint8), np.empty(0, np.uint8)
    edges, content = np.frombuffer(offsets, np.int64, len(texts) + 1, 8 * texts.offset), np.frombuffer(data, np.uint8)
    starts, ends = edges[:-1], edges[1:]
    if not (filled := ends > starts).all():
        starts, ends = starts[filled], ends[filled]
    return content.take(starts), content.take(ends - 1)


def normalised(texts: pa.Array, form: Literal["NFC", "NFKC"]) -> pa.Array:
    """Before version 26, Arrow's own function takes letters apart and does not put them together again."""
    others = flags(pc.invert(pc.string_is_ascii(texts)))
    if not others.any():
        return texts
    composed = [unicodedata.normalize(form, text) for text in texts.filter(others).to_pylist()]
    return pc.replace_with_mask(texts, others, pa.array(composed, texts.type))


def distinct(values: pa.Array) -> tuple[pa.Array, Ints]:
    """The distinct values, null among them, and each cell's position in them."""
    encoded = pc.dictionary_encode(values, null_encoding="encode")
    return encoded.dictionary, np.asarray(encoded.indices)


def has_repeats(values: pa.Array) -> bool:
    """Whether a value other than null occurs twice."""
    values = values.drop_null()
    if not is_text(values) or len(values) < _HASHED_AT_ONCE:
        return len(pc.unique(values)) < len(values)
    # A hash table takes ten times its texts' memory. Equal texts end alike, so one ending at a time will do.
    endings = pc.dictionary_encode(pc.binary_slice(values.cast(pa.large_binary()), -1)).indices.to_numpy() % 8
    parts = (values.filter(endings == ending) for ending in range(8))
    found = any(len(pc.unique(part)) < len(part) for part in parts)
    pa.default_memory_pool().release_unused()
    return found


def parse_numbers(texts: pa.Array) -> Floats:
    """NaN where the text is not a number."""
    return floats(without(texts, ~matching(texts, NUMBER)))


def number_text(value: float) -> str:
    """7.0 is `7`; any other number keeps every digit."""
    return str(int(value)) if value.is_integer() and abs(value) <= LARGEST_EXACT_WHOLE else repr(value)
