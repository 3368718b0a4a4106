"""The counts and shares that diagnostics, warnings and the risk-set estimator carry."""

from dataclasses import dataclass
from itertools import combinations

from perr.method.diagnostics import CHECKS
from perr.reporting.masking.balance import BalanceLine
from perr.reporting.masking.counts import WITHHELD, Count, Mask
from perr.reporting.masking.events import PeriodEvents
from perr.reporting.masking.flow import SHORT_SETS, Flow
from perr.result import Result, Status
from perr.wording import Period, fixed, percent, plain, ratio

# Warnings whose counts no other number in the report adds up with, and what they count.
_INDEPENDENT_COUNTS = {
    "events_outside_observation": "Events",
    "repeated_events": "Events",
    "started_after_exit": "Patients",
}
_REPLICATES = "bootstrap_replicates_failed"


@dataclass(frozen=True)
class MaskedDiagnostic:
    code: str
    title: str
    status: Status
    measure: str
    value: str | None
    rule: str
    message: str


@dataclass(frozen=True)
class MaskedNotice:
    message: str
    counted: tuple[str, Count] | None  # What is counted, and how many.


def mask_checks(
    result: Result, flow: Flow, events: dict[Period, PeriodEvents], balance: list[BalanceLine], mask: Mask
) -> list[MaskedDiagnostic]:
    def count(value: float, *, safe: bool) -> str:
        shown = safe or (mask.small(round(value)) and not flow.too_few)
        return (mask.show(round(value)) if shown else WITHHELD).text

    def share(value: float, whole: int, *, safe: bool) -> str:
        part = round(value * whole)
        return percent(value) if not part or (safe and not mask.small(part, whole - part)) else WITHHELD.text

    def written(code: str, value: float) -> str:
        match CHECKS[code].kind if code in CHECKS else None:
            case "cell_events":
                cells = [cell for period in events.values() for cell in period.cells.values()]
                return count(value, safe=not value or all(cell.events.exact for cell in cells))
            case "matched_treated":
                corrected = [step.dropped for step in flow.steps if step.stage == "correction"]
                return count(value, safe=all(each.exact for each in (flow.sizes["treated"], *corrected)))
            case "share_unmatched":
                safe = flow.exact_in("matching") and _unmatched_is_safe(result, mask)
                return share(value, result.matching.eligible_treated, safe=safe)
            case "share_of_sets":
                return share(value, result.matching.treated, safe=flow.exact_in("correction"))
            case "imbalance":
                largest_shown = max((line.imbalance for line in balance), default=0.0)
                return WITHHELD.text if value > largest_shown + 1e-12 else fixed(value)
            case "tally":
                return fixed(value, 0)
            case "ratio" if not flow.too_few:
                return ratio(value)
        return WITHHELD.text

    return [
        MaskedDiagnostic(
            code=check.code,
            title=check.title,
            status=check.status,
            measure=check.measure,
            value=None if check.value is None else written(check.code, check.value),
            rule=check.rule,
            message=plain(check.message, 2000),
        )
        for check in result.diagnostics
    ]


def _unmatched_is_safe(result: Result, mask: Mask) -> bool:
    """Some attrition rows hold both groups. The number of unmatched treated patients would split them."""
    unmatched = result.matching.eligible_treated - result.matching.treated
    rows = [row.dropped for row in result.attrition if row.stage == "matching"]
    sums = {sum(chosen) for size in range(len(rows) + 1) for chosen in combinations(rows, size)}
    return not mask.small(*(unmatched - total for total in sums))


def mask_risk_set_count(result: Result, flow: Flow, mask: Mask) -> Count | None:
    if result.estimates.risk_set is None:
        return None
    used, matching = result.estimates.risk_set.treated, result.matching
    skipped = matching.eligible_treated - used
    if flow.exact_in("matching") and _unmatched_is_safe(result, mask) and not mask.small(skipped):
        return mask.show(used)
    return WITHHELD


def mask_warnings(result: Result, flow: Flow, mask: Mask) -> list[MaskedNotice]:
    dropped = {step.code: step.dropped for step in flow.steps}

    def counted(code: str, count: int) -> tuple[str, Count]:
        if code in dropped:
            return "Patients", dropped[code]
        if code in _INDEPENDENT_COUNTS:
            return _INDEPENDENT_COUNTS[code], mask.show(count)
        if code == _REPLICATES:
            return "Replicates", Mask(0).show(count)
        if code == SHORT_SETS:
            safe = flow.exact_in() and not mask.small(result.matching.treated - count)
            return "Treated patients", mask.show(count) if safe else WITHHELD
        # A count of unknown meaning might add up rows of the attrition table.
        return "Count", mask.show(count) if flow.exact_in("eligibility", "matching", "correction") else WITHHELD

    return [
        MaskedNotice(plain(notice.message, 2000), None if notice.count is None else counted(notice.code, notice.count))
        for notice in result.warnings
    ]
