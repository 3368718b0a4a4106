"""What comes before entry: the look-back, and the exclusions and covariates that are made from it."""

from collections.abc import Sequence

import numpy as np

from perr.arrays import Floats
from perr.errors import printable
from perr.inputs.extracts.gathering import Gathered
from perr.inputs.extracts.patients import Roster
from perr.inputs.extracts.plan import Plan, part_path, settings_of
from perr.inputs.extracts.records import Records
from perr.inputs.problems import ProblemCollector
from perr.inputs.spells import Spells
from perr.result import TimeKind


def after_look_back(observed: Spells, look_back: float, roster: Roster, kind: TimeKind) -> Spells:
    later = Spells(
        observed.person, observed.start + (np.ceil(look_back) if kind == "date" else look_back), observed.end
    )
    later = later.where(later.start <= later.end if kind == "date" else later.start < later.end)
    roster.keep(later.person, "look_back", "Observed for no longer than the look-back")
    return later


def without_excluded(
    observed: Spells, plan: Plan, gathered: Gathered, kind: TimeKind, collector: ProblemCollector
) -> Spells:
    roster = gathered.roster
    for records in gathered.of(plan.exclude):
        rows = _rows_before_entry([records], observed, roster, kind)
        description = f"Had a row in {printable(records.selection.table)} before entry that excludes them"
        roster.keep(rows == 0, "excluded", description)
        if records.count and not rows.any():
            _warn_of_no_history(records.selection.path(), collector)
    return observed.where(roster.included[observed.person])


def history_covariates(
    observed: Spells, plan: Plan, gathered: Gathered, kind: TimeKind, collector: ProblemCollector
) -> dict[str, Floats]:
    """By position in the roster."""
    covariates = {}
    for name, part in plan.covariates.items():
        group = gathered.of(part)
        rows = _rows_before_entry(group, observed, gathered.roster, kind)
        covariates[name] = rows if settings_of(part).as_ == "count" else np.minimum(rows, 1)
        if any(records.count for records in group) and not rows.any():
            _warn_of_no_history(part_path(part), collector)
    return covariates


def _rows_before_entry(group: Sequence[Records], observed: Spells, roster: Roster, kind: TimeKind) -> Floats:
    """How many each patient has. With dates the day of entry is observed, and with numbers the moment is not."""
    last, counts = np.full(len(roster.ids), np.nan), np.zeros(len(roster.ids))
    last[observed.person] = observed.start - (kind == "date")
    for records in group:
        within = records.selection.settings.within
        for patient, times in records.chunks("time"):
            counted = (times <= last[patient]) & (times > last[patient] - (np.inf if within is None else within))
            counts += np.bincount(patient[counted], minlength=len(counts))
    return counts


def _warn_of_no_history(path: str, collector: ProblemCollector) -> None:
    collector.warn(
        "no_rows_before_entry",
        f"`{path}` counts only rows before entry, and no patient has one. If the records start with observation, "
        "set `look_back`, so that entry comes later.",
    )
