"""Rows of text, as in CSV files and sheets: where the header is, and what is not data."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from perr.errors import MAX_LISTED_PROBLEMS, InvalidInputError
from perr.inputs.parsing.layout import Layout
from perr.inputs.problems import Place
from perr.inputs.table import MAX_COLUMNS, TableBuilder, packed_texts

HEADER_SEARCH_ROWS = 100
_CELLS_PER_BATCH = 100_000
# What SQL Server's tools and psql print below a result.
_FOOTER = re.compile(r"\(\d+ rows?(\(s\))?( affected)?\)|Completion time: \S+")

TextRow = tuple[int, Sequence[str]]  # Its number in the file, and its cells


class Header(NamedTuple):
    complete: bool  # It names every required field.
    known: int
    row: int
    cells: list[str]


def find_header(rows: Iterable[TextRow], layout: Layout) -> Header | None:
    """The first row that names every required field, else the one that names most. Titles may precede it."""
    best = None
    for number, row in islice(rows, HEADER_SEARCH_ROWS):
        headers = [cell.strip() for cell in row[: MAX_COLUMNS + 1]]
        header = Header(*layout.fit(headers), number, headers)
        if header.complete:
            return header
        if header.known > (best.known if best else 0):
            best = header
    return best


def no_header(builder: TableBuilder) -> InvalidInputError:
    layout = builder.layout
    if not layout.required:
        return builder.place().refusal(f"has no row of headers in its first {HEADER_SEARCH_ROWS} rows")
    names = " and ".join(f"`{layout.given.get(name, name)}`" for name in layout.required)
    detail = f"has no header row with the columns {names} in its first {HEADER_SEARCH_ROWS} rows"
    if layout.mappable:
        detail += f"; add one, or name the headers in the format option `columns.{layout.table}`"
    return builder.place().refusal(detail)


def is_rule(row: Sequence[str]) -> bool:
    """Whether this is the line of dashes that database tools draw under a header."""
    return "--" in row[0] and not "".join(row).strip("-+ ")


class RowCollector:
    """Hands the rows below the header to the builder, a batch at a time."""

    def __init__(self, builder: TableBuilder) -> None:
        self.builder = builder
        self.width = len(builder.columns)
        self.short_rows = 0
        self.first_short: Place | None = None
        self._long_rows: list[int] = []
        self._batch: list[TextRow] = []

    def add(self, number: int, row: Sequence[str]) -> None:
        first = row[0].strip() if row else ""
        if (not first or _FOOTER.fullmatch(first)) and not any(map(str.strip, row[1:])):
            return
        if is_rule(row):
            return
        if len(row) < self.width:
            self.short_rows += 1
            self.first_short = self.first_short or self.builder.place(number)
            row = [*row, *[""] * (self.width - len(row))]
        elif any(map(str.strip, row[self.width :])):
            self._long_rows.append(number)
            if len(self._long_rows) == MAX_LISTED_PROBLEMS:
                self.finish()
        self._batch.append((number, row[: self.width]))
        if len(self._batch) * self.width >= _CELLS_PER_BATCH:
            self.flush()

    def flush(self) -> None:
        if self._batch:
            numbers, rows = zip(*self._batch, strict=True)
            self._batch = []
            columns = [packed_texts([row[k] for row in rows]) for k in self.builder.wanted]
            self.builder.add(columns, np.array(numbers))

    def finish(self) -> None:
        self.flush()
        if self._long_rows:
            detail = (
                f"has more cells than the header's {self.width}; "
                "a value that holds the delimiter, such as a decimal comma, must be in quotes"
            )
            raise InvalidInputError([self.builder.place(row).problem(detail) for row in self._long_rows])
