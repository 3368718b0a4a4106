"""Ids and matched-set labels. They are text: `007` is not `7`, but the number 7.0 is."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Ints
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.problems import Column, ProblemCollector

# pandas writes a whole number as 7.0 when its column has gaps, and R writes 100000 as 1e+05.
_DISGUISED_WHOLE = r"^-?((0|[1-9]\d{0,14})[.,]0|[1-9]([.,]\d{1,9})?e\+(0[5-9]|1[0-4]))$"
_ROUNDED_BY_EXCEL = r"^\d([.,]\d+)?E\+\d\d$"
_TOTALS = r"(?i)^((grand |sub)?totals?|sum|summe|gesamt|totaal|totale|average|mean):?$"
LOOSENESS = {"leading_zeros": "leading zeros", "id_case": "letter case"}  # By format option
_MANY_ROWS = 1_000_000
_NOT_AN_ID = "must be text or a whole number"


def read_labels(column: Column, collector: ProblemCollector) -> pa.Array:
    values = column.values
    if cells.is_text(values):
        if not column.typed and pc.any(pc.match_substring(values, "E+")).as_py():
            detail = "was rounded by a spreadsheet and has lost digits; export the column as text"
            collector.add(column, cells.matching(values, _ROUNDED_BY_EXCEL), detail)
        return values
    if pa.types.is_integer(values.type):
        return values.cast(cells.TEXT)
    if not pa.types.is_floating(values.type):
        collector.add(column, cells.present(values), _NOT_AN_ID)
        return pa.nulls(len(values), cells.TEXT)
    numbers = cells.floats(values)
    inexact = np.abs(numbers) >= cells.LARGEST_EXACT_WHOLE
    collector.add(column, inexact, "is too long for a number to hold exactly; store it as text")
    collector.add(column, numbers > np.floor(numbers), _NOT_AN_ID)
    return cells.without(values, column.refused).cast(pa.int64()).cast(cells.TEXT)


def as_whole_numbers(labels: pa.Array) -> pa.Array:
    """Undo a program's way of writing whole numbers, if the column holds nothing else."""
    if not cells.matching(labels.drop_null()[:1], r"^-?\d").any():
        return labels
    others = cells.present(labels) & ~cells.flags(pc.ascii_is_decimal(labels))
    odd = labels.filter(others)
    if not len(odd) or not cells.matching(odd, rf"{_DISGUISED_WHOLE}|^-[1-9]\d{{0,14}}$").all():
        return labels
    numbers = cells.floats(pc.replace_substring(odd, ",", "."))
    if (numbers != np.floor(numbers)).any():
        return labels
    plain = pc.replace_with_mask(labels, others, pa.array(numbers.astype(np.int64)).cast(cells.TEXT))
    return plain if len(pc.unique(plain)) == len(pc.unique(labels)) else labels


def refuse_totals(column: Column, ids: pa.Array, collector: ProblemCollector) -> None:
    if cells.matching(ids[-1:], _TOTALS).any():
        last = np.arange(len(ids)) == len(ids) - 1
        collector.add(column, last, "marks a row of totals, not a patient; remove that row")


def read_ids(column: Column, collector: ProblemCollector, repeated_remedy: str = "") -> pa.Array:
    ids = read_labels(column, collector)
    collector.add(column, ~cells.present(ids), "is missing; every patient needs an id")
    if not column.typed:
        refuse_totals(column, ids, collector)
        ids = as_whole_numbers(ids)
        if (doubtful := cells.among(ids, cells.MISSING_IN_TEXT)).any():
            collector.warn(
                "id_like_missing",
                f"The id at {column.first_place(doubtful)} is a word that programs write for a missing "
                "value. It was kept as an id; remove that patient if it is none.",
                int(doubtful.sum()),
            )
    if cells.has_repeats(ids):
        _, position = cells.distinct(ids)
        needs = f"each patient needs their own{repeated_remedy}"
        first = np.unique(position, return_index=True)[1][position]
        collector.add(
            column,
            first != np.arange(len(ids)),
            lambda row: f"repeats the id at {column.place(int(first[row])).where}; {needs}",
        )
    return ids


def find_patients(column: Column, ids: pa.Array, format: FileFormat | None, collector: ProblemCollector) -> Ints:
    """The position in `ids` of each cell's id, or −1."""
    labels = read_labels(column, collector)
    collector.add(column, ~cells.present(labels), "is missing; every row needs its patient's id")
    position = pc.index_in(labels, value_set=ids, skip_nulls=True)
    if len(labels) > _MANY_ROWS:
        pa.default_memory_pool().release_unused()  # The hash table's
    if position.null_count and not column.typed:
        retried = pc.index_in(as_whole_numbers(labels), value_set=ids, skip_nulls=True)
        position = pc.coalesce(position, retried)
    owner = np.array(position.fill_null(-1), dtype=np.int64)
    ignored = ignored_differences(format)
    if ignored:
        owner = _find_loosely(column, labels, ids, ignored, collector)
    unknown = (owner < 0) & ~column.refused
    if not unknown.any():
        return owner
    refusing = format is None or format.unknown_patients == "error"
    for options, near in _near_misses(labels, unknown, ids, ignored).items():
        differences = " and ".join(LOOSENESS[option] for option in options)
        remedy = "to join them, set the format option " + " and ".join(f"`{option}`" for option in options)
        cause = f"differs from a patient's id only in {differences}; {remedy} to `ignore`"
        if refusing:
            collector.add(column, near, cause)
        else:
            message = f"The id at {column.first_place(near)} {cause}. Such rows were left out."
            collector.warn("ids_nearly_match", message, int(near.sum()))
    if refusing:
        detail = (
            "is not the id of any patient; to leave such rows out, set the format option `unknown_patients` to `ignore`"
        )
        collector.add(column, unknown, detail)
    else:
        message = f"Rows of unknown patients were left out, first at {column.first_place(unknown)}."
        collector.warn("unknown_patients_ignored", message, int(unknown.sum()))
    return owner


def ignored_differences(format: FileFormat | None) -> list[str]:
    return [option for option in LOOSENESS if format and getattr(format, option) == "ignore"]


def loosened(labels: pa.Array, options: Sequence[str]) -> pa.Array:
    if "leading_zeros" in options:
        labels = pc.replace_substring_regex(labels, r"^(\D*)0+(\d)", r"\1\2")
    return pc.utf8_lower(labels) if "id_case" in options else labels


def _find_loosely(
    column: Column, labels: pa.Array, ids: pa.Array, options: list[str], collector: ProblemCollector
) -> Ints:
    keys = loosened(ids, options)
    wanted = loosened(labels if column.typed else as_whole_numbers(labels), options)
    position = pc.coalesce(*(pc.index_in(each, keys, skip_nulls=True) for each in (loosened(labels, options), wanted)))
    owner = np.array(position.fill_null(-1), dtype=np.int64)
    _, key = cells.distinct(keys)
    shared = np.append(np.bincount(key)[key] > 1, False)[owner]
    differences = " or ".join(LOOSENESS[option] for option in options)
    collector.add(column, shared, f"could be either of two patients, whose ids differ only in {differences}")
    return owner


def _near_misses(labels: pa.Array, unknown: Flags, ids: pa.Array, ignored: list[str]) -> dict[tuple[str, ...], Flags]:
    """The unknown ids that each option, or both, would find."""
    found: dict[tuple[str, ...], Flags] = {}
    left = unknown.copy()
    texts, position = cells.distinct(labels.filter(unknown))
    for options in (("leading_zeros",), ("id_case",), ("leading_zeros", "id_case")):
        loose = [*ignored, *options]
        near = np.zeros(len(labels), dtype=bool)
        near[unknown] = cells.flags(pc.is_in(loosened(texts, loose), loosened(ids, loose)))[position]
        if (near := near & left).any():
            found[options] = near
            left &= ~near
    return found
