"""The counts and shares that diagnostics carry."""

import math
from dataclasses import dataclass

from perr.design import Approach
from perr.method.diagnostics import CHECKS
from perr.reporting.estimates import all_checks, with_method_named
from perr.reporting.masking.balance import BalanceLine
from perr.reporting.masking.counts import WITHHELD, Mask
from perr.reporting.masking.events import PeriodEvents
from perr.reporting.masking.flow import Flow
from perr.reporting.masking.treated import eligible_is_safe, mask_starters, rests_on_few
from perr.result import Diagnostic, Result, Status
from perr.result.wording import Period, fixed, number, percent, plain, ratio, sureness


@dataclass(frozen=True)
class MaskedDiagnostic:
    code: str
    title: str
    status: Status
    applies_to: list[Approach]
    measure: str
    value: str | None
    sureness: str  # The p and the standard errors that its rule asks for
    rule: str
    message: str
    fields: list[str]


@dataclass(frozen=True)
class _Values:
    """A rule for each kind of value."""

    result: Result
    flow: Flow
    events: dict[Period, PeriodEvents]
    balance: list[BalanceLine]
    mask: Mask

    def written(self, kind: str | None, value: float) -> str:
        result, flow, mask = self.result, self.flow, self.mask
        too_few = flow.too_few or rests_on_few(result, mask)
        match kind:
            case "cell_events":
                return self._count(value, safe=not value or self._cells_are_shown)
            case "starters_events":
                # They are nearly the same events as the matched treated's.
                others = [result.incidence.treated.prior.events, result.incidence.treated.post.events]
                others += [round(each.value or 0) for each in all_checks(result) if _kind(each) == "cell_events"]
                apart = not mask.small(*(value - other for other in others))
                return WITHHELD.text if too_few else self._count(value, safe=self._cells_are_shown and apart)
            case "matched_treated":
                corrected = [step.dropped for step in flow.steps if step.stage == "correction"]
                return self._count(value, safe=all(each.exact for each in (flow.sizes["treated"], *corrected)))
            case "starters":
                return mask_starters(result, flow, mask).text
            case "share_unmatched":
                return self._share(value, result.matching.eligible_treated, safe=eligible_is_safe(result, flow, mask))
            case "share_left_out":
                safe = mask_starters(result, flow, mask).exact
                return self._share(value, result.matching.eligible_treated, safe=safe)
            case "share_of_sets":
                return self._share(value, result.matching.treated, safe=flow.exact_in("correction"))
            case "share_of_events":
                merged = [notice.count or 0 for notice in result.warnings if notice.code == "repeated_events"]
                hidden = value and mask.small(math.floor(value * result.cohort.events) or 1, *merged)
                return WITHHELD.text if hidden else percent(value)
            case "share_of_draws":
                return percent(value)
            case "share_of_days" if not too_few:
                return percent(value)
            case "share_of_untreated":
                return percent(value) if value in (0, 1) or mask.below <= 1 else WITHHELD.text
            case "imbalance":
                largest_shown = max((line.imbalance for line in self.balance), default=0.0)
                return WITHHELD.text if value > largest_shown + 1e-12 else fixed(value)
            case "weighted_imbalance" if not (too_few or self._balance_is_masked):
                return fixed(value)
            case "tally":
                return fixed(value, 0)
            case "ratio" if not too_few:
                return ratio(value)
            case "steps" if not too_few:
                return number(value)
        return WITHHELD.text

    def how_sure(self, check: Diagnostic, value: str | None) -> str:
        """With the value's own precision, a p or an error is the value again."""
        of_a_masked_row = _kind(check) in ("imbalance", "weighted_imbalance") and self._balance_is_masked
        return "" if value in (None, WITHHELD.text) or of_a_masked_row else sureness(check.p, check.errors)

    @property
    def _cells_are_shown(self) -> bool:
        return all(cell.events.exact for period in self.events.values() for cell in period.cells.values())

    @property
    def _balance_is_masked(self) -> bool:
        return any(line.masked for line in self.balance)

    def _count(self, value: float, *, safe: bool) -> str:
        shown = safe or (self.mask.small(round(value)) and not self.flow.too_few)
        return (self.mask.show(round(value)) if shown else WITHHELD).text

    def _share(self, value: float, whole: int, *, safe: bool) -> str:
        part = round(value * whole)
        return percent(value) if not part or (safe and not self.mask.small(part, whole - part)) else WITHHELD.text


def _kind(check: Diagnostic) -> str | None:
    return CHECKS[check.code].kind if check.code in CHECKS else None


def mask_checks(
    result: Result, flow: Flow, events: dict[Period, PeriodEvents], balance: list[BalanceLine], mask: Mask
) -> dict[str, MaskedDiagnostic]:
    values, masked = _Values(result, flow, events, balance, mask), {}
    for check in all_checks(result):
        value = None if check.value is None else values.written(_kind(check), check.value)
        masked[check.code] = MaskedDiagnostic(
            code=check.code,
            title=check.title,
            status=check.status,
            applies_to=check.applies_to,
            measure=with_method_named(check.measure),
            value=value,
            sureness=values.how_sure(check, value),
            rule=check.rule,
            message=with_method_named(plain(check.message, 2000)),
            fields=check.fields,
        )
    return masked
