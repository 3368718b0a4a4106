"""An extract's `where`, applied to batches of rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Floats
from perr.cohort.reading import FileReading
from perr.inputs.extracts.selection import Batch
from perr.inputs.extracts.time_cells import with_plain_numbers
from perr.inputs.extracts.where.clocks import ISO_DATE, dates_of
from perr.inputs.extracts.where.patterns import CodeList, LooseCodes, Prefixes, Substrings
from perr.inputs.extracts.where.spec import ColumnTest, Value, as_list, time_of
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import ORDERS, depends_on_order, parse_dates, without_clock
from perr.inputs.parsing.lists import by_cell, elements, has_several
from perr.inputs.parsing.time_zones import in_time_zone
from perr.inputs.parsing.times import missing_markers, numbers_as_days
from perr.inputs.problems import Column, ProblemCollector

_LEADING_ZERO = r"^[+-]?0\d"  # The code 0389 is not the number 389.


def as_texts(values: pa.Array) -> pa.Array:
    if pa.types.is_floating(values.type):
        return pa.array([None if n is None else cells.number_text(n) for n in values.to_pylist()], cells.TEXT)
    return values.cast(cells.TEXT)


def folded(texts: pa.Array | Sequence[str]) -> pa.Array:
    texts = texts if isinstance(texts, pa.Array) else pa.array(texts, cells.TEXT)
    return pc.utf8_lower(cells.normalised(texts, "NFC"))


def spelled(value: Value) -> str:
    """As a cell would hold it."""
    if isinstance(value, bool | int):
        return str(value).lower()
    return cells.number_text(value) if isinstance(value, float) else (value or "").strip()


class _Listed:
    """The values of `in` or `not_in`, and which of them have been met."""

    def __init__(self, values: Sequence[Value], format: FileFormat) -> None:
        self._format = format
        self.values = [value for value in values if value is not None]
        self._with_empty = len(self.values) < len(values)
        self._texts = folded([spelled(value) for value in self.values])
        self._numbers = np.array([np.nan if isinstance(value, str) else value for value in self.values], np.float64)
        self._numbers[np.abs(self._numbers) >= cells.LARGEST_EXACT_WHOLE] = np.nan  # Their digits are compared.
        self._lists_dates = cells.matching(self._texts, ISO_DATE).any()
        self.met = np.zeros(len(self.values), dtype=bool)
        self.loose = LooseCodes(
            self._texts.filter(np.array([not isinstance(each, float) for each in self.values], bool))
        )

    def holds(self, texts: pa.Array, empty: Flags) -> Flags:
        found = cells.flags(pc.is_in(texts, value_set=self._texts)) | np.isin(self._numbers_in(texts), self._numbers)
        if self._lists_dates:
            found |= cells.flags(pc.is_in(dates_of(texts, self._format), value_set=self._texts))
        return found | empty if self._with_empty else found

    def meet(self, texts: pa.Array) -> None:
        if not self.met.all():
            self.met |= cells.flags(pc.is_in(self._texts, value_set=texts))
            self.met |= np.isin(self._numbers, self._numbers_in(texts))
            if self._lists_dates:
                self.met |= cells.flags(pc.is_in(self._texts, value_set=dates_of(texts, self._format)))

    def _numbers_in(self, texts: pa.Array) -> Floats:
        if np.isnan(self._numbers).all():
            return np.full(len(texts), np.nan)
        return cells.parse_numbers(cells.without(texts, cells.matching(texts, _LEADING_ZERO)))


class _TextTests:
    def __init__(self, test: ColumnTest, format: FileFormat) -> None:
        self.wanted = None if test.in_ is None else _Listed(test.in_, format)
        self.unwanted = None if test.not_in is None else _Listed(test.not_in, format)
        self._markers = cells.MISSING_IN_TEXT if format.missing is None else format.missing
        self._patterns = {
            name: kind(as_list(given), folded([text.strip() if name == "codes" else text for text in as_list(given)]))
            for name, kind in (("codes", CodeList), ("starts_with", Prefixes), ("contains", Substrings))
            if (given := getattr(test, name)) is not None
        }
        self.choosing = ({"in": self.wanted} if self.wanted else {}) | self._patterns
        self.nearly_matched = False  # Whether a cell of the last batch passes or fails only by its spelling

    def passing(self, values: pa.Array, *, loosely: bool = False) -> Flags:
        """`loosely` is blind to the punctuation and the leading zeros of codes."""
        if not (self.choosing or self.unwanted):
            return np.ones(len(values), dtype=bool)
        distinct, position = cells.distinct(values)
        written, cell = elements(as_texts(distinct))
        texts, empty = folded(written), ~cells.present(written) | cells.among(written, self._markers)
        passes, passes_loosely = np.ones((2, len(texts)), dtype=bool)
        for test in self.choosing.values():
            holds = test.holds(texts, empty)
            passes &= holds
            passes_loosely &= holds | test.loose.holds(texts, empty)
        if self.unwanted:
            self.unwanted.meet(texts)
            holds = self.unwanted.holds(texts, empty)
            passes &= ~holds
            passes_loosely &= ~holds & ~self.unwanted.loose.holds(texts, empty)
        if cell is not None:
            passes, passes_loosely = (by_cell(each, cell, len(distinct)) for each in (passes, passes_loosely))
        self.nearly_matched = bool((passes != passes_loosely).any())
        return np.asarray((passes_loosely if loosely else passes)[position])


class _RangeTest:
    def __init__(self, test: ColumnTest, format: FileFormat) -> None:
        self._low, self._high, self._format = time_of(test.min), time_of(test.max), format
        self._of_dates = isinstance(test.min, str) or isinstance(test.max, str)
        self._orders = [format.date_order] if format.date_order else list(ORDERS)

    def passing(self, batch: Batch, name: str, collector: ProblemCollector) -> Flags:
        column = batch.column(name)
        each, cell = elements(column.values)
        if cell is None:
            return self._passing(column, batch.reading, collector)
        column = Column(each, column.take(cell).place, column.typed)
        return by_cell(self._passing(column, batch.reading, collector), cell, len(batch))

    def _passing(self, column: Column, reading: FileReading, collector: ProblemCollector) -> Flags:
        if not self._of_dates:
            with_plain_numbers(reading, {"covariate": column}, self._format, collector)
        values = without_clock(in_time_zone(column, self._format, collector)) if self._of_dates else column.values
        distinct, position = cells.distinct(values)
        texts = as_texts(distinct)
        texts = cells.without(texts, cells.among(texts, missing_markers(self._format)))
        found = self._days(texts, column, position, collector) if self._of_dates else cells.parse_numbers(texts)
        detail = (
            f"is not a {'date' if self._of_dates else 'number'}, which `min` and `max` need here; "
            "leave such rows out with `not_in`, or list the value in the format option `missing`"
        )
        collector.add(column, (cells.present(texts) & np.isnan(found))[position], detail)
        return np.asarray(~(np.isnan(found) | (found < self._low) | (found > self._high)))[position]

    def _days(self, texts: pa.Array, column: Column, position: np.ndarray, collector: ProblemCollector) -> Floats:
        dates, numbers = parse_dates(texts), cells.parse_numbers(texts)
        fitting = [order for order in self._orders if not np.isnan(dates.days[order][dates.possible]).any()]
        self._orders = fitting or self._orders
        detail = "could have the day or the month first; set the format option `date_order`"
        collector.add(column, depends_on_order(dates, self._orders)[position], detail)
        return np.where(np.isnan(numbers), dates.days[self._orders[0]], numbers_as_days(numbers, self._format))


class RowFilter:
    def __init__(self, where: Mapping[str, ColumnTest], format: FileFormat) -> None:
        self._texts = {name: _TextTests(test, format) for name, test in where.items()}
        self._ranges = {
            name: _RangeTest(test, format) for name, test in where.items() if (test.min, test.max) != (None, None)
        }

    def passing_texts(self, batch: Batch, *, loosely: bool = False) -> dict[str, Flags]:
        """By column, the rows that pass its tests other than `min` and `max`."""
        return {name: tests.passing(batch.cells[name], loosely=loosely) for name, tests in self._texts.items()}

    def columns_passed(
        self, batch: Batch, passes: Mapping[str, Flags], counting: Callable[[Flags], Flags], collector: ProblemCollector
    ) -> np.ndarray:
        """For each row, how many of the columns' tests it passes, in their order, before it fails one.

        `passes` comes from `passing_texts`. `counting` says which of some rows no test outside this `where` leaves out.
        """
        still_in = np.ones(len(batch), dtype=bool)
        # A cell that cannot be read matters only in a row that no other test leaves out.
        matters = counting(np.logical_and.reduce([still_in, *passes.values()])) if self._ranges else still_in
        count = np.zeros(len(batch), dtype=np.int8)
        for name in self._texts:
            still_in &= passes[name]
            if name in self._ranges:
                for rows, complaints in ((matters, collector), (~matters, ProblemCollector())):
                    if (tested := still_in & rows).any():
                        still_in[tested] = self._ranges[name].passing(batch.only(name).where(tested), name, complaints)
            count += still_in
        return count

    def passing(self, batch: Batch, collector: ProblemCollector) -> Flags:
        passed = self.columns_passed(batch, self.passing_texts(batch), lambda rows: rows, collector)
        return np.asarray(passed == len(self._texts))

    @property
    def nearly_matched(self) -> bool:
        """Whether the last batch had a code that passes or fails only by its spelling."""
        return any(tests.nearly_matched for tests in self._texts.values())

    def meet_chosen(self, batch: Batch, chosen: Flags) -> None:
        """Note the listed values that these rows hold."""
        for name, tests in self._texts.items():
            if open_tests := [test for test in tests.choosing.values() if not test.met.all()]:
                texts = folded(elements(as_texts(pc.unique(batch.cells[name].filter(chosen))))[0])
                for test in open_tests:
                    test.meet(texts)

    def count_partly_unwanted(self, batch: Batch, chosen: Flags) -> int:
        """How many of these rows have a list with a value of `not_in`, and pass by its other values."""
        found = np.zeros(len(batch), dtype=bool)
        for name, tests in self._texts.items():
            if tests.unwanted and (rows := chosen & has_several(batch.cells[name])).any():
                each, cell = elements(batch.cells[name].filter(rows))
                assert cell is not None
                found[rows] |= by_cell(tests.unwanted.holds(folded(each), np.zeros(len(each), bool)), cell, rows.sum())
        return int(found.sum())

    def meet_unwanted(self, name: str, values: pa.Array) -> None:
        """Note values that the column holds in rows which this filter is not given."""
        if name in self._texts and (unwanted := self._texts[name].unwanted):
            unwanted.meet(folded(as_texts(values)))

    def listed_values(self) -> Iterator[tuple[str, str, Value, bool]]:
        """Each with its column and test, and whether it has chosen a row, or left one out."""
        for name, tests in self._texts.items():
            for test, listed in (tests.choosing | ({"not_in": tests.unwanted} if tests.unwanted else {})).items():
                yield from ((name, test, value, met) for value, met in zip(listed.values, listed.met, strict=True))
