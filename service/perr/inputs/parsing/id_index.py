"""Finds ids among many, again and again. Arrow would build its table of them anew for each batch."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Ints
from perr.inputs.parsing import cells

_FEW_IDS = 10_000
_HASHED_BYTES = 128
_AT_ONCE = 32_768  # So that the arrays stay in the processor's cache
_ODD = np.uint64(0x9E3779B97F4A7C15)
_FIRST_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], np.uint64)


class IdIndex:
    def __init__(self, ids: pa.Array) -> None:
        self._ids, self._by_hash = ids, None
        if len(ids) > _FEW_IDS:
            import pandas as pd

            by_hash = pd.Index(_hashes(ids))
            self._by_hash = by_hash if by_hash.is_unique else None

    def positions(self, labels: pa.Array) -> Ints:
        """Each label's position among the ids, or −1."""
        if self._by_hash is None:
            return np.asarray(pc.index_in(labels, value_set=self._ids, skip_nulls=True).fill_null(-1))
        likely = self._by_hash.get_indexer(_hashes(labels))
        return np.where(cells.flags(pc.equal(self._ids.take(np.maximum(likely, 0)), labels)), likely, -1)


def _hashes(texts: pa.Array) -> np.ndarray:
    pieces = (_hashes_of_few(texts[start : start + _AT_ONCE]) for start in range(0, len(texts), _AT_ONCE))
    return np.concatenate([np.empty(0, np.uint64), *pieces])


def _hashes_of_few(texts: pa.Array) -> np.ndarray:
    """Of each text's length and its first bytes, eight at a time."""
    _, offsets, data = texts.buffers()
    edges = np.frombuffer(offsets, np.int64, len(texts) + 1, 8 * texts.offset)
    padded = bytes(memoryview(data or b"")[edges[0] : edges[-1]]) + bytes(_HASHED_BYTES + 8)
    words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))  # One starts at every byte.
    starts, lengths = edges[:-1] - edges[0], np.diff(edges)
    hashes, shortest = lengths.astype(np.uint64), lengths.min()
    for done in range(0, min(lengths.max(), _HASHED_BYTES), 8):
        word = words[done:][starts]
        if done + 8 > shortest:
            word &= _FIRST_BYTES.take(lengths - done, mode="clip")
        mixed = (hashes ^ word) * _ODD
        mixed ^= mixed >> np.uint64(32)
        hashes = mixed if done < shortest else np.where(lengths > done, mixed, hashes)
    return hashes
