"""Lists of unequal length held end to end in one array, as each patient's events are."""

import numpy as np

from perr.arrays import Ints


def offsets_of(lengths: Ints) -> Ints:
    offsets = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def expand(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every position in the ranges [starts, stops), and before it the range that each came from."""
    lengths = stops - starts
    origin = np.repeat(np.arange(len(lengths)), lengths)
    return origin, np.arange(len(origin)) + (starts - offsets_of(lengths)[:-1])[origin]


def stable_order(keys: Ints) -> Ints:
    """The positions of keys that are not negative, in key order. A narrow integer type lets NumPy sort by radix."""
    return np.argsort(keys.astype(np.min_scalar_type(keys.max(initial=0))), kind="stable")
