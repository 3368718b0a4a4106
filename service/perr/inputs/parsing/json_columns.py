"""Turns lists of JSON values into columns, refusing values of the wrong type."""

import math
import re
from collections.abc import Callable
from types import NoneType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from perr.arrays import Flags
from perr.inputs.parsing import cells
from perr.inputs.problems import Column, Place, ProblemCollector


class Expected(NamedTuple):
    types: frozenset[type]
    complaint: str


_SCALARS: frozenset[type] = frozenset({str, int, float, NoneType})
LABEL = Expected(_SCALARS, "must be text or a whole number")
TIME = Expected(_SCALARS, "must be a number, or a date such as 2020-12-31")
NUMBER = Expected(_SCALARS, "must be a number or null")
COVARIATE = Expected(_SCALARS | {bool}, "must be a number, text, true, false or null")
UNSTORABLE = re.compile("[\x00\ud800-\udfff]")

_NOT_FINITE = "must be a finite number, not NaN or infinity; a missing value is null"


def containers(
    values: list[Any], kind: type, place: Callable[[int], Place], collector: ProblemCollector, *, optional: bool = True
) -> list[Any]:
    """The lists or objects, with an empty one in place of null or anything else."""
    types = set(map(type, values))
    if types == {kind}:
        return values
    allowed = frozenset({kind, NoneType} if optional else {kind})
    if not types <= allowed:
        column = Column(pa.nulls(len(values)), place, typed=True)
        complaint = "must be a list" if kind is list else "must be an object"
        collector.add(column, ~_of_type(values, allowed), complaint)
    empty = kind()
    return [value if type(value) is kind else empty for value in values]


def json_column(
    values: list[Any], expected: Expected, place: Callable[[int], Place], collector: ProblemCollector
) -> Column:
    column = Column(cells.no_values(len(values)), place, typed=True)
    types = set(map(type, values))
    if not types <= expected.types:
        collector.add(column, ~_of_type(values, expected.types), expected.complaint)
        values = [value if type(value) in expected.types else None for value in values]
    types = (types & expected.types) - {NoneType}
    if not types:
        return column
    if str not in types and (bool not in types or len(types) == 1):
        try:
            column.values = pa.array(values)
        except (OverflowError, pa.ArrowInvalid):
            pass  # A whole number too long for 64 bits goes on as text.
        else:
            if float in types:
                unusable = cells.present(column.values) & ~np.isfinite(cells.floats(column.values))
                collector.add(column, unusable, _NOT_FINITE)
                column.values = cells.without(column.values, unusable)
            return column
    if float in types:
        collector.add(column, _where(values, lambda n: type(n) is float and not math.isfinite(n)), _NOT_FINITE)
        if expected is LABEL:
            collector.add(column, _where(values, _is_inexact), expected.complaint)
    texts = values if types == {str} else [_as_text(value) for value in values]
    if UNSTORABLE.search("".join(filter(None, texts))):
        broken = _where(texts, lambda text: text is not None and UNSTORABLE.search(text) is not None)
        collector.add(column, broken, "holds a null character, or half of a surrogate pair")
    column.values = cells.trimmed(pa.array(texts, cells.TEXT, mask=column.refused))
    return column


def _of_type(values: list[Any], types: frozenset[type]) -> Flags:
    return np.fromiter(map(types.__contains__, map(type, values)), bool, len(values))


def _where(values: list[Any], test: Callable[[Any], bool]) -> Flags:
    return np.fromiter(map(test, values), bool, len(values))


def _is_inexact(value: object) -> bool:
    return isinstance(value, float) and not (value.is_integer() and abs(value) < cells.LARGEST_EXACT_WHOLE)


def _as_text(value: object) -> str | None:
    if value is None:
        return None
    if isinstance(value, bool):
        return "true" if value else "false"
    return cells.number_text(value) if isinstance(value, float) else str(value)
