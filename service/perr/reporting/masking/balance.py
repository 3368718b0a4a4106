"""Balance rows from which no small count follows as a share times a group's size."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

from perr.reporting.masking.counts import WITHHELD, Mask
from perr.reporting.masking.flow import Flow
from perr.result import BalanceRow, Result
from perr.result.wording import fixed, number, percent, plain

Pair = tuple[BalanceRow, BalanceRow]  # Before and after matching.
NO_VALUE = "none"


@dataclass(frozen=True)
class BalanceLine:
    """Values are the matched patients' only: those before matching, less these, would count the unmatched."""

    covariate: str
    level: str | None
    treated: str = WITHHELD.text
    control: str = WITHHELD.text
    smd_before: float | None = None
    smd_after: float | None = None
    is_mean: bool = False
    masked: bool = True
    before_masked: bool = True

    @property
    def imbalance(self) -> float:
        return abs(self.smd_after or 0.0)


def mask_balance(result: Result, flow: Flow, mask: Mask) -> list[BalanceLine]:
    matching, balance = result.matching, result.matching.balance
    left_out = (matching.eligible_treated - matching.treated, matching.eligible_controls - matching.controls)
    # If matching left out only a few, the change in a difference would describe just them.
    hide_before = mask.small(max(left_out))
    lines: list[BalanceLine] = []
    pairs = zip(balance.before, balance.after, strict=True)
    for covariate, grouped in groupby(pairs, lambda pair: pair[0].covariate):
        rows = list(grouped)
        shown = [] if flow.too_few else _safe_rows(rows, mask)
        lines += [_line(*pair, hide_before) for pair in shown]
        if len(shown) < len(rows):  # A rare level's name is a patient's value, so it goes as well.
            lines.append(BalanceLine(plain(covariate), "remaining levels" if shown else None))
    return lines


def _columns(pair: Pair) -> Iterator[tuple[float | None, int]]:
    for row in pair:
        yield row.treated, row.treated_known
        yield row.control, row.control_known


def _counts(pair: Pair, base: int = 0) -> list[int]:
    return [0 if value is None else round((value - base) * known) for value, known in _columns(pair)]


def _safe_rows(rows: list[Pair], mask: Mask) -> list[Pair]:
    known = [known for _, known in _columns(rows[0])]
    # The result itself may withhold a value, by a limit of its own.
    if mask.small(*known) or any(value is None and count for pair in rows for value, count in _columns(pair)):
        return []

    def rest(counts: list[list[int]]) -> list[int]:
        return [total - sum(row[column] for row in counts) for column, total in enumerate(known)]

    if rows[0][0].kind == "mean":
        flagged = _flag_counts(rows[0])
        return [] if flagged and mask.small(*flagged, *rest([flagged])) else rows
    shown = [pair for pair in rows if not mask.small(*_counts(pair))]
    # Levels sum to one, so what is left over must not be small either.
    while shown and mask.small(*rest([_counts(pair) for pair in shown])):
        shown.remove(min(shown, key=lambda pair: sum(_counts(pair))))
    return shown


def _flag_counts(pair: Pair) -> list[int] | None:
    """If the covariate could be coded 0/1 or 1/2, its mean is a share: the patients with the higher code."""
    columns = list(_columns(pair))
    for base in (0, 1):
        if all(value is None or abs(value - base - 0.5) < 0.5 + 1e-9 for value, _ in columns):
            totals = [(value or 0) * known for value, known in columns[:-1]]  # The matched controls may be weighted.
            return _counts(pair, base) if all(abs(total - round(total)) < 1e-6 for total in totals) else None
    return None


def _line(before: BalanceRow, after: BalanceRow, hide_before: bool) -> BalanceLine:
    def written(value: float | None) -> str:
        if value is None:
            return NO_VALUE
        if after.kind == "share":
            return percent(value)
        return fixed(value) if _flag_counts((before, after)) else number(value)

    return BalanceLine(
        covariate=plain(after.covariate),
        level=None if after.level is None else plain(after.level),
        treated=written(after.treated),
        control=written(after.control),
        smd_before=None if hide_before else before.smd,
        before_masked=hide_before,
        smd_after=after.smd,
        is_mean=after.kind == "mean",
        masked=False,
    )
