"""Numbers of treated patients. The report has several that are nearly equal, and their differences are counts too."""

from itertools import combinations

from perr.reporting.masking.counts import WITHHELD, Count, Mask
from perr.reporting.masking.flow import Flow
from perr.result import Result

LACKING_ADJUSTMENT = "missing_adjustment_value"


def _with_dropped_rows(start: int, rows: list[int]) -> set[int]:
    """A reader can add up each of these."""
    return {start + sum(chosen) for size in range(len(rows) + 1) for chosen in combinations(rows, size)}


def treated_totals(result: Result) -> set[int]:
    """The eligible treated, with or without those in the attrition rows that hold both groups."""
    rows = {row.code: row.dropped for row in result.attrition if row.stage == "matching"}
    surely_treated = result.matching.treated + rows.pop("treated_without_control", 0)
    return _with_dropped_rows(surely_treated, list(rows.values())) | {result.matching.eligible_treated}


def eligible_is_safe(result: Result, flow: Flow, mask: Mask) -> bool:
    """Some attrition rows hold both groups. The number of eligible treated patients would split them."""
    matching, rows = result.matching, [row.dropped for row in result.attrition if row.stage == "matching"]
    rests = (matching.eligible_treated - total for total in _with_dropped_rows(matching.treated, rows))
    return flow.exact_in("matching") and not mask.small(*rests)


def rests_on_few(result: Result, mask: Mask) -> bool:
    """Whether either group of the within-patient estimate is a small count."""
    ours = result.estimates.within_patient
    return ours is not None and mask.small(ours.treated, ours.on_comparator or 0)


def mask_on_comparator(result: Result, flow: Flow, mask: Mask) -> Count | None:
    """The patients on the comparator treatment that the within-patient estimate rests on, if it has any."""
    ours, matching = result.estimates.within_patient, result.matching
    if ours is None or ours.on_comparator is None:
        return None
    used = ours.on_comparator
    if not used or (mask.small(used) and not flow.too_few):
        return mask.show(used)
    rows = {row.code: row.dropped for row in result.attrition if row.stage == "matching"}
    rows.pop("treated_without_control", None)
    totals = _with_dropped_rows(matching.controls, list(rows.values())) | {matching.eligible_controls}
    left_out = [total - used - less for total in totals for less in (0, _lacking_adjustment(result))]
    return mask.show(used) if mask_starters(result, flow, mask).exact and not mask.small(*left_out) else WITHHELD


def _lacking_adjustment(result: Result) -> int:
    return sum(notice.count or 0 for notice in result.warnings if notice.code == LACKING_ADJUSTMENT)


def mask_starters(result: Result, flow: Flow, mask: Mask) -> Count:
    """The treated patients that the within-patient estimate rests on."""
    if result.estimates.within_patient is None:
        return WITHHELD
    used = result.estimates.within_patient.treated
    if not used or (mask.small(used) and not flow.too_few):
        return mask.show(used)
    # Those who lack a value to adjust for are of both groups too.
    lacking = _lacking_adjustment(result)
    left_out = [total - used - less for total in treated_totals(result) for less in (0, lacking)]
    return mask.show(used) if eligible_is_safe(result, flow, mask) and not mask.small(lacking, *left_out) else WITHHELD
