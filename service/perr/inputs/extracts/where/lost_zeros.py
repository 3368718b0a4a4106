"""Rows that a prefix such as `045*` misses because their code has lost its leading zeros, as `450` has."""

import re
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.where.patterns import CodeList, LooseCodes, bare_codes, start_with
from perr.inputs.extracts.where.row_filter import folded
from perr.inputs.extracts.where.spec import ColumnTest, as_list
from perr.inputs.parsing import cells


class LostZeros:
    """Only codes of one width can show it. In ICD-9, whose widths vary, `412` is not `0412`."""

    def __init__(self, selection: Selection) -> None:
        prefixes = defaultdict(list)
        for name, test in (item for where in (selection.where, *selection.any_of) for item in where.items()):
            for prefix in _prefixes(test):
                if match := re.fullmatch(r"(0+)([1-9]\d*)", prefix):
                    prefixes[name, match[1]].append(match[2])
        self._rests = {key: pa.array(rests, cells.TEXT) for key, rests in prefixes.items()}  # By column and zeros
        self._chosen_widths: dict[str, set[int]] = defaultdict(set)
        self._missed_widths: dict[str, set[int]] = defaultdict(set)

    @property
    def columns(self) -> list[str]:
        """Those with a code that would be chosen, if it had the width of all the chosen ones that start with 0."""
        return [name for name, own in self._chosen_widths.items() if len(own) == 1 and own <= self._missed_widths[name]]

    def note(self, batch: Batch, chosen: Flags, choose: Callable[[Batch], Flags]) -> None:
        for (name, zeros), rests in self._rests.items():
            if not cells.is_text(batch.cells[name]):
                continue
            texts, position = cells.distinct(batch.cells[name])
            taken = texts.take(np.unique(position[chosen]))
            self._chosen_widths[name] |= _widths(taken.filter(cells.matching(taken, r"^0\d")))
            is_short = cells.matching(texts, r"^\d+(\.\d+)?$") & start_with(bare_codes(texts), rests)
            if (rows := is_short[position] & ~chosen).any():
                short = batch.where(rows)
                restored = pc.utf8_replace_slice(short.cells[name], 0, 0, zeros)
                passing = choose(short.with_cells({**short.cells, name: restored}))
                self._missed_widths[name] |= _widths(pc.unique(restored.filter(passing)))


def _prefixes(test: ColumnTest) -> list[str]:
    codes, starts = as_list(test.codes or []), as_list(test.starts_with or [])
    return (CodeList(codes, folded([code.strip() for code in codes])).prefixes if codes else []) + (
        LooseCodes(prefixes=folded(starts)).prefixes if starts else []
    )


def _widths(codes: pa.Array) -> set[int]:
    """Up to any dot."""
    return set(pc.unique(pc.utf8_length(pc.replace_substring_regex(codes, r"\..*", ""))).to_pylist())
