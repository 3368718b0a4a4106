"""Spells of observation: joining those that touch, and choosing the one that is analysed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from perr.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class Spells:
    """With dates, both the start day and the end day are observed. An open end is infinite."""

    person: Ints
    start: Floats
    end: Floats

    def where(self, keep: Flags | Ints) -> Self:
        return type(self)(self.person[keep], self.start[keep], self.end[keep])

    def holds(self, times: Floats) -> Flags:
        """Whether each spell holds its person's time."""
        return (self.start <= times[self.person]) & (times[self.person] <= self.end)


def pooled(parts: Sequence[Spells]) -> Spells:
    return Spells(*(np.concatenate([getattr(each, name) for each in parts]) for name in ("person", "start", "end")))


def join_spells(spells: Spells, within: float) -> Spells:
    """Joins a person's spells where one starts at most `within` after another ends. Dates that touch are 1 apart."""
    if not len(spells.person):
        return spells
    spells = spells.where(np.lexsort((spells.start, spells.person)))
    first = runs_of(spells, within)
    return Spells(spells.person[first], spells.start[first], np.maximum.reduceat(spells.end, first))


def runs_of(spells: Spells, within: float) -> Ints:
    """The first of each run of spells that `join_spells` would join. They must be in order of person and start."""
    # The latest end so far for each person. Ranks keep that exact, whatever the size of the times.
    ends, rank = np.unique(spells.end, return_inverse=True)
    offset = spells.person.astype(np.int64) * len(ends)
    reach = ends[np.maximum.accumulate(offset + rank) - offset]
    is_new = np.ones(len(reach), dtype=bool)
    is_new[1:] = (spells.person[1:] != spells.person[:-1]) | (spells.start[1:] > reach[:-1] + within)
    return np.flatnonzero(is_new)


def choose_spells(spells: Spells, first_treatment: Floats) -> Spells:
    """For each person in turn: the one that holds their first treatment, else the longest, else the earliest."""
    ranked = np.lexsort((spells.start, spells.start - spells.end, ~spells.holds(first_treatment), spells.person))
    return spells.where(ranked[np.unique(spells.person[ranked], return_index=True)[1]])
