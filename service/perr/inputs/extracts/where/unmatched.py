"""What to say when a part of an extract matches no row, or some of its values match none."""

from collections.abc import Collection, Sequence

import pyarrow as pa

from perr.cohort.reading import FileReading
from perr.errors import InvalidInputError, refusal
from perr.inputs.extracts.names import find_name, nearest, quoted
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.tables.interface import Tables
from perr.inputs.extracts.where.identifying import FEW_PATIENTS, tells_patients_apart
from perr.inputs.extracts.where.row_filter import RowFilter, spelled
from perr.inputs.extracts.where.spec import ColumnTest, as_list
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.problems import ProblemCollector
from perr.limits import Limits
from perr.result.identifying_values import UNMATCHED_VALUE, unmatched_message

_SHOWN = 10


def nothing_matches(selection: Selection, tables: Tables, format: FileFormat, limits: Limits) -> InvalidInputError:
    table = quoted([selection.table])
    for name, test in selection.where.items():
        values = tables.common_values(selection, name)
        if not values:
            return refusal(selection.path("where", name), f"matches no row: {table} has no values of {quoted([name])}")
        if not _any_passes(list(values), test, format):
            detail = f"matches no row of {table}"
            if not tells_patients_apart(selection, name, tables):
                # A value that few patients share, such as a rare disease, may identify one. A cohort's id cannot.
                fewest = 1 if selection.part.endswith(".cohort_id") else max(FEW_PATIENTS, limits.mask_below)
                shared = [value for value in values if values[value] >= fewest]
                detail += _offer(selection, name, test, sorted(shared, key=lambda value: (-values[value], value)))
            return refusal(selection.path("where", name), detail)
    if selection.where:
        return refusal(selection.path("where"), f"matches no row of {table}: no one row passes all of its tests")
    return refusal(selection.path("table"), f"{table} has no rows")


def _any_passes(values: list[str], test: ColumnTest, format: FileFormat) -> bool:
    reading = FileReading(table="", file="", kind="table", rows=len(values), columns=[])
    batch = Batch(reading, {"": ""}, {"": pa.array(values, cells.TEXT)}, None)
    return bool(RowFilter({"": test}, format).passing(batch, ProblemCollector()).any())


def _offer(selection: Selection, name: str, test: ColumnTest, common: list[str]) -> str:
    given = [spelled(value) for tested in (test.in_, test.starts_with, test.contains) for value in as_list(tested)]
    if not (common and any(given)):
        return ""
    if selection.concepts is None:  # Concept ids that look alike have nothing to do with each other.
        close = dict.fromkeys(value for text in list(filter(None, given))[:3] for value in nearest(text, common))
        if close:
            return f"; the nearest {'value is' if len(close) == 1 else 'values are'} {quoted(close)}"
    return f"; the commonest values of {quoted([name])} are {quoted(common[:_SHOWN])}"


def warn_of_unmet_values(
    selection: Selection, rows: RowFilter, identifying: Collection[str], collector: ProblemCollector
) -> None:
    """Warn of listed values that did nothing: a misspelt one among good ones would lose rows in silence."""
    for (name, test), unmet in rows.unmet().items():
        values: Sequence[object] = [spelled(value) for value in unmet]
        if selection.concepts is not None:
            absent = set(unmet)
            values = [concept for concept, family in selection.concepts.items() if absent.issuperset(family)]
        if not values or find_name(name, [selection.id, *selection.times.values()]):
            continue
        path, of_in = selection.path("where", name, test), test == "in"
        if name in identifying:
            collector.warn(UNMATCHED_VALUE, unmatched_message(path, "some values", of_in=of_in), len(values))
        else:
            listed = quoted(values[:_SHOWN]) + (" and others" if len(values) > _SHOWN else "")
            collector.warn(UNMATCHED_VALUE, unmatched_message(path, listed, of_in=of_in))
