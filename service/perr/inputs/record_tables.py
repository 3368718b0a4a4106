"""The tables of events and of other streams, as columns of records."""

import numpy as np
import pyarrow as pa

from perr.arrays import Floats, Ints
from perr.cohort.names import covariate_name, letters_of
from perr.inputs.columns import RecordColumns, StreamColumns
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.categories import common_spellings
from perr.inputs.parsing.identifiers import as_whole_numbers, read_labels
from perr.inputs.parsing.names import MEASURE_FIELDS
from perr.inputs.parsing.numbers import read_counts
from perr.inputs.problems import Column, ProblemCollector, file_place
from perr.inputs.shapes.event_rows import yes_or_no
from perr.inputs.stream_names import stream_names
from perr.inputs.table import Table
from perr.limits import Limits

SET_ASIDE = "set aside"  # The role of an ignored column that needs no further warning

_SHARE_UNREADABLE = 0.2  # With more, the column counts something else, such as cells in blood.
_ENOUGH_PATIENTS = 5  # To tell a pattern from chance


def record_columns(table: Table) -> RecordColumns:
    optional = {name: table.fields[name] for name in ("end", *MEASURE_FIELDS) if table.header(name) is not None}
    return RecordColumns(table.fields["id"], table.fields["time"], **optional)


def stream_columns(table: Table, limits: Limits, collector: ProblemCollector) -> StreamColumns:
    column = table.fields["stream"]
    labels = read_labels(column, collector)
    labels = (
        labels if column.typed else as_whole_numbers(cells.without(labels, cells.among(labels, cells.MISSING_IN_TEXT)))
    )
    collector.add(column, ~cells.present(labels), "is missing; every record needs the name of its stream")
    collector.raise_problems()
    texts, position = cells.distinct(labels)
    whole = file_place(table.reading.file, None, table.header("stream"))
    texts = (
        _in_common_spellings(texts, position, column, collector) if len(texts) <= 100 * limits.max_streams else texts
    )
    # Free text has a value for each row, and only so many are needed to refuse it.
    written = texts[: 100 * limits.max_streams].to_pylist()
    names, named = stream_names(
        written, lambda k: column.place(int(np.argmax(position == k))), whole, limits, collector
    )
    return StreamColumns(names, named[position], record_columns(table), whole)


def _in_common_spellings(texts: pa.Array, position: Ints, column: Column, collector: ProblemCollector) -> pa.Array:
    usual = texts.take(common_spellings(texts, position))
    pairs = zip(texts.to_pylist(), usual.to_pylist(), strict=True)
    changed = np.array([covariate_name(one) != covariate_name(other) for one, other in pairs], bool)[position]
    if changed.any():
        message = (
            "Names of streams that differ only in spaces, a final full stop or the form of their letters were taken "
            f"as one, first at {column.first_place(changed)}."
        )
        collector.warn("stream_spellings_merged", message, int(changed.sum()))
    return usual


def find_measures_among_covariates(table: Table) -> None:
    """In one long table, a count or an amount is found among the covariates, since a design may name it as one."""
    for field, headers in MEASURE_FIELDS.items():
        for letters in map(letters_of, headers):
            for column in table.reading.columns:
                if column.name and letters_of(column.header) == letters and table.header(field) is None:
                    column.role, table.fields[field] = field, table.covariates[column.name].copy()


def settle_counts(table: Table, format: FileFormat, collector: ProblemCollector) -> None:
    """Leaves the events' `count` as a field only if it says how many events each row is, and says which it did."""
    reading = next((column for column in table.reading.columns if column.role == "count"), None)
    if reading is None:
        return
    column, named = table.fields["count"], f"`{reading.header}` in {table.reading.file}"
    is_off = format.event_counts == "ignore" or column.values.null_count == len(column.values)
    doubt = None if is_off or format.columns.events.count else _why_no_counts(column, table, format)
    if is_off or doubt:
        reading.role = "covariate" if reading.name else SET_ASIDE
    if doubt:
        message = (
            f"{named} {doubt}, so it was not read as a number of events, and each row is one event. If it is that "
            "number, name it in the format option `columns.events.count`."
        )
        collector.warn("event_counts_ignored", message)
    elif not is_off:
        message = (
            f"{named} was read as the number of events in each row, so that 0 is none. If each row is one event, "
            "set the format option `event_counts` to `ignore`."
        )
        collector.warn("event_counts_read", message)


def _why_no_counts(column: Column, table: Table, format: FileFormat) -> str | None:
    read = read_counts(column, format)
    given = ~np.isnan(read.values)
    if read.unreadable.sum() > max(1, _SHARE_UNREADABLE * (given | read.unreadable).sum()):
        return f"has many values that are no whole number from 0 up, first at {column.first_place(read.unreadable)}"
    if table.header("status") and not table.header("time"):  # Counting-process rows often count the events so far.
        yes, no = yes_or_no(table.fields["status"])
        if (differs := (yes & (read.values == 0)) | (no & (read.values > 0))).any():
            return f"disagrees with `{table.header('status')}`, first at {column.first_place(differs)}"
    _, person = cells.distinct(table.fields["id"].values.filter(given))
    return _pattern(read.values[given], person.astype(np.int64), is_long="exit" in table.fields)


def _pattern(counts: Floats, person: Ints, *, is_long: bool) -> str | None:
    order = np.lexsort((counts, person))
    counts, person = counts[order], person[order]
    rows = np.bincount(person)
    first = (np.cumsum(rows) - rows)[person]
    if np.count_nonzero(rows > 1) >= _ENOUGH_PATIENTS:
        has_events = counts > 0  # In a long table, a patient with no events has a row too.
        if (counts == rows[person])[has_events | (rows[person] > 1)].all() and len(np.unique(counts[has_events])) > 1:
            return "is each patient's number of rows"
        earlier = np.arange(len(counts)) - first
        if (counts == earlier).all() or (counts == earlier + 1)[has_events | (rows[person] > 1)].all():
            return "numbers each patient's rows"
    is_constant = (counts == counts[first]).all() and len(np.unique(counts[counts > 0])) > 1
    is_telling = len(np.unique(person[(counts > 1) & (rows[person] > 1)])) >= _ENOUGH_PATIENTS or (rows == 1).all()
    return "has one value for each patient" if is_long and is_constant and is_telling else None
