"""A first reading of the patients' rows, to tell what shape a table has."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from perr.arrays import Floats, Ints
from perr.inputs.columns import CohortColumns
from perr.inputs.observation import read_observation
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.identifiers import as_whole_numbers, read_labels, refuse_totals
from perr.inputs.parsing.times import Times, read_times
from perr.inputs.problems import Column, ProblemCollector


@dataclass(frozen=True, eq=False, repr=False)
class Rows:
    ids: pa.Array  # Each patient's, in order of appearance
    person: Ints  # Each row's position in `ids`
    entry: Floats
    exit: Floats
    treatment_start: Floats
    times: Times  # Its values are those of the other columns that were asked for.
    found: ProblemCollector  # What is wrong so far. Validation gives the warnings, on the rows that are kept.

    @property
    def step(self) -> float:
        """From the end of one spell to the start of one that touches it."""
        return 1.0 if self.times.kind == "date" else 0.0

    def least(self, values: Floats, person: Ints | None = None) -> Floats:
        """For each patient; NaN for one with no value."""
        least = np.full(len(self.ids), np.nan)
        np.fmin.at(least, self.person if person is None else person, values)
        return least

    def greatest(self, values: Floats, person: Ints | None = None) -> Floats:
        return -self.least(-values, person)


def read_rows(columns: CohortColumns, others: list[Column], format: FileFormat) -> Rows:
    found = ProblemCollector()
    id_column = columns.id.copy()
    labels = read_labels(id_column, found)
    found.add(id_column, ~cells.present(labels), "is missing; every row needs its patient's id")
    refuse_totals(id_column, labels, found)
    ids, person = cells.distinct(labels if id_column.typed else as_whole_numbers(labels))
    own = replace(columns, entry=columns.entry.copy(), exit=columns.exit.copy())
    time_columns = [own.entry, own.exit, *(column.copy() for column in (columns.treatment_start, *others))]
    times = read_times(time_columns, [], format, found)
    entry, exit = read_observation(own, times, format, found)
    rest = replace(times, values=times.values[3:])
    return Rows(ids, person.astype(np.int64), entry, exit, times.values[2], rest, found)
