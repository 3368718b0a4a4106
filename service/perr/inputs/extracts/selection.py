"""What an extract asks of one table, and the batches of rows that it gets."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np
import pyarrow as pa

from perr.arrays import Flags, Ints
from perr.cohort.reading import FileReading
from perr.errors import InvalidInputError, printable
from perr.inputs.extracts.names import find_name, one_of, raise_together
from perr.inputs.extracts.where.spec import ColumnTest
from perr.inputs.problems import Column, Place, file_place


class Settings(NamedTuple):
    """What a part says of how its rows are used. The extract's fields have the same names."""

    span: bool = False
    join_within: float = 0
    from_first_row: bool = False
    merge_within: float | None = None
    within: float | None = None
    as_: Literal["flag", "count"] = "flag"

    @classmethod
    def of(cls, entry: object) -> Self:
        return cls(**{name: getattr(entry, name) for name in cls._fields if hasattr(entry, name)})


class Link(NamedTuple):
    column: str
    other: "Selection"  # Its `id` is the column that must hold the same value.


@dataclass(frozen=True, eq=False)
class Selection:
    part: str  # Its place in the extract, such as `events` or `treatment[1].linked`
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
    numbers: Mapping[str, str] = field(default_factory=dict)  # Columns such as amounts, by the extract's field
    any_of: Sequence[Mapping[str, ColumnTest]] = ()
    links: Sequence[Link] = ()  # A row needs any one of them.
    is_linked: bool = False  # Then `id` holds no patient's id, but the value that links.
    patient: str | None = None  # A linked table's column of patients' ids, if a row must be the same patient's
    maybe_patient: Sequence[str] = ()  # Else the names that such a column may have. It is read if it is there.
    settings: Settings = field(default_factory=Settings)

    def path(self, *steps: str) -> str:
        """Where a message should point."""
        return ".".join(["extract", self.part, *(map(printable, steps) if self.concepts is None else ())])

    @property
    def whose(self) -> str:
        """The column of patients' ids, or the one that stands for it."""
        return self.patient or self.id

    @property
    def ids_and_times(self) -> list[str]:
        return [self.id, self.whose, *self.times.values()]

    def patient_among(self, columns: Collection[str]) -> str | None:
        """The column that holds patients' ids, or seems to."""
        if self.patient or not self.is_linked:
            return self.whose
        return next((name for name in self.maybe_patient if name in columns), None)

    @property
    def tested(self) -> list[str]:
        """The columns of `where` and `any_of`."""
        return list(dict.fromkeys(name for where in (self.where, *self.any_of) for name in where))

    @property
    def deciding(self) -> list[str]:
        """The columns that decide whether a row counts, and whose it is."""
        return list(dict.fromkeys([self.id, *self.tested, *(link.column for link in self.links)]))

    @property
    def linked(self) -> list["Selection"]:
        """The tables that it is linked to, directly or not."""
        return [each for link in self.links for each in (link.other, *link.other.linked)]

    @property
    def columns(self) -> dict[str, str]:
        """Each column's name, with the field that names it."""
        fields = {link.column: "linked.on" for link in self.links} | dict.fromkeys(self.tested, "any_of")
        fields |= dict.fromkeys(self.where, "where") | dict.fromkeys(self.covariates, "covariates")
        fields |= {column: name for name, column in (*self.numbers.items(), *self.times.items())}
        return fields | {self.whose: "id"} | {self.id: "on" if self.is_linked else "id"}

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
        for name in self.maybe_patient:
            if len(found := find_name(name, headers)) == 1:
                positions[name] = found[0]
        return positions


class PartStarts:
    """The files of a table in parts, whose rows are numbered on from one to the next."""

    def __init__(self) -> None:
        self._rows_before: list[int] = []
        self._files: list[str] = []

    def add(self, rows_before: int, file: str) -> None:
        self._rows_before.append(rows_before)
        self._files.append(file)

    def place(self, row: int, header: str) -> Place:
        part = bisect_left(self._rows_before, row) - 1
        return file_place(self._files[part], row - self._rows_before[part], header)


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """Some rows of a table, with the cells that `Column` allows, by the names that the extract uses."""

    reading: FileReading
    headers: Mapping[str, str]
    cells: Mapping[str, pa.Array]
    rows: Ints | None  # Numbered as in the file. A database's rows have no numbers.
    parts: PartStarts | None = None

    def __len__(self) -> int:
        return len(next(iter(self.cells.values())))

    def place(self, name: str) -> Callable[[int], Place]:
        """It keeps none of the cells in memory."""
        table, rows = replace(self, cells={}, rows=None), self.rows
        return lambda k: table.place_of_row(None if rows is None else int(rows[k]), name)

    def place_of_row(self, row: int | None, name: str) -> Place:
        if self.parts is None or row is None:
            return file_place(self.reading.file, row, self.headers[name], self.reading.sheet)
        return self.parts.place(row, self.headers[name])

    def with_cells(self, cells: Mapping[str, pa.Array]) -> Self:
        """Of the columns that it has."""
        return replace(self, cells={name: cells[name] for name in self.cells})

    def column(self, name: str) -> Column:
        return Column(self.cells[name], self.place(name), typed=self.reading.kind not in ("csv", "xlsx"))

    def where(self, keep: Flags) -> Self:
        if keep.all():
            return self
        mask = pa.array(keep)
        cells = {name: values.filter(mask) for name, values in self.cells.items()}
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
