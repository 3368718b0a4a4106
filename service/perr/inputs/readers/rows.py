"""Rows of text, as in CSV files and sheets: where the header is, and what is not data."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from perr.errors import MAX_LISTED_PROBLEMS, InvalidInputError
from perr.inputs.parsing.cells import MISSING_IN_NUMBERS
from perr.inputs.parsing.layout import Layout
from perr.inputs.problems import Place
from perr.inputs.table import MAX_COLUMNS, TableBuilder, packed_texts

HEADER_SEARCH_ROWS = 100
_CELLS_PER_BATCH = 100_000
_MOST_TITLES, _ROWS_COMPARED = 10, 20
_TITLE = re.compile(r": |\b(19|20)\d\d\b")
# What SQL Server's tools and psql print below a result.
_FOOTER = re.compile(r"\(\d+ rows?(\(s\))?( affected)?\)|Completion time: \S+")

TextRow = tuple[int, Sequence[str]]  # Its number in the file, and its cells


class Header(NamedTuple):
    complete: bool  # It names every required field.
    known: int
    row: int
    cells: list[str]
    splits_rows: bool = True  # Most rows below it have several cells, as they would not under a wrong delimiter.


def find_header(rows: Iterable[TextRow], layout: Layout) -> Header | None:
    """The first row that names every required field, else the one that names most. Titles may precede it."""
    best, below = None, list[Header]()
    for number, row in islice(rows, HEADER_SEARCH_ROWS):
        headers = [cell.strip() for cell in row[: MAX_COLUMNS + 1]]
        header = Header(*layout.fit(headers), number, headers)
        if header.complete:
            return header
        if header.known > (best.known if best else 0):
            best, below = header, []
        elif any(headers):
            below.append(header)
    if best and not layout.required:
        best, below = _below_titles(best, below)
    return best and best._replace(splits_rows=2 * sum(len(each.cells) > 1 for each in below) >= len(below))


def _below_titles(first: Header, below: list[Header]) -> tuple[Header, list[Header]]:
    """With no names to go by, a header is the last row of words above rows that each hold a number or a date."""
    for k, row in enumerate(below[:_MOST_TITLES]):
        if _has_figure(row.cells):
            break
        data = below[k + 1 : k + 1 + _ROWS_COMPARED]
        width = sum(map(bool, row.cells))
        is_above_data = bool(data) and all(_has_figure(each.cells) and not any(each.cells[width:]) for each in data)
        # It could still be a record with empty cells, unless the first row reads as a title or its own id has no digit.
        lacks_an_id = not re.search(r"\d", row.cells[0]) and all(re.search(r"\d", each.cells[0]) for each in data)
        if width > 1 and is_above_data and (lacks_an_id or any(map(_TITLE.search, first.cells))):
            return row, below[k + 1 :]
    return first, below


def _has_figure(row: Sequence[str]) -> bool:
    return any(cell in MISSING_IN_NUMBERS or re.match(r"[-+]?\.?\d", cell) for cell in row)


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
