"""What to say when a part of an extract matches no row, or some of its values match none."""

from collections.abc import Sequence

import pyarrow as pa

from perr.cohort.reading import FileReading
from perr.errors import InvalidInputError, refusal
from perr.inputs.extracts.names import find_name, nearest, quoted
from perr.inputs.extracts.selection import Batch, Selection, Tables
from perr.inputs.extracts.where.row_filter import RowFilter, spelled
from perr.inputs.extracts.where.spec import ColumnTest, as_list
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.problems import ProblemCollector

# A value that few patients share may identify one, so a message offers it only from a short list of categories.
_SHARED_BY, _FEW_CATEGORIES = 5, 30
_SHOWN = 10


def nothing_matches(selection: Selection, tables: Tables, format: FileFormat) -> InvalidInputError:
    table = quoted([selection.table])
    for name, test in selection.where.items():
        values = tables.common_values(selection, name)
        if not values:
            return refusal(selection.path("where", name), f"matches no row: {table} has no values of {quoted([name])}")
        if not _any_passes(list(values), test, format):
            detail = f"matches no row of {table}{_offer(selection, name, test, values)}"
            return refusal(selection.path("where", name), detail)
    if selection.where:
        return refusal(selection.path("where"), f"matches no row of {table}: no one row passes all of its tests")
    return refusal(selection.path("table"), f"{table} has no rows")


def _any_passes(values: list[str], test: ColumnTest, format: FileFormat) -> bool:
    reading = FileReading(table="", file="", kind="table", rows=len(values), columns=[])
    batch = Batch(reading, {"": ""}, {"": pa.array(values, cells.TEXT)}, None)
    return bool(RowFilter({"": test}, format).passing(batch, ProblemCollector()).any())


def _is_private(selection: Selection, name: str) -> bool:
    return bool(find_name(name, [selection.id, *selection.times.values()]))


def _offer(selection: Selection, name: str, test: ColumnTest, values: dict[str, int]) -> str:
    given = [spelled(value) for tested in (test.in_, test.starts_with, test.contains) for value in as_list(tested)]
    if _is_private(selection, name) or not any(given):
        return ""
    common = sorted(values, key=lambda value: (-values[value], value))
    candidates = [value for value in common if values[value] > 1 or len(values) <= _FEW_CATEGORIES]
    if selection.concepts is None:  # Concept ids that look alike have nothing to do with each other.
        close = dict.fromkeys(value for text in list(filter(None, given))[:3] for value in nearest(text, candidates))
        if close:
            return f"; the nearest {'value is' if len(close) == 1 else 'values are'} {quoted(close)}"
    if selection.concepts is None or len(values) > _FEW_CATEGORIES:
        common = [value for value in common if values[value] >= _SHARED_BY]
    return f"; the commonest values of {quoted([name])} are {quoted(common[:_SHOWN])}" if common else ""


def warn_of_unmet_values(selection: Selection, rows: RowFilter, collector: ProblemCollector) -> None:
    """A misspelt value among good ones would otherwise lose rows in silence."""
    for (name, test), unmet in rows.unmet().items():
        values: Sequence[object] = [spelled(value) for value in unmet]
        if selection.concepts is not None:
            absent = set(unmet)
            values = [concept for concept, family in selection.concepts.items() if absent.issuperset(family)]
        if values and not _is_private(selection, name):
            listed = quoted(values[:_SHOWN]) + (" and others" if len(values) > _SHOWN else "")
            effect = "chose" if test == "in" else "left out"
            message = f"In `{selection.path('where', name, test)}`, {listed} {effect} no row. Check for a mistake."
            collector.warn("extract_value_unmatched", message)
