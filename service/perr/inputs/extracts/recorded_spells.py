"""The spells that an extract's `observation` gives, before any is joined or cut."""

from collections.abc import Sequence

import numpy as np

from perr.inputs.extracts.records import Records, first_times, last_times
from perr.inputs.problems import ProblemCollector
from perr.inputs.spells import Spells, pooled


def recorded_spells(observation: Sequence[Records], count: int, collector: ProblemCollector) -> Spells:
    everyone = np.arange(count)
    if not observation:
        return Spells(everyone, np.full(count, -np.inf), np.full(count, np.inf))
    if observation[0].selection.settings.span:
        first = first_times(observation, "entry", count)
        last = np.fmax(last_times(observation, "entry", count), last_times(observation, "exit", count))
        return Spells(everyone, first, last).where(~np.isnan(first))
    return pooled([_spells(records, collector) for records in observation])


def _spells(records: Records, collector: ProblemCollector) -> Spells:
    start, end = records.values("entry"), records.values("exit")
    is_reversed = end < start
    if is_reversed.sum() > max(1, len(start) / 2):
        detail = "is before the spell's entry, as in most rows; check that `entry` and `exit` name the right columns"
        collector.add(records.located("exit"), is_reversed, detail)
        collector.raise_problems()
    if is_reversed.any():
        place = records.located("exit").first_place(is_reversed)
        message = f"Spells that end before they begin were left out, first at {place}."
        collector.warn("spells_reversed", message, int(is_reversed.sum()))
    return Spells(records.patients(), start, np.where(np.isnan(end), np.inf, end)).where(~is_reversed)
