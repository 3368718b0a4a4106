"""Pools the rare levels of subgroups, as the balance table does: a rare level's name is a patient's value."""

from perr.cohort.names import covariate_name
from perr.method.summaries.balance import FEWEST_AT_LEVEL, OTHER_LEVELS
from perr.result import Estimate, Result, SubgroupLevel, Subgroups

_POOLED = Estimate(reason="These levels are too small to estimate, and too rare to name.")


def named_levels(result: Result, subgroups: Subgroups, below: int) -> list[SubgroupLevel]:
    """The levels that enough patients are known to share. It needs only the result, so it serves for stored ones too.

    A text level needs as many patients as the balance table asks for. A number or a band needs `below` of them.
    Every level that has an estimate is among these.
    """
    name = covariate_name(subgroups.covariate)
    rows = [row for row in result.matching.balance.before if covariate_name(row.covariate) == name]
    in_balance = {row.level for row in rows} - {OTHER_LEVELS}
    is_number = any(row.kind == "mean" for row in rows)
    fewest = 0 if below <= 1 else min(below, FEWEST_AT_LEVEL) if is_number else FEWEST_AT_LEVEL
    return [
        level
        for level in subgroups.levels
        if level.paper != _POOLED and (level.treated >= fewest or level.level in in_balance)
    ]


def with_rare_levels_pooled(result: Result, below: int) -> Result:
    """The result with one last level, `(other)`, in place of each covariate's rare ones. A `below` of 0 pools none."""
    return result.model_copy(update={"subgroups": [_pooled(result, each, below) for each in result.subgroups]})


def _pooled(result: Result, subgroups: Subgroups, below: int) -> Subgroups:
    named = named_levels(result, subgroups, below)
    rare = [level for level in subgroups.levels if level not in named]
    if not rare:
        return subgroups
    other = SubgroupLevel(
        level=OTHER_LEVELS,
        treated=sum(level.treated for level in rare),
        paper=_POOLED,
        within_patient=rare[0].within_patient and _POOLED,
    )
    return subgroups.model_copy(update={"levels": [*named, other]})
