"""Subgroups whose sizes leave no small count, alone or taken from the totals and the balance table."""

from contextlib import suppress
from dataclasses import dataclass

from perr.cohort.names import covariate_name
from perr.method.rare_levels import named_levels
from perr.reporting.masking.counts import WITHHELD, Count, Mask
from perr.reporting.masking.flow import Flow
from perr.reporting.masking.treated import eligible_is_safe, treated_totals
from perr.result import Difference, Estimate, Result, SubgroupLevel, Subgroups
from perr.result.wording import plain


@dataclass(frozen=True)
class LevelLine:
    level: str
    treated: Count
    paper: Estimate
    within_patient: Estimate | None


@dataclass(frozen=True)
class MaskedSubgroups:
    """The number who lack a value is never shown, as it would split the attrition rows that hold them."""

    covariate: str
    levels: list[LevelLine]
    has_unnamed_levels: bool
    paper_difference: Difference
    within_patient_difference: Difference | None


def mask_subgroups(result: Result, flow: Flow, mask: Mask) -> list[MaskedSubgroups]:
    masked = []
    for each in result.subgroups:
        # A rare level's name is a patient's value. One with no treated patients may be rare too.
        named = [level for level in named_levels(result, each, mask.below) if not mask.small(level.treated or 1)]
        counted = _counted(result, each, named, mask) if eligible_is_safe(result, flow, mask) else []
        lines = [
            LevelLine(
                plain(level.level),
                mask.show(level.treated) if level in counted else WITHHELD,
                level.paper,
                level.within_patient,
            )
            for level in named
        ]
        unnamed = len(named) < len(each.levels)
        masked.append(
            MaskedSubgroups(
                plain(each.covariate), lines, unnamed, each.paper_difference, each.within_patient_difference
            )
        )
    return masked


def _counted(result: Result, subgroups: Subgroups, named: list[SubgroupLevel], mask: Mask) -> list[SubgroupLevel]:
    matched = _matched_by_level(result, subgroups)

    def unmatched(level: SubgroupLevel) -> int:
        return level.treated - matched[level.level] if level.level in matched else 0

    totals = treated_totals(result) | {sum(level.treated for level in subgroups.levels)}
    if ours := result.estimates.within_patient:
        totals.add(ours.treated)

    def remainders(levels: list[SubgroupLevel]) -> list[int]:
        rest = [total - sum(level.treated for level in levels) for total in totals]
        if all(level.level in matched for level in levels):
            matched_rest = result.matching.treated - sum(matched[level.level] for level in levels)
            rest += [each - matched_rest for each in rest]
        return rest

    # All or none: which sizes were left out would itself tell where the few are.
    return [] if mask.small(*map(unmatched, named), *remainders(named)) else named


def _matched_by_level(result: Result, subgroups: Subgroups) -> dict[str, int]:
    """As the balance table gives them: from shares, or from the mean of a number that has two values."""
    name = covariate_name(subgroups.covariate)
    rows = [row for row in result.matching.balance.after if covariate_name(row.covariate) == name]
    counts = {row.level: round((row.treated or 0) * row.treated_known) for row in rows if row.level is not None}
    if len(rows) == 1 and rows[0].kind == "mean" and rows[0].treated is not None and len(subgroups.levels) == 2:
        first, second = subgroups.levels
        with suppress(ValueError, ArithmeticError):
            low, high = (float(each.level.partition(" ")[0]) for each in subgroups.levels)  # Or a band's start
            at_high = round((rows[0].treated - low) / (high - low) * rows[0].treated_known)
            return {first.level: rows[0].treated_known - at_high, second.level: at_high}
    return counts
