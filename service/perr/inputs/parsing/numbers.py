"""The counts and amounts of records. Like an optional time, one that cannot be read never makes a cohort invalid."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.optional_times import OptionalValues
from perr.inputs.parsing.times import missing_markers, placeholders
from perr.inputs.problems import Column

_LARGEST = 1e100  # Its square must not overflow.
_CODES = "EUR|USD|GBP|CHF|CAD|AUD|NZD|SGD|HKD|JPY|CNY|KRW|INR|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|ILS|TRY|RUB|MYR"
_CURRENCY = rf"(?P<currency>[A-Z]{{0,2}}\p{{Sc}}|(?i:{_CODES}|euros?|kr\.?|s?fr\.?|rs\.?|zł|kč|ft|円|元))"
_SPACE = r"[\s\p{Z}]*"


def read_optional_numbers(column: Column, format: FileFormat | None) -> OptionalValues:
    values = column.values
    if cells.is_text(values):
        texts, position = cells.distinct(values)
        texts = cells.without(texts, cells.among(texts, missing_markers(format)))
        numbers, written = cells.parse_numbers(texts)[position], cells.present(texts)[position]
    else:
        is_number = pa.types.is_floating(values.type) or pa.types.is_integer(values.type)
        numbers = cells.floats(values) if is_number else np.full(len(values), np.nan)
        written = cells.present(values)
    if format and format.missing:
        written &= ~np.isin(numbers, placeholders(format.missing)[0])
    numbers = np.where(written & (np.abs(numbers) <= _LARGEST), numbers, np.nan)
    return OptionalValues(numbers, written & np.isnan(numbers)).without(column.refused)


def read_counts(column: Column, format: FileFormat | None) -> OptionalValues:
    """True and false are 1 and 0."""
    if pa.types.is_boolean(column.values.type):
        column = Column(column.values.cast(pa.int64()), column.place, column.typed)
    read = read_optional_numbers(column, format)
    return read.without((read.values < 0) | (read.values > np.floor(read.values)))


def strip_currency(column: Column) -> bool:
    """Rewrites `$1,200`, `1.200,- €` and the accountant's `(50.00)` as numbers. Says whether it found a currency.

    Only the commonest currency goes, so amounts in another stay unreadable.
    """
    if not cells.is_text(column.values) or cells.only_of(column.values, cells.NUMBER_CHARACTERS):
        return False
    texts, position = cells.distinct(column.values)
    found = pc.extract_regex(texts, _CURRENCY).flatten()[0]
    currencies, currency = cells.distinct(cells.without(pc.utf8_lower(found), ~cells.matching(texts, r"[\d-]")))
    uses = np.bincount(currency[position], minlength=len(currencies)) * cells.present(currencies)
    if uses.any():
        bare = pc.replace_substring_regex(texts, f"{_SPACE}{_CURRENCY}{_SPACE}", "", max_replacements=1)
        bare = pc.replace_substring_regex(bare, r"^[-–]$", "0")  # As Excel's accounting format shows it
        texts = pc.if_else(currency == uses.argmax(), bare, texts)
    texts = pc.replace_substring_regex(texts, r"^\((\d.*)\)$", r"-\1")
    column.values = pc.replace_substring_regex(texts, r"(\d)[.,][-–]{1,2}$", r"\1").take(position)
    return bool(uses.any())
