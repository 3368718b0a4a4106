"""Cells that hold several values, as a path into JSON may. They are text, with `SEPARATOR` between the values."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Ints
from perr.inputs.parsing import cells

SEPARATOR = "\uffff"  # Unicode keeps it out of all text.


def has_several(values: pa.Array) -> Flags:
    if not cells.is_text(values) or cells.is_ascii(values):
        return np.zeros(len(values), dtype=bool)
    return cells.flags(pc.match_substring(values, SEPARATOR))


def elements(values: pa.Array) -> tuple[pa.Array, Ints | None]:
    """Each value by itself, with the position of its cell. That is None if no cell has several."""
    if not has_several(values).any():
        return values, None
    lists = pc.split_pattern(values.fill_null(""), SEPARATOR)
    return cells.trimmed(lists.flatten()), np.asarray(pc.list_parent_indices(lists))


def any_element(values: pa.Array, test: Callable[[pa.Array], Flags]) -> Flags:
    """The cells of which any value passes."""
    each, cell = elements(values)
    return test(each) if cell is None else by_cell(test(each), cell, len(values))


def by_cell(passes: Flags, cell: Ints, count: int) -> Flags:
    return np.bincount(cell[passes], minlength=count) > 0
