"""What an extract asks of one table, and the batches of rows that it gets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import pyarrow as pa

from perr.arrays import Flags, Ints
from perr.cohort.reading import FileReading
from perr.errors import InvalidInputError, printable
from perr.inputs.extracts.names import find_name, one_of, raise_together
from perr.inputs.extracts.where.spec import ColumnTest
from perr.inputs.problems import Column, Place, file_place


@dataclass(frozen=True, eq=False)
class Selection:
    part: str  # Its place in the extract, such as `events`
    table: str
    id: str
    times: Mapping[str, str] = field(default_factory=dict)  # Columns, by the extract's field
    covariates: Sequence[str] = ()
    where: Mapping[str, ColumnTest] = field(default_factory=dict)
    optional: Sequence[str] = ()  # Columns that the table may lack
    # A database may leave out the rows that fail `where`, or even all but each patient's first and last.
    needs: Literal["all rows", "passing rows", "first and last"] = "passing rows"
    # With OMOP, the user gave concept ids and no names. Each id comes with those that it stands for.
    concepts: Mapping[int, Sequence[int]] | None = None

    def path(self, *steps: str) -> str:
        """Where a message should point."""
        return ".".join(["extract", self.part, *(map(printable, steps) if self.concepts is None else ())])

    @property
    def columns(self) -> dict[str, str]:
        """Each column's name, with the field that names it."""
        fields = dict.fromkeys(self.where, "where") | dict.fromkeys(self.covariates, "covariates")
        return fields | {column: name for name, column in self.times.items()} | {self.id: "id"}

    def find_columns(self, headers: Sequence[str], table: str) -> dict[str, int]:
        """The position of each column that the table has."""
        positions, errors = {}, []
        for name, role in self.columns.items():
            found = find_name(name, headers)
            if found or name not in self.optional:
                try:
                    positions[name] = one_of(
                        found, name, headers, path=self.path(role), thing="column", within=f" in {table}"
                    )
                except InvalidInputError as error:
                    errors.append(error)
        raise_together(errors)
        return positions


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """Some rows of a table, with the cells that `Column` allows, by the names that the extract uses."""

    reading: FileReading
    headers: Mapping[str, str]
    cells: Mapping[str, pa.Array]
    rows: Ints | None  # Numbered as in the file. A database's rows have no numbers.

    def __len__(self) -> int:
        return len(next(iter(self.cells.values())))

    def place(self, name: str) -> Callable[[int], Place]:
        """It keeps none of the cells in memory."""
        file, header, rows = self.reading.file, self.headers[name], self.rows
        return lambda k: file_place(file, None if rows is None else int(rows[k]), header)

    def column(self, name: str) -> Column:
        return Column(self.cells[name], self.place(name), typed=self.reading.kind not in ("csv", "xlsx"))

    def where(self, keep: Flags) -> Self:
        if keep.all():
            return self
        cells = {name: values.filter(keep) for name, values in self.cells.items()}
        return replace(self, cells=cells, rows=None if self.rows is None else self.rows[keep])

    def only(self, *names: str) -> Self:
        return replace(self, cells={name: self.cells[name] for name in names if name in self.cells})


def concatenated(batches: Sequence[Batch]) -> Batch:
    """Batches of one table. An empty one may not know its columns' types."""
    batches = [batch for batch in batches if len(batch)] or batches[:1]
    first = batches[0]
    cells = {name: pa.concat_arrays([batch.cells[name] for batch in batches]) for name in first.cells}
    rows = [batch.rows for batch in batches if batch.rows is not None]
    return replace(first, cells=cells, rows=np.concatenate(rows) if rows else None)
