"""Columns that know where their cells came from, and the problems and warnings found in them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from perr.arrays import Flags, Ints
from perr.errors import MAX_LISTED_PROBLEMS, InvalidInputError, Problem
from perr.result import Notice


class Place(NamedTuple):
    where: str
    file: str | None = None
    row: int | None = None
    column: str | None = None
    sheet: str | None = None

    def problem(self, detail: str) -> Problem:
        return Problem(detail=detail, **self._asdict())

    def refusal(self, detail: str) -> InvalidInputError:
        return InvalidInputError([self.problem(detail)])


def file_place(file: str, row: int | None = None, column: str | None = None, sheet: str | None = None) -> Place:
    parts = [file, sheet and f"sheet {sheet}"]
    parts += [None if row is None else f"row {row}", None if column is None else f"column {column}"]
    return Place(", ".join(part for part in parts if part), file, row, column, sheet)


def check_count(place: Place, count: int, limit: int, things: str) -> None:
    if count > limit:
        raise place.refusal(f"has more than the {limit:,} {things} allowed (PERR_MAX_{things.upper()})")


@dataclass(eq=False, repr=False)
class Column:
    """Cells of type large_string (trimmed, never empty), float64, int64, date32 or bool."""

    values: pa.Array
    place: Callable[[int], Place]
    typed: bool  # The source tells text from numbers and missing values, as CSV cannot.
    refused: Flags = field(init=False)  # A cell gets one complaint: its first.

    def __post_init__(self) -> None:
        self.refused = np.zeros(len(self.values), dtype=bool)

    def where(self, keep: Flags) -> "Column":
        return self.take(np.flatnonzero(keep))

    def take(self, positions: Ints) -> "Column":
        place = self.place
        return Column(self.values.take(positions), lambda k: place(int(positions[k])), self.typed)

    def copy(self) -> "Column":
        """With no cell refused yet."""
        return Column(self.values, self.place, self.typed)

    def release(self) -> None:
        """Free the cells, once they are read. It can still name their places."""
        self.values = pa.nulls(0)

    def first_place(self, cells: Flags) -> str:
        return self.place(int(np.argmax(cells))).where


class ProblemCollector:
    """Counts every problem, but spells out only as many as can be listed."""

    def __init__(self) -> None:
        self.warnings: list[Notice] = []
        self._causes: list[list[Problem]] = []
        self._seen: set[tuple[tuple[str, str], ...]] = set()
        self._total = 0

    def warn(self, code: str, message: str, count: int | None = None) -> None:
        self.warnings.append(Notice(code=code, message=message, count=count))

    def extend(self, problems: list[Problem], total: int | None = None) -> None:
        """A column that has two roles, as entry and exit, is blamed once."""
        key = tuple((each.where, each.detail) for each in problems)
        if key and key in self._seen:
            return
        self._seen.add(key)
        self._causes.append(problems)
        self._total += len(problems) if total is None else total

    def add(self, column: Column, cells: Flags, detail: str | Callable[[int], str]) -> None:
        if not cells.any():
            return
        positions = np.flatnonzero(cells & ~column.refused)
        column.refused |= cells
        listed = [
            column.place(position).problem(detail if isinstance(detail, str) else detail(position))
            for position in positions[:MAX_LISTED_PROBLEMS].tolist()
        ]
        self.extend(listed, len(positions))

    def raise_problems(self) -> None:
        if not self._total:
            return
        # Take from each cause in turn, so that a common one does not hide a rare one.
        numbered = [[(cause, problem) for problem in found] for cause, found in enumerate(self._causes)]
        in_turn = [item for turn in zip_longest(*numbered) for item in turn if item]
        listed = sorted(in_turn[:MAX_LISTED_PROBLEMS], key=lambda item: item[0])
        raise InvalidInputError([problem for _, problem in listed], self._total)
