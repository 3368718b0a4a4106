"""Withholds the summaries of a covariate that would tell of single patients: the mean of one value is that value."""

from perr.method.diagnostics import CHECKS
from perr.method.rare_levels import with_rare_levels_pooled
from perr.result import Balance, BalanceRow, Diagnostic, Notice, Result

WITHHELD_CODE = "summaries_withheld"
_GROUPS = ("treated", "control")


def without_sparse_summaries(result: Result, below: int, *, by_subtraction: bool = False) -> Result:
    """The result with null for each mean or share that rests on fewer than `below` patients, and a warning.

    A mean before matching, less the mean after, describes the patients who were left out. With `by_subtraction`,
    the first also goes where those are too few. Rare levels of subgroups are pooled.
    """
    result = with_rare_levels_pooled(result, below)
    balance = result.matching.balance
    after = [_without(row, _sparse_groups(row, below)) for row in balance.after]
    before = []
    for row, matched in zip(balance.before, after, strict=True):
        few_left_out = _groups_that_lost_few(row, matched, below) if by_subtraction else []
        before.append(_without(row, _sparse_groups(row, below) + few_left_out))
    if (before, after) == (balance.before, balance.after):
        return result
    if ours := result.estimates.within_patient:
        ours = ours.model_copy(update={"diagnostics": [_checked(diagnostic, after) for diagnostic in ours.diagnostics]})
    notice = Notice(
        code=WITHHELD_CODE,
        message="Some means and shares of the balance table are withheld, since they would describe very few patients.",
    )
    return result.model_copy(
        update={
            "matching": result.matching.model_copy(update={"balance": Balance(before=before, after=after)}),
            "diagnostics": [_checked(diagnostic, after) for diagnostic in result.diagnostics],
            "estimates": result.estimates.model_copy(update={"within_patient": ours}),
            "warnings": [*(each for each in result.warnings if each.code != WITHHELD_CODE), notice],
        }
    )


def _known(row: BalanceRow, group: str) -> int:
    return row.treated_known if group == "treated" else row.control_known


def _sparse_groups(row: BalanceRow, below: int) -> list[str]:
    return [group for group in _GROUPS if 0 < _known(row, group) < below]


def _groups_that_lost_few(before: BalanceRow, after: BalanceRow, below: int) -> list[str]:
    shown = [group for group in _GROUPS if getattr(after, group) is not None]
    return [group for group in shown if 0 < abs(_known(before, group) - _known(after, group)) < below]


def _without(row: BalanceRow, groups: list[str]) -> BalanceRow:
    """The standardised difference goes too: with the other group's mean, it gives this one's."""
    return row.model_copy(update=dict.fromkeys([*groups, "smd"])) if groups else row


def _checked(diagnostic: Diagnostic, after: list[BalanceRow]) -> Diagnostic:
    """The largest standardised difference may be one that was withheld, and so may the one behind `errors`."""
    if diagnostic.code not in CHECKS or CHECKS[diagnostic.code].kind not in ("imbalance", "weighted_imbalance"):
        return diagnostic
    shown = {abs(row.smd) for row in after if row.smd is not None}
    return diagnostic.model_copy(
        update={"value": diagnostic.value if diagnostic.value in shown else None, "errors": None}
    )
