"""The values of `on` in the chosen rows of a linked table, and whose they are."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Ints
from perr.errors import printable, refusal
from perr.inputs.extracts.names import find_name
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.where.part_filter import LinkTests, PartFilter
from perr.inputs.extracts.where.row_filter import as_texts
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.identifiers import LOOSENESS, as_whole_numbers, ignored_differences, loosened, read_labels
from perr.inputs.parsing.lists import SEPARATOR, by_cell, elements
from perr.inputs.problems import Column, ProblemCollector
from perr.limits import Limits

_MOST_SAMPLED = 200_000
_BETWEEN = pa.scalar(SEPARATOR, cells.TEXT)

# For each spelling: the values or the pairs of value and patient, with their rows if a cell holds several
Keys = list[tuple[pa.Array, Ints | None]]


class _KeySet:
    def __init__(self) -> None:
        self._arrays = [pa.array([], cells.TEXT)]

    def add(self, keys: Keys) -> None:
        self._arrays += [pc.unique(each).drop_null() for each, _ in keys]

    def exceeds(self, most: int) -> bool:
        return sum(map(len, self._arrays)) > most and len(self.all()) > most

    def all(self) -> pa.Array:
        if len(self._arrays) > 1:
            self._arrays = [pc.unique(pa.concat_arrays(self._arrays))]
        return self._arrays[0]

    def holds(self, keys: Keys, rows: int) -> Flags:
        found = np.zeros(rows, dtype=bool)
        for each, cell in keys if rows else ():
            is_held = cells.flags(pc.is_in(each, value_set=self.all()))
            found |= is_held if cell is None else by_cell(is_held, cell, rows)
        return found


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
        self._keys = _KeySet()
        self._unlinked = pa.array([], cells.TEXT)  # The first keys that were asked for in vain
        self._rows_without_id = 0
        # With no `id`, a column that seems to hold the patients shows whether the link crosses between them.
        self._seeming_id: str | None = None
        self._owned, self._ownerless = _KeySet(), _KeySet()
        self._links_own = self._links_others = False

    def add(self, batch: Batch) -> None:
        selection, on = self.selection, self.selection.id
        patient = selection.patient_among(batch.cells)
        chosen = batch.only(on, patient or on).where(self.filter.passing(batch, self._collector))
        self._keys.add(self._keys_of(chosen, on, selection.patient))
        if selection.patient:
            self._rows_without_id += int((cells.present(chosen.cells[on]) & ~_has(chosen, selection.patient)).sum())
        elif patient and patient != on:
            self._seeming_id = patient
            self._owned.add(self._keys_of(chosen, on, patient))
            self._ownerless.add(self._keys_of(chosen.where(~_has(chosen, patient)), on, None))
        if any(each.exceeds(self._limits.max_events) for each in (self._keys, self._owned)):
            detail = f"chooses more than the {self._limits.max_events:,} rows allowed (PERR_MAX_EVENTS); narrow it"
            raise refusal(selection.path(), detail)

    def holds(self, batch: Batch, column: str, patient: str | None) -> Flags:
        keys = self._keys_of(batch, column, patient if self.selection.patient else None)
        found = self._keys.holds(keys, len(batch))
        if (room := _MOST_SAMPLED - len(self._unlinked)) > 0:
            each, cell = keys[-1]
            in_vain = each.filter(~found if cell is None else ~found[cell])
            self._unlinked = pa.concat_arrays([self._unlinked, in_vain.drop_null()[:room]])
        return found

    def note_patients(self, chosen: Batch, column: str, patient: str) -> None:
        if self._seeming_id is None or (self._links_own and self._links_others):
            return
        chosen = chosen.where(_has(chosen, patient))
        is_own = self._owned.holds(self._keys_of(chosen, column, patient), len(chosen))
        values, count = self._keys_of(chosen.where(~is_own), column, None), int((~is_own).sum())
        self._links_own |= bool(is_own.any())
        self._links_others |= bool((self._keys.holds(values, count) & ~self._ownerless.holds(values, count)).any())

    def warn(self) -> None:
        selection = self.selection
        for option, words in LOOSENESS.items() if len(self._unlinked) else ():
            known, asked = (self._loosened(keys, [option]) for keys in (self._keys.all(), self._unlinked))
            if pc.any(pc.is_in(known, value_set=asked)).as_py():
                self._collector.warn(
                    "ids_nearly_match",
                    f"Some rows were left out whose value differs from one of `{selection.path('on')}`"
                    f"{' or `id`' * bool(selection.patient)} only in {words}. To link them, set the format option "
                    f"`{option}` to `ignore`.",
                )
        if self._rows_without_id:
            message = f"Some chosen rows of `{selection.path()}` have no patient's id, and link nothing."
            self._collector.warn("unknown_patients_ignored", message, self._rows_without_id)
        # A bare `id` that never agrees with the patient's is the table's own row number.
        if self._seeming_id and self._links_others and (self._links_own or not find_name(self._seeming_id, ["id"])):
            name = printable(self._seeming_id)
            outer = ", and give each link around it its `id` too" * (selection.part.count(".linked") > 1)
            self._collector.warn(
                "link_crosses_patients",
                f"Some rows count only because `{selection.path()}` has their value of `on` in a row with another "
                f"`{name}`, as when visits are numbered anew for each patient. If that column holds patients' ids "
                f"and only a patient's own rows should count, set `{selection.path('id')}` to `{name}`{outer}. "
                "Change nothing if patients are meant to share the value, as in a household, or if the column "
                "holds something else, such as the row's own number.",
            )

    def _keys_of(self, batch: Batch, column: str, patient: str | None) -> Keys:
        values = [elements(each) for each in self._spellings(batch.column(column), self._markers, self._collector)]
        if patient is None:
            return values
        complaints = self._collector if self.selection.patient else ProblemCollector()
        return [
            (_paired(each, ids if cell is None else ids.take(cell)), cell)
            for each, cell in values
            for ids in self._spellings(batch.column(patient), [], complaints)
        ]

    def _loosened(self, keys: pa.Array, options: Sequence[str]) -> pa.Array:
        if self.selection.patient is None:
            return loosened(keys, options)
        pairs = pc.split_pattern(keys, SEPARATOR, max_splits=1)
        return _paired(*(loosened(pc.list_element(pairs, k), options) for k in (0, 1)))

    def _spellings(self, column: Column, markers: Sequence[str], collector: ProblemCollector) -> list[pa.Array]:
        """As written and, where that differs, as whole numbers: pandas writes 7.0 in a column that has gaps."""
        is_date = pa.types.is_date(column.values.type)
        labels = as_texts(column.values) if is_date else read_labels(column, collector)
        labels = cells.without(labels, cells.among(labels, markers)) if markers else labels
        whole = labels if column.typed else as_whole_numbers(labels)
        return [loosened(each, self._ignored) for each in ([labels] if whole is labels else [labels, whole])]


def _has(batch: Batch, column: str) -> Flags:
    return cells.present(batch.cells[column])


def _paired(values: pa.Array, ids: pa.Array) -> pa.Array:
    """Empty where either is."""
    return pc.binary_join_element_wise(values.cast(cells.TEXT), ids.cast(cells.TEXT), _BETWEEN)
