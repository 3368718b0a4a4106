"""Distinct times in order, with times that differ only by rounding treated as one."""

from functools import cached_property
from typing import Self

import numpy as np

from perr.arrays import Floats, Ints
from perr.method.compiled import kernel

_LONGEST_TABLE = 100_000


class Clock:
    """Maps a time to its tick: the number of the clock's times at or before it."""

    def __init__(self, times: Floats, tolerance: float) -> None:
        self.times = times
        self.tolerance = tolerance
        # Equal-width buckets make a look-up take constant time, where bisection misses the cache.
        buckets = 2 * len(times)
        self._origin = float(times[0]) if buckets else 0.0
        span = float(times[-1]) - self._origin if buckets else 0.0
        self._scale = max(buckets, 1) / max(span, 1e-290)  # Never 0, which times infinity is NaN.
        bucket = np.minimum((times - self._origin) * self._scale, buckets).astype(np.int64)
        self._bucket_starts = np.cumsum(np.bincount(bucket + 1, minlength=buckets + 2))

    @classmethod
    def of(cls, times: Floats, tolerance: float) -> Self:
        ordered = np.sort(times)
        is_new = np.ones(len(ordered), dtype=np.bool_)
        is_new[1:] = ordered[1:] - ordered[:-1] > tolerance
        return cls(ordered[is_new], tolerance)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def has_whole_times(self) -> bool:
        return bool((np.abs(self.times - np.round(self.times)) <= self.tolerance).all())

    @cached_property
    def grain(self) -> float:
        """The usual step between distinct times: 7 for weekly records in days, next to 0 for exact times."""
        middle = (len(self.times) - 2) // 2
        return float(np.partition(np.diff(self.times), middle)[middle]) if len(self.times) > 1 else 0.0

    @cached_property
    def _up_to_whole_times(self) -> Ints | None:
        """Where all its times are whole numbers not too far apart, as days are, each number's tick."""
        times = self.times
        if not len(times) or times[-1] - times[0] > _LONGEST_TABLE or (times != np.round(times)).any():
            return None
        return np.asarray(np.searchsorted(times, np.arange(times[0] - 1, times[-1] + 1), "right"))

    def tick(self, times: Floats) -> Ints:
        return self._count_up_to(times, self.tolerance)

    def last_tick_before(self, times: Floats) -> Ints:
        return self._count_up_to(np.nextafter(times, -np.inf), -self.tolerance)

    def _count_up_to(self, times: Floats, slack: float) -> Ints:
        counts = np.empty(times.size, dtype=np.int64)
        if (table := self._up_to_whole_times) is not None:
            _look_up_whole(table, self._origin - 1, times.ravel(), slack, counts)
            return counts.reshape(times.shape)
        _look_up(self.times, self._bucket_starts, self._origin, self._scale, times.ravel(), slack, counts)
        return counts.reshape(times.shape)


@kernel
def _look_up(
    grid: Floats, bucket_starts: Ints, origin: float, scale: float, times: Floats, slack: float, counts: Ints
) -> None:
    last_bucket = len(bucket_starts) - 2
    for i in range(len(times)):
        time = times[i] + slack
        bucket = int(min(max((time - origin) * scale, 0.0), last_bucket))
        low, high = bucket_starts[bucket], bucket_starts[bucket + 1]
        while low < high:
            middle = (low + high) // 2
            if grid[middle] <= time:
                low = middle + 1
            else:
                high = middle
        counts[i] = low


@kernel
def _look_up_whole(table: Ints, origin: float, times: Floats, slack: float, counts: Ints) -> None:
    last = float(len(table) - 1)
    for i in range(len(times)):
        counts[i] = table[np.uint64(min(max(np.floor(times[i] + slack) - origin, 0.0), last))]
