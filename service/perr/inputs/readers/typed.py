"""Columns that come with a type, brought to the few types that validation knows."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Floats
from perr.inputs.parsing import cells
from perr.inputs.table import TableBuilder

_DAYS_FROM_1960_TO_1970 = 3_653
_LARGEST_EXACT_FLOAT32 = 2**24


def number_cells(values: pa.Array, column: int, builder: TableBuilder) -> pa.Array:
    """Floats as float64, with null for NaN."""
    if values.type != pa.float64():
        values = values.cast(pa.float32())
        large = np.abs(cells.floats(values)) >= _LARGEST_EXACT_FLOAT32
        if large.any() and builder.is_lenient(column):
            return unreadable_cells(values)
        if large.any() and builder.columns[column].role != "covariate":
            detail = "is stored as a 4-byte float, which has rounded its values; store it as a double or as text"
            raise builder.place(None, column).refusal(detail)
        # Through its shortest decimal form, so that 22.7 does not become 22.700000762939453.
        values = values.cast(pa.string()).cast(pa.float64())
    return cells.without(values, cells.flags(pc.is_nan(values)))


def unreadable_cells(values: pa.Array) -> pa.Array:
    """Only that each cell has a value."""
    return pc.if_else(values.is_valid(), pa.scalar("?", cells.TEXT), None)


def dates_since_1960(numbers: Floats, units_per_day: int) -> pa.Array:
    """SAS and Stata both count from 1 January 1960."""
    days = np.clip(np.floor(numbers / units_per_day) - _DAYS_FROM_1960_TO_1970, -1e7, 1e7)
    return pa.array(np.nan_to_num(days).astype(np.int32), mask=np.isnan(days)).cast(pa.date32())


def wrong_type(values: pa.Array, column: int, what: str, builder: TableBuilder) -> pa.Array:
    if builder.is_lenient(column):
        return unreadable_cells(values)
    raise refuse_type(column, what, builder)


def refuse_type(column: int, what: str, builder: TableBuilder) -> Exception:
    detail = f"holds {what}; store it as numbers, dates or text"
    if builder.columns[column].role == "covariate":
        detail += ", or set it to `ignore` in the format option `covariates`"
    return builder.place(None, column).refusal(detail)
