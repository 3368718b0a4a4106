"""Uniform draws without replacement from the controls who are eligible at a given point.

A control is eligible over a range of points. A segment tree files each range under O(log n) nodes, so the
controls eligible at a point are those filed on the path from its leaf to the root, each exactly once.
A control who is already taken is struck from a node when next drawn there, and the draw is repeated. Every
draw thus takes or strikes an entry, which bounds the work at O(n log² n) however scarce controls are.
"""

import numpy as np
from numpy.typing import NDArray

from perr.arrays import Flags, Ints
from perr.method.compiled import kernel
from perr.ragged import offsets_of

Entries = NDArray[np.uint32]  # Small, since a draw waits on fetching them from memory


class ControlPool:
    def __init__(self, first_point: Ints, end_point: Ints, points: int) -> None:
        """Control c is eligible at points first_point[c] <= point < end_point[c]."""
        self._points = points
        self._sizes = np.zeros(2 * points, dtype=np.int64)
        _file_ranges(first_point, end_point, points, self._sizes, self._sizes, np.empty(0, dtype=np.uint32))
        self._starts = offsets_of(self._sizes)
        self._entries = np.empty(self._starts[-1], dtype=np.uint32)
        self._sizes[:] = 0
        _file_ranges(first_point, end_point, points, self._sizes, self._starts, self._entries)
        self._taken = np.zeros(len(first_point), dtype=np.bool_)

    def draw(self, points: Ints, random: np.random.Generator) -> Ints:
        """One control for each point in turn, or -1 where none is left."""
        drawn = np.full(len(points), -1)
        _draw(points + self._points, self._starts, self._sizes, self._entries, self._taken, random, drawn)
        return drawn


@kernel
def _file_ranges(first: Ints, end: Ints, points: int, sizes: Ints, starts: Ints, entries: Entries) -> None:
    """Count each node's controls and, once `entries` has room, list them."""
    for control in range(len(first)):
        left, right = first[control] + points, end[control] + points
        while left < right:
            if left % 2:
                if len(entries):
                    entries[starts[left] + sizes[left]] = control
                sizes[left] += 1
                left += 1
            if right % 2:
                right -= 1
                if len(entries):
                    entries[starts[right] + sizes[right]] = control
                sizes[right] += 1
            left, right = left // 2, right // 2


@kernel
def _draw(
    leaves: Ints,
    starts: Ints,
    sizes: Ints,
    entries: Entries,
    taken: Flags,
    random: np.random.Generator,
    drawn: Ints,
) -> None:
    for turn in range(len(leaves)):
        candidates, node = 0, leaves[turn]
        while node:
            candidates += sizes[node]
            node //= 2
        while candidates:
            pick, node = int(random.random() * candidates), leaves[turn]
            while pick >= sizes[node]:
                pick -= sizes[node]
                node //= 2
            control = entries[starts[node] + pick]
            sizes[node] -= 1
            entries[starts[node] + pick] = entries[starts[node] + sizes[node]]
            candidates -= 1
            if not taken[control]:
                taken[control] = True
                drawn[turn] = control
                break
