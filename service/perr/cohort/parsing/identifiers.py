"""Ids and matched-set labels. They are text: `007` is not `7`, but the number 7.0 is."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Ints
from perr.cohort.inspection import Column, Inspection
from perr.cohort.options import FileFormat
from perr.cohort.parsing import cells

# pandas writes a whole number as 7.0 when its column has gaps, and R writes 100000 as 1e+05.
_DISGUISED_WHOLE = r"^-?((0|[1-9]\d{0,14})[.,]0|[1-9]([.,]\d{1,9})?e\+(0[5-9]|1[0-4]))$"
_ROUNDED_BY_EXCEL = r"^\d([.,]\d+)?E\+\d\d$"
_TOTALS = r"(?i)^((grand |sub)?totals?|sum|summe|gesamt|totaal|totale|average|mean):?$"
_NOT_AN_ID = "must be text or a whole number"


def read_labels(column: Column, inspection: Inspection) -> pa.Array:
    values = column.values
    if cells.is_text(values):
        if not column.typed and pc.any(pc.match_substring(values, "E+")).as_py():
            detail = "was rounded by a spreadsheet and has lost digits; export the column as text"
            inspection.refuse(column, cells.matching(values, _ROUNDED_BY_EXCEL), detail)
        return values
    if pa.types.is_integer(values.type):
        return values.cast(cells.TEXT)
    if not pa.types.is_floating(values.type):
        inspection.refuse(column, cells.present(values), _NOT_AN_ID)
        return pa.nulls(len(values), cells.TEXT)
    numbers = cells.floats(values)
    inexact = np.abs(numbers) >= cells.LARGEST_EXACT_WHOLE
    inspection.refuse(column, inexact, "is too long for a number to hold exactly; store it as text")
    inspection.refuse(column, numbers > np.floor(numbers), _NOT_AN_ID)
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


def read_ids(column: Column, inspection: Inspection) -> pa.Array:
    ids = read_labels(column, inspection)
    inspection.refuse(column, ~cells.present(ids), "is missing; every patient needs an id")
    if not column.typed:
        if cells.matching(ids[-1:], _TOTALS).any():
            last = np.arange(len(ids)) == len(ids) - 1
            inspection.refuse(column, last, "marks a row of totals, not a patient; remove that row")
        ids = as_whole_numbers(ids)
        if (doubtful := cells.among(ids, cells.MISSING_IN_TEXT)).any():
            inspection.warn(
                "id_like_missing",
                f"The id at {column.first_place(doubtful)} is a word that programs write for a missing "
                "value. It was kept as an id; remove that patient if it is none.",
                int(doubtful.sum()),
            )
    known, position = cells.distinct(ids)
    if len(known) < len(ids):
        first = np.unique(position, return_index=True)[1][position]
        inspection.refuse(
            column,
            first != np.arange(len(ids)),
            lambda row: f"repeats the id at {column.place(int(first[row])).where}; each patient needs their own",
        )
    return ids


def find_patients(column: Column, ids: pa.Array, format: FileFormat | None, inspection: Inspection) -> Ints:
    """The position in `ids` of each cell's id, or −1."""
    labels = read_labels(column, inspection)
    inspection.refuse(column, ~cells.present(labels), "is missing; every row needs its patient's id")
    position = pc.index_in(labels, value_set=ids, skip_nulls=True)
    if position.null_count and not column.typed:
        retried = pc.index_in(as_whole_numbers(labels), value_set=ids, skip_nulls=True)
        position = pc.coalesce(position, retried)
    unknown = ~cells.present(position) & ~column.refused
    if format is None or format.unknown_patients == "error":
        detail = (
            "is not the id of any patient (ids are text, so leading zeros and letter case count); "
            "to leave such rows out, set the format option `unknown_patients` to `ignore`"
        )
        inspection.refuse(column, unknown, detail)
    elif unknown.any():
        message = f"Rows of unknown patients were left out, first at {column.first_place(unknown)}."
        inspection.warn("unknown_patients_ignored", message, int(unknown.sum()))
    return np.array(position.fill_null(-1), dtype=np.int64)
