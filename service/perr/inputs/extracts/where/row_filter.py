"""An extract's `where`, applied to batches of rows."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Floats
from perr.inputs.extracts.selection import Batch
from perr.inputs.extracts.time_cells import with_plain_numbers
from perr.inputs.extracts.where.spec import ColumnTest, Value, as_list, time_of
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import ORDERS, compact_days, depends_on_order, parse_dates, without_clock
from perr.inputs.parsing.times import EXCEL_1970, missing_markers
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

    def __init__(self, values: Sequence[Value]) -> None:
        self.values = [value for value in values if value is not None]
        self._with_empty = len(self.values) < len(values)
        self._texts = folded([spelled(value) for value in self.values])
        self._numbers = np.array([np.nan if isinstance(value, str) else value for value in self.values], np.float64)
        self._numbers[np.abs(self._numbers) >= cells.LARGEST_EXACT_WHOLE] = np.nan  # Their digits are compared.
        self.met = np.zeros(len(self.values), dtype=bool)

    def holds(self, texts: pa.Array, empty: Flags) -> Flags:
        found = cells.flags(pc.is_in(texts, value_set=self._texts)) | np.isin(self._numbers_in(texts), self._numbers)
        return found | empty if self._with_empty else found

    def meet(self, texts: pa.Array) -> None:
        if not self.met.all():
            self.met |= cells.flags(pc.is_in(self._texts, value_set=texts))
            self.met |= np.isin(self._numbers, self._numbers_in(texts))

    def _numbers_in(self, texts: pa.Array) -> Floats:
        if np.isnan(self._numbers).all():
            return np.full(len(texts), np.nan)
        return cells.parse_numbers(cells.without(texts, cells.matching(texts, _LEADING_ZERO)))


class _TextTests:
    def __init__(self, test: ColumnTest, format: FileFormat) -> None:
        self.wanted = None if test.in_ is None else _Listed(test.in_)
        self.unwanted = None if test.not_in is None else _Listed(test.not_in)
        self._markers = cells.MISSING_IN_TEXT if format.missing is None else format.missing
        self._patterns = [
            f"{anchor}(?:{'|'.join(map(_literally, folded(as_list(texts)).to_pylist()))})"
            for anchor, texts in (("^", test.starts_with), ("", test.contains))
            if texts is not None
        ]

    def passing(self, values: pa.Array) -> Flags:
        if not (self.wanted or self.unwanted or self._patterns):
            return np.ones(len(values), dtype=bool)
        distinct, position = cells.distinct(values)
        written = as_texts(distinct)
        texts, empty = folded(written), ~cells.present(written) | cells.among(written, self._markers)
        passes = self.wanted.holds(texts, empty) if self.wanted else np.ones(len(texts), dtype=bool)
        if self.unwanted:
            self.unwanted.meet(texts)
            passes &= ~self.unwanted.holds(texts, empty)
        for pattern in self._patterns:
            passes &= cells.matching(texts, pattern) & ~empty
        return passes[position]


def _literally(text: str) -> str:
    return re.sub(r"[^\w]", lambda match: rf"\x{{{ord(match[0]):x}}}", text)


class _RangeTest:
    def __init__(self, test: ColumnTest, format: FileFormat) -> None:
        self._low, self._high, self._format = time_of(test.min), time_of(test.max), format
        self._of_dates = isinstance(test.min, str) or isinstance(test.max, str)
        self._orders = [format.date_order] if format.date_order else list(ORDERS)

    def passing(self, batch: Batch, name: str, collector: ProblemCollector) -> Flags:
        column = batch.column(name)
        if not self._of_dates:
            with_plain_numbers(batch.reading, {"covariate": column}, self._format, collector)
        distinct, position = cells.distinct(without_clock(column.values) if self._of_dates else column.values)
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
        counted = np.floor(numbers) - EXCEL_1970 if self._format.times == "excel_dates" else compact_days(numbers)
        return np.where(np.isnan(numbers), dates.days[self._orders[0]], counted)


class RowFilter:
    def __init__(self, where: Mapping[str, ColumnTest], format: FileFormat) -> None:
        self._texts = {name: _TextTests(test, format) for name, test in where.items()}
        self._ranges = {
            name: _RangeTest(test, format) for name, test in where.items() if (test.min, test.max) != (None, None)
        }
        self.passed = 0

    def columns_passed(self, batch: Batch, collector: ProblemCollector) -> np.ndarray:
        """For each row, how many of the columns' tests it passes, in their order, before it fails one."""
        passes = {name: tests.passing(batch.cells[name]) for name, tests in self._texts.items()}
        still_in = np.ones(len(batch), dtype=bool)
        passes_all_texts = np.logical_and.reduce([still_in, *passes.values()])
        count = np.zeros(len(batch), dtype=np.int8)
        for name in self._texts:
            still_in &= passes[name]
            if name in self._ranges:
                # A cell that cannot be read matters only in a row that no other test leaves out.
                for rows, complaints in ((passes_all_texts, collector), (~passes_all_texts, ProblemCollector())):
                    if (tested := still_in & rows).any():
                        still_in[tested] = self._ranges[name].passing(batch.only(name).where(tested), name, complaints)
            count += still_in
        self.passed += int(still_in.sum())
        for name, tests in self._texts.items():
            if tests.wanted and not tests.wanted.met.all():
                tests.wanted.meet(folded(as_texts(pc.unique(batch.cells[name].filter(still_in)))))
        return count

    def passing(self, batch: Batch, collector: ProblemCollector) -> Flags:
        return np.asarray(self.columns_passed(batch, collector) == len(self._texts))

    def meet_unwanted(self, name: str, values: pa.Array) -> None:
        """Note values that the column holds in rows which this filter is not given."""
        if unwanted := self._texts[name].unwanted:
            unwanted.meet(folded(as_texts(values)))

    def unmet(self) -> dict[tuple[str, str], list[Value]]:
        """By column and test, the listed values that chose no row, or left out none."""
        return {
            (name, test): [value for value, met in zip(listed.values, listed.met, strict=True) if not met]
            for name, tests in self._texts.items()
            for test, listed in (("in", tests.wanted), ("not_in", tests.unwanted))
            if listed and not listed.met.all()
        }
