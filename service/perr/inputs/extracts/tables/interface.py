"""What an extract needs of a hospital's tables, wherever they are."""

from collections.abc import Sequence
from typing import Protocol

from perr.arrays import Ints
from perr.cohort.reading import FileReading
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.where.part_filter import PartFilter

MOST_COMMON_VALUES, SAMPLED_ROWS = 20_000, 50_000


class Collector(Protocol):
    selection: Selection
    filter: PartFilter

    def add(self, batch: Batch) -> None:
        """Keep the rows that pass `filter`, so that files and databases give the same ones."""


class Tables(Protocol):
    """A hospital's tables, in files or in a database."""

    readings: list[FileReading]

    def has(self, table: str) -> bool: ...

    def check(self, selection: Selection) -> None:
        """Refuse a name that is unknown, as far as that is quick to tell."""

    def read(self, collectors: Sequence[Collector]) -> None:
        """Give each collector its table, in one batch or more."""

    def common_values(self, selection: Selection, column: str) -> dict[str, int]:
        """The column's commonest values, each with how many patients have it, at least."""

    def patients_per_value(self, selection: Selection, column: str) -> Ints:
        """How many patients have each value, in the first `SAMPLED_ROWS` filled rows of a `where` that was read."""
