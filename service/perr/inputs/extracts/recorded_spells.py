"""The spells that an extract's `observation` gives, before any is joined or cut."""

from collections.abc import Sequence

import numpy as np

from perr.inputs.extracts.records import Records, first_times, last_times
from perr.inputs.problems import Column, ProblemCollector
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
    spells = Spells(records.patients(), start, np.where(np.isnan(end), np.inf, end))
    return without_reversed(spells, records.located("exit"), collector) if "exit" in records.columns else spells


def without_reversed(spells: Spells, exits: Column, collector: ProblemCollector) -> Spells:
    """A registration that was cancelled often ends the day before it begins. If most do, the columns are swapped."""
    is_reversed = spells.end < spells.start
    if is_reversed.sum() > max(1, len(is_reversed) / 2):
        detail = "is before the spell's entry, as in most rows; check that the entries and the exits are not swapped"
        collector.add(exits, is_reversed, detail)
        collector.raise_problems()
    if is_reversed.any():
        message = f"Spells that end before they begin were left out, first at {exits.first_place(is_reversed)}."
        collector.warn("spells_reversed", message, int(is_reversed.sum()))
    return spells.where(~is_reversed)
