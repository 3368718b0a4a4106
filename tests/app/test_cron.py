from datetime import UTC, datetime

import pytest

from perr.app.cron import next_tick


def ticks(cron, after, count):
    found = [datetime.fromisoformat(after).replace(tzinfo=UTC)]
    for _ in range(count):
        found.append(next_tick(cron, "Europe/London", found[-1]))
    return [tick.strftime("%d %H:%M") for tick in found[1:]]


# London's clocks skip 01:00 to 02:00 on 28 March 2027, and repeat it on 31 October. Both happen at 01:00 UTC.
@pytest.mark.parametrize(
    ("cron", "after", "in_utc"),
    [
        ("30 1 * * *", "2027-03-27T00:00", ["27 01:30", "28 01:00", "29 00:30"]),
        ("30 1 * * *", "2027-10-30T00:00", ["30 00:30", "31 00:30", "01 01:30"]),
        ("30 1 * * *", "2027-10-31T01:10", ["01 01:30"]),  # Asked during the repeated hour
        ("0,30 1,2 * * *", "2027-03-28T00:00", ["28 01:00", "28 01:30", "29 00:00"]),
        ("0 * * * *", "2027-03-27T23:30", ["28 00:00", "28 01:00", "28 02:00"]),
        ("0 * * * *", "2027-10-30T23:30", ["31 00:00", "31 01:00", "31 02:00"]),
    ],
)
def test_a_time_of_day_ticks_once_and_an_interval_stays_even_as_the_clocks_change(cron, after, in_utc):
    assert ticks(cron, after, len(in_utc)) == in_utc
