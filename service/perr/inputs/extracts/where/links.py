"""The values of `on` in the chosen rows of a linked table."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags
from perr.errors import refusal
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.where.part_filter import LinkTests, PartFilter
from perr.inputs.extracts.where.row_filter import as_texts
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.identifiers import LOOSENESS, as_whole_numbers, ignored_differences, loosened, read_labels
from perr.inputs.parsing.lists import any_element, elements
from perr.inputs.problems import Column, ProblemCollector
from perr.limits import Limits

_MOST_SAMPLED = 200_000


class LinkedRows:
    """Collects a linked table. Its values are compared as ids are, and an empty one links nothing."""

    def __init__(
        self, selection: Selection, format: FileFormat, limits: Limits, collector: ProblemCollector, links: LinkTests
    ) -> None:
        self.selection = selection
        self.filter = PartFilter(selection, format, links)
        self._limits, self._collector = limits, collector
        self._markers = [*cells.MISSING_IN_TEXT, *(format.missing or ())]
        self._ignored = ignored_differences(format)
        self._values = [pa.array([], cells.TEXT)]
        self._unlinked = pa.array([], cells.TEXT)  # The first values that were asked for in vain

    def add(self, batch: Batch) -> None:
        name = self.selection.id
        column = batch.only(name).where(self.filter.passing(batch, self._collector)).column(name)
        self._values += [pc.unique(elements(spelling)[0]).drop_null() for spelling in self._spellings(column)]
        if sum(map(len, self._values)) > self._limits.max_events and len(self._all()) > self._limits.max_events:
            detail = f"chooses more than the {self._limits.max_events:,} rows allowed (PERR_MAX_EVENTS); narrow it"
            raise refusal(self.selection.path(), detail)

    def holds(self, column: Column) -> Flags:
        def is_linked(labels: pa.Array) -> Flags:
            return cells.flags(pc.is_in(labels, value_set=self._all()))

        spellings = self._spellings(column)
        found: Flags = np.logical_or.reduce([any_element(each, is_linked) for each in spellings])
        if (room := _MOST_SAMPLED - len(self._unlinked)) > 0:
            self._unlinked = pa.concat_arrays([self._unlinked, spellings[-1].filter(~found).drop_null()[:room]])
        return found

    def warn_of_near_misses(self) -> None:
        for option, words in LOOSENESS.items() if len(self._unlinked) else ():
            if pc.any(pc.is_in(loosened(self._all(), [option]), value_set=loosened(self._unlinked, [option]))).as_py():
                self._collector.warn(
                    "ids_nearly_match",
                    f"Some rows were left out whose value differs from one of `{self.selection.path('on')}` only in "
                    f"{words}. To link them, set the format option `{option}` to `ignore`.",
                )

    def _all(self) -> pa.Array:
        if len(self._values) > 1:
            self._values = [pc.unique(pa.concat_arrays(self._values))]
        return self._values[0]

    def _spellings(self, column: Column) -> list[pa.Array]:
        """As written and, where that differs, as whole numbers: pandas writes 7.0 in a column that has gaps."""
        is_date = pa.types.is_date(column.values.type)
        labels = as_texts(column.values) if is_date else read_labels(column, self._collector)
        labels = cells.without(labels, cells.among(labels, self._markers))
        whole = labels if column.typed else as_whole_numbers(labels)
        return [loosened(each, self._ignored) for each in ([labels] if whole is labels else [labels, whole])]
