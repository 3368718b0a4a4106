"""The tests `codes`, `starts_with` and `contains`, on texts that are already in lower case.

Each knows which of its `values` it has `met`, and has a `loose` form that finds codes in another spelling.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags
from perr.inputs.parsing import cells

_NO_TEXTS = pa.array([], cells.TEXT)
_SHORTEST_CODE = 3  # 1.5 and 15 are no two spellings of a code.


def _bare(texts: pa.Array) -> pa.Array:
    """Without dots, hyphens and spaces."""
    return pc.replace_substring_regex(texts, r"[.\p{Pd}\s\p{Z}]", "")


def _by_length(prefixes: pa.Array, texts: pa.Array) -> Iterator[tuple[Flags, pa.Array]]:
    """The prefixes of each length, with as much of each text."""
    lengths = np.asarray(pc.utf8_length(prefixes))
    for length in np.unique(lengths).tolist():
        yield lengths == length, pc.utf8_slice_codeunits(texts, 0, length)


def _start_with(texts: pa.Array, prefixes: pa.Array) -> Flags:
    found = np.zeros(len(texts), dtype=bool)
    for alike, starts in _by_length(prefixes, texts):
        found |= cells.flags(pc.is_in(starts, value_set=prefixes.filter(alike)))
    return found


def _start_any(prefixes: pa.Array, texts: pa.Array) -> Flags:
    found = np.zeros(len(prefixes), dtype=bool)
    for alike, starts in _by_length(prefixes, texts):
        found |= alike & cells.flags(pc.is_in(prefixes, value_set=starts))
    return found


class LooseCodes:
    """Codes that match in any punctuation, and whole ones with any leading zeros."""

    def __init__(self, whole: pa.Array, prefixes: pa.Array) -> None:
        self._whole, self._prefixes = pc.utf8_ltrim(whole, "0"), prefixes
        self.whole: list[str] = self._whole.to_pylist()
        self.prefixes: list[str] = prefixes.to_pylist()

    @classmethod
    def of(cls, whole: pa.Array = _NO_TEXTS, prefixes: pa.Array = _NO_TEXTS) -> Self:
        """Only the texts that look like codes."""
        bare = (_bare(texts.filter(cells.matching(texts, r"^[^-]*\d|^\pL.*\d"))) for texts in (whole, prefixes))
        return cls(*(texts.filter(pc.greater_equal(pc.utf8_length(texts), _SHORTEST_CODE)) for texts in bare))

    def holds(self, texts: pa.Array, empty: Flags) -> Flags:
        if not (self.whole or self.prefixes):
            return np.zeros(len(texts), dtype=bool)
        bare = _bare(texts)
        found = cells.flags(pc.is_in(pc.utf8_ltrim(bare, "0"), value_set=self._whole))
        return (found | _start_with(bare, self._prefixes)) & ~empty


class CodeList:
    def __init__(self, values: Sequence[str], texts: pa.Array) -> None:
        self.values, self.met = values, np.zeros(len(values), dtype=bool)
        self._is_prefix = cells.flags(pc.ends_with(texts, "*"))
        bare = _bare(pc.utf8_rtrim(texts, "*"))
        self._whole, self._prefixes = bare.filter(~self._is_prefix), bare.filter(self._is_prefix)
        self.whole: list[str] = self._whole.to_pylist()
        self.prefixes: list[str] = self._prefixes.to_pylist()
        self.loose = LooseCodes.of(self._whole)

    def holds(self, texts: pa.Array, empty: Flags) -> Flags:
        bare = _bare(texts)
        return (cells.flags(pc.is_in(bare, value_set=self._whole)) | _start_with(bare, self._prefixes)) & ~empty

    def meet(self, texts: pa.Array) -> None:
        bare = _bare(texts)
        self.met[~self._is_prefix] |= cells.flags(pc.is_in(self._whole, value_set=bare))
        self.met[self._is_prefix] |= _start_any(self._prefixes, bare)


class Prefixes:
    def __init__(self, values: Sequence[str], texts: pa.Array) -> None:
        self.values, self.met = values, np.zeros(len(values), dtype=bool)
        self._prefixes, self.loose = texts, LooseCodes.of(prefixes=texts)

    def holds(self, texts: pa.Array, empty: Flags) -> Flags:
        return _start_with(texts, self._prefixes) & ~empty

    def meet(self, texts: pa.Array) -> None:
        self.met |= _start_any(self._prefixes, texts)


class Substrings:
    def __init__(self, values: Sequence[str], texts: pa.Array) -> None:
        self.values, self.met = values, np.zeros(len(values), dtype=bool)
        self._patterns, self.loose = list(map(_literally, texts.to_pylist())), LooseCodes.of()

    def holds(self, texts: pa.Array, empty: Flags) -> Flags:
        return cells.matching(texts, "|".join(self._patterns)) & ~empty

    def meet(self, texts: pa.Array) -> None:
        for k in np.flatnonzero(~self.met):
            self.met[k] = cells.matching(texts, self._patterns[k]).any()


def _literally(text: str) -> str:
    return re.sub(r"[^\w]", lambda match: rf"\x{{{ord(match[0]):x}}}", text)
