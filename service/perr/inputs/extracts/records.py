"""The chosen rows of any table but the patients, each reduced to its patient, its times and its numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from perr.arrays import Flags, Floats, Ints
from perr.errors import refusal
from perr.inputs.extracts.patients import Roster
from perr.inputs.extracts.selection import Batch, Selection, concatenated
from perr.inputs.extracts.time_cells import TimeCells
from perr.inputs.extracts.where.part_filter import LinkTests, PartFilter
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.identifiers import find_patients, read_labels
from perr.inputs.problems import Column, ProblemCollector, file_place
from perr.limits import MIB, Limits

# Rows that are kept together share their distinct times, and each slower search goes through all the patients anew.
_ROWS_PER_LOOKUP, _ROWS_PER_SEARCH, _MOST_BYTES_WAITING = 250_000, 2_000_000, 192 * MIB


@dataclass
class RowTally:
    """The rows held by all the tables that count towards one limit."""

    rows: int = 0


class Records:
    """Collects the rows that pass the filter and belong to an included patient."""

    def __init__(
        self,
        selection: Selection,
        roster: Roster,
        format: FileFormat,
        limits: Limits,
        collector: ProblemCollector,
        links: LinkTests,
        tally: RowTally,
    ) -> None:
        self.selection = selection
        self.filter = PartFilter(selection, format, links)
        self.columns: dict[str, TimeCells] = {}  # By the extract's field; an optional one may be absent.
        self.count = self.unknown = 0
        self.file = selection.table
        self._tally = tally
        self._roster, self._limits, self._collector = roster, limits, collector
        # A hospital's tables often hold more patients than the study does.
        is_chosen = "unknown_patients" in format.model_fields_set
        self._format = format if is_chosen else format.model_copy(update={"unknown_patients": "ignore"})
        self._ignores_on_request = format.unknown_patients == "ignore"
        self._waiting: list[Batch] = []
        self._not_found: list[Batch] = []
        self._patients: list[np.ndarray] = []
        self._rows: list[np.ndarray | None] = []

    def add(self, batch: Batch) -> None:
        selection, self.file = self.selection, batch.reading.file
        named = {**selection.times, **selection.numbers}
        if not self.columns:
            empty = batch.where(np.zeros(len(batch), dtype=bool))
            self.columns = {
                field: TimeCells(name, field, empty) for field, name in named.items() if name in batch.cells
            }
        passing = self.filter.passing(batch, self._collector)
        with_id = passing & cells.present(batch.cells[selection.id])
        self.unknown += int(passing.sum() - with_id.sum())
        self._waiting.append(batch.only(selection.id, *named.values()).where(with_id))
        if _is_plenty(self._waiting, _ROWS_PER_LOOKUP):
            self._look_up()

    def finish(self) -> None:
        self._look_up()
        self._look_again()

    def _look_up(self) -> None:
        if (batch := _emptied(self._waiting)) is None:
            return
        ids = batch.column(self.selection.id)
        labels = ids.values if cells.is_text(ids.values) else read_labels(ids, ProblemCollector())
        patient = self._roster.index.positions(labels)
        self._keep(batch, patient)
        self._not_found.append(batch.where(patient < 0))
        if _is_plenty(self._not_found, _ROWS_PER_SEARCH):
            self._look_again()

    def _look_again(self) -> None:
        """The slower search, which knows the other ways to spell an id."""
        if (batch := _emptied(self._not_found)) is None:
            return
        collector, warned = self._collector, len(self._collector.warnings)
        patient = find_patients(batch.column(self.selection.id), self._roster.ids, self._format, collector)
        near_misses = [notice for notice in collector.warnings[warned:] if notice.code == "ids_nearly_match"]
        del collector.warnings[warned:]  # One for the whole table comes later.
        if near_misses and not self._ignores_on_request:
            raise refusal(self.selection.path("id"), near_misses[0].message.removesuffix(" Such rows were left out."))
        self.unknown += int((patient < 0).sum())
        self._keep(batch, patient)

    def _keep(self, batch: Batch, patient: np.ndarray) -> None:
        keep = (patient >= 0) & self._roster.included[patient]
        batch = batch.where(keep)
        self.count += len(batch)
        self._tally.rows += len(batch)
        if self._tally.rows > self._limits.max_events:
            raise file_place(self.file).refusal(
                f"has more than the {self._limits.max_events:,} rows allowed (PERR_MAX_EVENTS) "
                f"for `{self.selection.part}`; narrow its `where`, or the patients'"
            )
        self._patients.append(patient[keep].astype(np.int32))
        self._rows.append(None if batch.rows is None else batch.rows.astype(np.uint32))
        for column in self.columns.values():
            column.add(batch, self._format, self._collector)

    def chunks(self, field: str) -> Iterator[tuple[np.ndarray, Floats]]:
        """The patients and their times, a batch at a time, once the times have been read."""
        for number, patient in enumerate(self._patients if field in self.columns else ()):
            yield patient, self.columns[field].chunk(number)

    def patients(self) -> Ints:
        return np.concatenate([np.empty(0, np.int64), *self._patients])

    def values(self, field: str) -> Floats:
        return self.columns[field].values() if field in self.columns else np.full(self.count, np.nan)

    def find(self, field: str, test: Callable[[np.ndarray, Floats], Flags]) -> tuple[int, str]:
        """How many rows pass a test of their patients and their values, and where the first one is."""
        found = np.concatenate([np.empty(0, bool), *(test(patient, times) for patient, times in self.chunks(field))])
        return (int(found.sum()), self.located(field).first_place(found)) if found.any() else (0, "")

    def located(self, field: str) -> Column:
        """A column without cells, that can say where each row is."""
        column, rows = self.columns[field], [rows for rows in self._rows if rows is not None]
        numbers = np.concatenate(rows) if rows else None
        return Column(pa.nulls(self.count), lambda k: column.place(None if numbers is None else int(numbers[k])), True)


def _is_plenty(batches: list[Batch], rows: int) -> bool:
    size = sum(values.nbytes for batch in batches for values in batch.cells.values())
    return sum(map(len, batches)) >= rows or size >= _MOST_BYTES_WAITING


def _emptied(batches: list[Batch]) -> Batch | None:
    whole = concatenated(batches) if any(map(len, batches)) else None
    batches.clear()
    return whole


def first_times(parts: Sequence[Records], field: str, count: int) -> Floats:
    return _reduced(np.fmin, parts, field, count)


def next_times(records: Records, field: str, after: Floats) -> Floats:
    """Each patient's first time after their own in `after`."""
    found = np.full(len(after), np.nan)
    for patient, times in records.chunks(field):
        np.fmin.at(found, patient, np.where(times > after[patient], times, np.nan))
    return found


def last_times(parts: Sequence[Records], field: str, count: int) -> Floats:
    return _reduced(np.fmax, parts, field, count)


def _reduced(extreme: np.ufunc, parts: Sequence[Records], field: str, count: int) -> Floats:
    found = np.full(count, np.nan)
    for records in parts:
        for patient, times in records.chunks(field):
            extreme.at(found, patient, times)
    return found
