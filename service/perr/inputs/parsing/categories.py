"""Covariates as people type them: one category in several spellings, and ages given as `90+`."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Floats, Ints
from perr.inputs.parsing import cells

_ALIKE = (
    (r"\p{Cf}", ""),  # Invisible marks
    ("[\u2018\u2019\u02bc]", "'"),
    (r"\p{Pd}", "-"),
    (r"(\d)[\s\p{Z}]+(\d)", "\\1\x00\\2"),  # `1 2` is not `12`.
    (r"[\s\p{Z}]+", ""),
    (r"([^.])[.。]$", r"\1"),
)
_AT_LEAST = (
    r"(?i)^(?:(?:>=|≥) ?(?P<a>\d+)|(?P<b>\d+) ?(?:\+|plus|(?:or|and) (?:older|over|above|more))|> ?(?P<over>\d+))$"
)
_AGE = re.compile(r"(?<![a-z])(age(?!n)|âge|alter(?![a-z])|edad|leeftijd)")
_OLDEST_AGE = 90  # De-identified data give no age above 89.
_VALUES_OF_A_MEASUREMENT = 10  # With fewer, `3+` is one of a few categories.


def common_spellings(texts: pa.Array, position: Ints) -> Ints:
    """For each distinct text, the position of the commonest text that differs from it only in how it was typed."""
    keys = pc.utf8_lower(cells.normalised(texts, "NFKC"))
    for pattern, replacement in _ALIKE:
        keys = pc.replace_substring_regex(keys, pattern, replacement)
    known, group = cells.distinct(keys)
    if len(known) == len(texts):
        return np.arange(len(texts))
    spellings = pa.table({"group": group, "uses": np.bincount(position, minlength=len(texts)), "text": texts})
    ranked = pc.sort_indices(spellings, [("group", "ascending"), ("uses", "descending"), ("text", "ascending")])
    order: Ints = ranked.to_numpy().astype(np.int64)
    commonest: Ints = order[np.unique(group[order], return_index=True)[1]]
    return commonest[group]


def top_code(name: str, texts: pa.Array, numbers: Floats, words: Flags, *, declared_number: bool) -> float | None:
    """The number that the words stand for, if they all say "this or more" of an age or another measurement."""
    codes = texts.filter(words)
    if not len(codes) or not cells.matching(codes[:1], _AT_LEAST).all() or not cells.matching(codes, _AT_LEAST).all():
        return None
    found = pc.extract_regex(codes, _AT_LEAST).to_pylist()
    bounds = {float(code["a"] or code["b"] or float(code["over"]) + 1) for code in found}
    if len(bounds) > 1:
        return None
    (bound,), others = bounds, numbers[~np.isnan(numbers)]
    if _AGE.search(name) or declared_number:
        return bound
    is_measurement = bound == _OLDEST_AGE or len(others) >= _VALUES_OF_A_MEASUREMENT
    is_whole = (others == np.floor(others)).all()
    return bound if is_measurement and is_whole and (others <= bound).all() else None
