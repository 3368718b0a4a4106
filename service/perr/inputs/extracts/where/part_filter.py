"""Which rows of a table count for a part: those that pass its `where`, its `any_of` and its `linked`."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from perr.arrays import Flags
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.where.lost_zeros import LostZeros
from perr.inputs.extracts.where.row_filter import RowFilter
from perr.inputs.extracts.where.spec import Value
from perr.inputs.options import FileFormat
from perr.inputs.problems import ProblemCollector


class LinkTest(Protocol):
    def holds(self, batch: Batch, column: str, patient: str | None) -> Flags:
        """The rows that the linked table has a chosen row for."""

    def note_patients(self, chosen: Batch, column: str, patient: str) -> None:
        """Note whether any of these rows is linked only to other patients' rows."""


LinkTests = Mapping[Selection, LinkTest]  # By linked table


class UnmetValues(NamedTuple):
    field: str  # `where` or `any_of`
    columns: list[str]  # All that list them
    test: str
    values: list[Value]


class PartFilter:
    def __init__(self, selection: Selection, format: FileFormat, link_tests: LinkTests | None = None) -> None:
        self._selection, self._link_tests = selection, {} if link_tests is None else link_tests
        self._where = RowFilter(selection.where, format)
        self._alternatives = [RowFilter(where, format) for where in selection.any_of]
        self.steps = len(selection.where) + bool(selection.any_of) + bool(selection.links)
        self.passed = self.passed_but_for_links = 0
        # Rows that are left out, or kept, only because they spell a code otherwise
        self.nearly_chosen = self.nearly_left_out = 0
        self.lost_zeros = LostZeros(selection)
        self.partly_unwanted = 0  # Chosen rows in which a list holds a value of `not_in` beside others

    def steps_passed(self, batch: Batch, collector: ProblemCollector) -> np.ndarray:
        """For each row, how many steps it passes before it fails one: each column of `where`, `any_of`, `linked`."""
        count, by_alternative = self._steps_passed(batch, collector, loosely=False)
        chosen = count == self.steps
        self.passed += int(chosen.sum())
        self.passed_but_for_links += int((count >= self.steps - bool(self._selection.links)).sum())
        self._where.meet_chosen(batch, chosen)
        self.partly_unwanted += self._where.count_partly_unwanted(batch, chosen)
        for alternative, passing in zip(self._alternatives, by_alternative, strict=True):
            alternative.meet_chosen(batch, chosen & passing)
        if (patient := self._selection.patient_among(batch.cells)) is not None:
            for column, other in self._selection.links:
                self._link_tests[other].note_patients(batch.only(column, patient).where(chosen), column, patient)
        if self._selection.concepts is None:
            self._note_other_spellings(batch, chosen)
            self.lost_zeros.note(batch, chosen, self._would_choose)
        return count

    def passing(self, batch: Batch, collector: ProblemCollector) -> Flags:
        return np.asarray(self.steps_passed(batch, collector) == self.steps)

    def _steps_passed(
        self, batch: Batch, collector: ProblemCollector, *, loosely: bool
    ) -> tuple[np.ndarray, list[Flags]]:
        texts = [each.passing_texts(batch, loosely=loosely) for each in self._alternatives]

        def counting(rows: Flags) -> Flags:
            if texts:
                rows = rows & np.logical_or.reduce([np.logical_and.reduce(list(each.values())) for each in texts])
            return self._linked(batch, rows)

        count = self._where.columns_passed(
            batch, self._where.passing_texts(batch, loosely=loosely), counting, collector
        )
        passing = count == len(self._selection.where)
        by_alternative = [
            each.columns_passed(batch, own, lambda rows: self._linked(batch, rows & passing), collector) == len(own)
            for each, own in zip(self._alternatives, texts, strict=True)
        ]
        if by_alternative:
            passing &= np.logical_or.reduce(by_alternative)
            count += passing
        if self._selection.links:
            count += self._linked(batch, passing)
        return count, by_alternative

    def _linked(self, batch: Batch, rows: Flags) -> Flags:
        """Those of these rows that a linked table has a chosen row for."""
        if not self._selection.links:
            return rows
        found = np.zeros(len(batch), dtype=bool)
        for column, other in self._selection.links:
            patient = self._selection.whose if other.patient else None
            asked = batch.only(column, patient or column).where(rows)
            found[rows] |= self._link_tests[other].holds(asked, column, patient)
        return found

    def _would_choose(self, batch: Batch, *, loosely: bool = False) -> Flags:
        return np.asarray(self._steps_passed(batch, ProblemCollector(), loosely=loosely)[0] == self.steps)

    def _note_other_spellings(self, batch: Batch, chosen: Flags) -> None:
        if any(each.nearly_matched for each in (self._where, *self._alternatives)):
            loosely = self._would_choose(batch, loosely=True)
            self.nearly_chosen += int((loosely & ~chosen).sum())
            self.nearly_left_out += int((chosen & ~loosely).sum())

    def meet_unwanted(self, name: str, values: pa.Array) -> None:
        """Note values that the column holds in rows which this filter is not given."""
        for each in (self._where, *self._alternatives):
            each.meet_unwanted(name, values)

    def unmet(self) -> dict[tuple[str, str], list[Value]]:
        """By column and test, the listed values that chose no row, or left out none."""
        found = defaultdict(list)
        for each in (self._where, *self._alternatives):
            for name, test, value, met in each.listed_values():
                if not met:
                    found[name, test].append(value)
        return found

    def idle_values(self) -> list[UnmetValues]:
        """The listed values that did nothing. In `any_of`, it is enough that a value is met in one column."""
        found: dict[tuple[str, tuple[str, ...], str], list[Value]] = defaultdict(list)
        for name, test, value, met in self._where.listed_values():
            if not met:
                found["where", (name,), test].append(value)
        columns: dict[tuple[str, Value], dict[str, None]] = defaultdict(dict)
        all_met = set()
        for name, test, value, met in (listed for each in self._alternatives for listed in each.listed_values()):
            columns[test, value][name] = None
            if met:
                all_met.add((test, value))
        for (test, value), names in columns.items():
            if (test, value) not in all_met:
                found["any_of", tuple(names), test].append(value)
        return [UnmetValues(field, list(names), test, values) for (field, names, test), values in found.items()]
