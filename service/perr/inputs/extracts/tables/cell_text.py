"""The values that a database's driver gives, as a file would hold them."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from types import NoneType
from typing import Any
from zoneinfo import ZoneInfo

import pyarrow as pa

from perr.inputs.parsing import cells


def as_cells(values: Sequence[Any], zone: str | None = None) -> pa.Array:
    """A time with a zone gives its date in `zone`, if there is one. SQLite's columns have no one type."""
    kinds = set(map(type, values)) - {NoneType}
    if kinds == {int}:
        with suppress(OverflowError):
            return pa.array(values, pa.int64()).cast(cells.TEXT)
    texts = values if kinds <= {str} else [_as_text(value, zone) for value in values]
    return cells.trimmed(pa.array(texts, cells.TEXT))


def _as_text(value: object, zone: str | None) -> str | None:
    match value:
        case None | str():
            return value
        case bool():
            return str(value).lower()
        case Decimal() if value.is_finite() and value == value.to_integral_value():
            return str(int(value))
        case float() | Decimal():
            return None if value != value else cells.number_text(float(value))
        case datetime() if zone and value.tzinfo:
            return value.astimezone(ZoneInfo(zone)).isoformat()[:10]
        case date():
            return value.isoformat()[:10]
        case bytes() | bytearray() | memoryview():
            return _bytes_as_text(bytes(value))
    return str(value)


def _bytes_as_text(value: bytes) -> str:
    """Text where they are text, a flag as 0 or 1, and anything else in hex. BINARY(n) is padded with zeros."""
    if value in (b"\x00", b"\x01"):
        return str(value[0])
    with suppress(UnicodeDecodeError):
        text = value.rstrip(b"\x00").decode()
        is_blank = not value.strip(b" ")  # A lone tab is more likely the number 9.
        if is_blank or (text.strip() and "".join(text.split()).isprintable()):
            return text
    return value.hex()
