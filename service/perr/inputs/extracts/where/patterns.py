"""The tests `codes`, `starts_with` and `contains`, on texts that are already in lower case.

Each knows which of its `values` it has `met`, and has a `loose` form that finds codes in another spelling.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags
from perr.inputs.parsing import cells
from perr.inputs.parsing.lists import SEPARATOR, any_element

_NO_TEXTS = pa.array([], cells.TEXT)
_SHORTEST_CODE = 3  # 1.5 and 15 are no two spellings of a code.
_RESTORED = (
    (r"^(\d+)\.0+$", r"\1"),  # Codes that were once stored as numbers
    (r"^(\d+\.\d*[1-9])0+$", r"\1"),
    (r"^(\d{5})-(\d{3})-(\d\d)$", r"\1-0\2-\3"),  # A drug's NDC has 10 digits on its label, and 11 in a claim.
    (r"^(\d{5}-\d{4})-(\d)$", r"\1-0\2"),
    (r"\s+", " "),
    (r"(\pL)\.$", r"\1"),
)
_MAY_BE_RESTORED = r"[^ -~]|  |[;|,]|\.(\d*0)?$|^\d{5}-"  # One quick test, which most cells fail
_BETWEEN_CODES = r"[;|]|, |,(\pL)"


def bare_codes(texts: pa.Array) -> pa.Array:
    """Without dots, hyphens and spaces."""
    return pc.replace_substring_regex(texts, r"[.\p{Pd}\s\p{Z}]", "")


def _restored(texts: pa.Array) -> pa.Array:
    """Without what programs and typists add to a value or take from it."""
    texts = cells.normalised(texts, "NFKC")
    for pattern, replacement in _RESTORED:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def _by_length(prefixes: pa.Array, texts: pa.Array) -> Iterator[tuple[Flags, pa.Array]]:
    """The prefixes of each length, with as much of each text."""
    lengths = np.asarray(pc.utf8_length(prefixes))
    for length in np.unique(lengths).tolist():
        yield lengths == length, pc.utf8_slice_codeunits(texts, 0, length)


def start_with(texts: pa.Array, prefixes: pa.Array) -> Flags:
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
    """Codes that match in any punctuation or among others in a cell, whole ones with any leading zeros, and words."""

    def __init__(self, whole: pa.Array = _NO_TEXTS, prefixes: pa.Array = _NO_TEXTS) -> None:
        self._words = _restored(whole)
        self._whole, self._prefixes = _without_zeros(_like_codes(whole)), _like_codes(prefixes)
        self._restored = pa.concat_arrays([self._whole, _without_zeros(_like_codes(self._words))])
        self.whole: list[str] = self._whole.to_pylist()
        self.prefixes: list[str] = self._prefixes.to_pylist()

    def holds(self, texts: pa.Array, empty: Flags) -> Flags:
        if not (len(self._words) or self.prefixes):
            return np.zeros(len(texts), dtype=bool)
        found = self._is_code(texts) if self.whole or self.prefixes else np.zeros(len(texts), dtype=bool)
        if (odd := cells.matching(texts, _MAY_BE_RESTORED)).any():
            restored = _restored(texts.filter(odd))
            several = pc.replace_substring_regex(restored, _BETWEEN_CODES, SEPARATOR + r"\1")
            found[odd] |= cells.flags(pc.is_in(restored, value_set=self._words)) | any_element(several, self._is_code)
        return found & ~empty

    def _is_code(self, texts: pa.Array) -> Flags:
        bare = bare_codes(texts)
        return cells.flags(pc.is_in(_without_zeros(bare), value_set=self._restored)) | start_with(bare, self._prefixes)


def _like_codes(texts: pa.Array) -> pa.Array:
    """Those that look like codes, bare."""
    bare = bare_codes(texts.filter(cells.matching(texts, r"^[^-]*\d|^\pL.*\d")))
    return bare.filter(pc.greater_equal(pc.utf8_length(bare), _SHORTEST_CODE))


def _without_zeros(codes: pa.Array) -> pa.Array:
    return pc.utf8_ltrim(codes, "0")


class CodeList:
    def __init__(self, values: Sequence[str], texts: pa.Array) -> None:
        self.values, self.met = values, np.zeros(len(values), dtype=bool)
        self._is_prefix = cells.flags(pc.ends_with(texts, "*"))
        bare = bare_codes(pc.utf8_rtrim(texts, "*"))
        self._whole, self._prefixes = bare.filter(~self._is_prefix), bare.filter(self._is_prefix)
        self.whole: list[str] = self._whole.to_pylist()
        self.prefixes: list[str] = self._prefixes.to_pylist()
        self.loose = LooseCodes(texts.filter(~self._is_prefix), self._prefixes)

    def holds(self, texts: pa.Array, empty: Flags) -> Flags:
        bare = bare_codes(texts)
        return (cells.flags(pc.is_in(bare, value_set=self._whole)) | start_with(bare, self._prefixes)) & ~empty

    def meet(self, texts: pa.Array) -> None:
        bare = bare_codes(texts)
        self.met[~self._is_prefix] |= cells.flags(pc.is_in(self._whole, value_set=bare))
        self.met[self._is_prefix] |= _start_any(self._prefixes, bare)


class Prefixes:
    def __init__(self, values: Sequence[str], texts: pa.Array) -> None:
        self.values, self.met = values, np.zeros(len(values), dtype=bool)
        self._prefixes, self.loose = texts, LooseCodes(prefixes=texts)

    def holds(self, texts: pa.Array, empty: Flags) -> Flags:
        return start_with(texts, self._prefixes) & ~empty

    def meet(self, texts: pa.Array) -> None:
        self.met |= _start_any(self._prefixes, texts)


class Substrings:
    def __init__(self, values: Sequence[str], texts: pa.Array) -> None:
        self.values, self.met = values, np.zeros(len(values), dtype=bool)
        self._patterns, self.loose = list(map(_literally, texts.to_pylist())), LooseCodes()

    def holds(self, texts: pa.Array, empty: Flags) -> Flags:
        return cells.matching(texts, "|".join(self._patterns)) & ~empty

    def meet(self, texts: pa.Array) -> None:
        for k in np.flatnonzero(~self.met):
            self.met[k] = cells.matching(texts, self._patterns[k]).any()


def _literally(text: str) -> str:
    return re.sub(r"[^\w]", lambda match: rf"\x{{{ord(match[0]):x}}}", text)
