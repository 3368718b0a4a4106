"""Who counts as treated, allowing for times that differ only by rounding."""

import numpy as np

from perr.arrays import Flags, Floats, Ints

# A time written with 15 digits, as Excel and R write it, is off by up to 23 epsilons.
_OF_MAGNITUDE = 32 * float(np.finfo(np.float64).eps)
_OF_SPAN = 1e-12
_OF_WHOLE_NUMBERS = 1e-5  # However large, they are exact.


def rounding_tolerance(times: Floats) -> float:
    """How far apart two of these times, or sums of them, can be through rounding alone."""
    if not len(times):
        return 0.0
    low, high = float(times.min()), float(times.max())
    tolerance = max(_OF_SPAN * (high - low), _OF_MAGNITUDE * max(abs(low), abs(high)))
    if tolerance > _OF_WHOLE_NUMBERS and (times == np.round(times)).all():
        return _OF_WHOLE_NUMBERS
    return tolerance


def rounding_in_play(entry: Floats, exit: Floats, start: Floats, event_times: Floats, event_counts: Ints) -> float:
    """Entries and exits stay out of the tolerance: a placeholder such as 9999-12-31 would widen it."""
    observed = (event_times > np.repeat(entry, event_counts)) & (event_times <= np.repeat(exit, event_counts))
    return rounding_tolerance(np.concatenate([event_times[observed], start[(start > entry) & (start < exit)]]))


def treatment_groups(entry: Floats, exit: Floats, start: Floats, tolerance: float) -> tuple[Flags, Flags]:
    """The prevalent users, and those who start treatment while under observation."""
    prevalent = start <= entry + tolerance
    return prevalent, ~prevalent & (start < exit - tolerance)
