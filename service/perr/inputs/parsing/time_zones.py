"""Times that name their zone, and the dates that they have in the format option `time_zone`."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Floats
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import best_orders, depends_on_order, iso_dates, parse_dates
from perr.inputs.problems import Column, Place, ProblemCollector

ZoneKind = Literal["in UTC", "with a local zone", "with no zone"]

SECONDS_A_DAY = 86_400

_SAMPLED = 1_000
_LATEST_SECOND = 3e11  # In the year 11476
_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::\d\d(?:[.,:]\d+)?)?(?: ?(?P<half>[ap])\.?m\.?)?"
_OFFSET = r"(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?"
_PLACE = r"(?P<place>[a-z]+(?:/[a-z][a-z0-9_+-]*){1,2})"
# An abbreviation such as IST could be any of several zones, so it counts as none.
_ZONED = rf"(?i)[t :]{_CLOCK} ?(?:(?:utc|gmt)? ?{_OFFSET}(?: ?[a-z\[(].*)?|z|utc|gmt|{_PLACE})$"
_IN_UTC = r"(?i)(\dz|utc|gmt|[+-]00(:?00)?)$"


def days_of_seconds(seconds: Floats, zone: str | None) -> Floats:
    """The date of each time, in days since 1970. The zone is UTC unless one is given."""
    usable = np.abs(seconds) < _LATEST_SECOND
    if zone is not None:
        instants = pa.array(np.floor(np.where(usable, seconds, 0)).astype(np.int64), pa.timestamp("s", zone))
        seconds = np.where(usable, pc.local_timestamp(instants).cast(pa.int64()).to_numpy(), seconds)
    return np.floor(seconds / SECONDS_A_DAY)


def in_time_zone(column: Column, format: FileFormat | None, collector: ProblemCollector) -> pa.Array:
    """The cells, with each time that names its zone replaced by its date in the format's `time_zone`."""
    values = column.values
    if format is None or format.time_zone is None or not cells.is_text(values):
        return values
    zoned = cells.matching(values, _ZONED) & ~cells.among(values, format.missing or ())
    if not zoned.any():
        return values
    seconds, unsettled = _seconds(values.filter(zoned), format)
    in_doubt = np.zeros(len(values), dtype=bool)
    in_doubt[zoned] = unsettled
    detail = "could have the day or the month first, which `time_zone` must know; set the format option `date_order`"
    collector.add(column, in_doubt, detail)
    local = pc.coalesce(iso_dates(days_of_seconds(seconds, format.time_zone)), values.filter(zoned))
    return pc.replace_with_mask(values, zoned, local)


def _seconds(texts: pa.Array, format: FileFormat) -> tuple[Floats, np.ndarray]:
    """Since 1970, or NaN for a text that is no time, and whether each depends on the order of day and month."""
    with suppress(pa.ArrowInvalid):  # Far quicker, where all are in the ISO form
        return cells.floats(texts.cast(pa.timestamp("us", "UTC")).cast(pa.int64())) / 1e6, np.zeros(len(texts), bool)
    dates, found = parse_dates(texts), pc.extract_regex(texts, _ZONED)
    orders = [format.date_order] if format.date_order else best_orders([dates])

    def number(name: str) -> Floats:
        return np.nan_to_num(cells.parse_numbers(found.field(name).cast(cells.TEXT)))

    hour, half = number("hour"), found.field("half")
    hour = np.where(cells.matching(half, "."), hour % 12 + 12 * cells.matching(half, "[pP]"), hour)
    offset = np.where(cells.matching(found.field("sign"), "-"), -1, 1) * (60 * number("hours") + number("minutes"))
    seconds = dates.days[orders[0]] * SECONDS_A_DAY + 60 * (60 * hour + number("minute") - offset)
    for place in filter(None, pc.unique(found.field("place")).to_pylist()):
        there = cells.flags(pc.equal(found.field("place"), place)) & ~np.isnan(seconds)
        with suppress(pa.ArrowInvalid):  # An unknown place counts as no zone.
            on_the_wall, seconds[there] = pa.array(seconds[there].astype(np.int64), pa.timestamp("s")), np.nan
            instants = pc.assume_timezone(on_the_wall, place, ambiguous="earliest", nonexistent="latest")
            seconds[there] = cells.floats(instants.cast(pa.int64()))
    return seconds, depends_on_order(dates, orders)


def zone_kinds(values: pa.Array) -> set[ZoneKind]:
    """How a sample of the cells is written. Among local zones, +00:00 is one more, as in a British winter."""
    sample = values.take(np.arange(0, len(values), max(len(values) // _SAMPLED, 1))).drop_null()
    if not cells.is_text(values):
        return {"with no zone"} if len(sample) and pa.types.is_date(values.type) else set()
    zoned = cells.matching(sample, _ZONED)
    in_utc, is_local = zoned & cells.matching(sample, _IN_UTC), zoned & ~cells.matching(sample, _IN_UTC)
    if is_local.any():
        in_utc &= cells.matching(sample, r"(?i)(z|utc)$")
    plain = ~zoned & cells.matching(sample, r"\d.*\d.*\d.*\d")
    found: dict[ZoneKind, np.ndarray] = {"in UTC": in_utc, "with a local zone": is_local, "with no zone": plain}
    return {kind for kind, cells_of in found.items() if cells_of.any()}


def warn_of_mixed_zones(
    columns: Sequence[tuple[Place, Collection[ZoneKind]]], format: FileFormat | None, collector: ProblemCollector
) -> None:
    """Warn if starts and events are not on one clock, since an evening's event may then get the next day's date."""
    places = {kind: place.where for place, kinds in reversed(columns) for kind in kinds}
    if len(places) > 1 and not (format and format.time_zone):
        kinds = ", and some ".join(f"{kind} ({places[kind]})" for kind in sorted(places))
        remedy = "Set the format option `time_zone` to" if format else "Write all of them in"
        collector.warn(
            "time_zones_mixed",
            f"Some times are written {kinds}. Each keeps its own date, so an event may fall on the wrong side of a "
            f"start. {remedy} the hospital's zone, such as `America/New_York`.",
        )
