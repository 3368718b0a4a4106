"""When a cron line ticks, in a time zone."""

from datetime import UTC, datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError

_FIELDS = "five fields: minute, hour, day of the month, month and day of the week, as in `30 2 * * *`"


def next_tick(cron: str, time_zone: str, after: datetime) -> datetime:
    """The first tick after that moment, in UTC. A time of day ticks once where summer time skips or repeats it."""
    ticks = (tick.astimezone(UTC) for tick in CronSim(cron, after.astimezone(ZoneInfo(time_zone))))
    # In the repeated hour, the library offers the tick of that hour's first pass again.
    return next(tick for tick in ticks if tick > after)


def checked_cron(cron: str) -> str:
    if len(cron.split()) != 5 or not (cron.isascii() and "".join(cron.split()).isprintable()):
        raise ValueError(f"must have {_FIELDS}")
    try:
        next_tick(cron, "UTC", datetime.now(UTC))
    except CronSimError as error:
        raise ValueError(f"has a {str(error).lower()}. It needs {_FIELDS}") from None
    except StopIteration:
        raise ValueError("names no day that ever comes") from None
    return cron


@cache
def _time_zones() -> set[str]:
    return available_timezones() - {"localtime"}  # That one differs from machine to machine.


def checked_time_zone(name: str) -> str:
    if name not in _time_zones():
        raise ValueError("must name a time zone, such as `Europe/London`, `America/New_York` or `UTC`")
    return name
