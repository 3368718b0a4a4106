"""The numbers of patients, from the cohort to the matched sets and through the correction.

Totals are not read from the result. They are rebuilt from the matched groups and the dropped rows as the
reader sees them, so they hold nothing that subtraction could bring out.
"""

from dataclasses import dataclass

from perr.method.diagnostics.within_patient import FEWEST_IN_A_GROUP
from perr.reporting.estimates import all_checks
from perr.reporting.masking.counts import WITHHELD, Count, Mask, about
from perr.result import AttritionRow, Result
from perr.result.wording import Group, plain

SHORT_SETS = "fewer_controls_than_ratio"
_MAY_BE_UNMATCHED_TREATED = ("missing_matching_value", "no_match_set", "treated_without_control")
# With given sets these rows count the members of the same broken sets, so each tells of the others.
_BROKEN_SETS = (
    "never_observed",
    "prevalent_users",
    "set_without_treated",
    "control_not_observed",
    "treated_without_control",
)
_SUMMED = {"never_observed", "prevalent_users"}  # Their sum, in `set_without_treated`, says more than either.


@dataclass(frozen=True)
class Step:
    stage: str
    code: str
    description: str
    dropped: Count
    remaining: Count


@dataclass(frozen=True)
class Flow:
    patients: Count
    steps: list[Step]
    matched: Count
    sizes: dict[Group, Count]
    too_few: bool  # A matched group is itself a small count, so all that describes it is masked.

    def exact_in(self, *stages: str) -> bool:
        counts = [*self.sizes.values(), *(step.dropped for step in self.steps if step.stage in stages)]
        return all(count.exact for count in counts)


@dataclass(frozen=True)
class _Term:
    """A count as it is shown, and the value that stands for it in totals: None if nothing can."""

    count: Count
    value: int | None


_HIDDEN = _Term(WITHHELD, None)


def mask_flow(result: Result, mask: Mask) -> Flow:
    rows = result.attrition
    treated, controls = _group_sizes(result, mask)
    dropped = _dropped(result, mask, sizes_exact=controls.count.exact)
    matched_at = sum(row.stage != "correction" for row in rows)

    def total_before(position: int) -> Count:
        return _total([treated, controls, *dropped[position:matched_at]], dropped[matched_at:position])

    return Flow(
        patients=total_before(0),
        steps=[
            Step(row.stage, row.code, plain(row.description), dropped[position].count, total_before(position + 1))
            for position, row in enumerate(rows)
        ],
        matched=total_before(matched_at),
        sizes={"treated": treated.count, "control": controls.count},
        too_few=mask.small(result.matching.treated, result.matching.controls),
    )


def _term(count: int, mask: Mask) -> _Term:
    return _Term(mask.show(count), mask.placeholder(count))


def _total(added: list[_Term], taken: list[_Term]) -> Count:
    if any(term.value is None for term in added + taken):
        return WITHHELD
    total = sum(term.value or 0 for term in added) - sum(term.value or 0 for term in taken)
    if all(term.count.exact for term in added + taken):
        return Count(f"{total:,}", f"{total:,}", exact=True)
    return about(total)


def _group_sizes(result: Result, mask: Mask) -> tuple[_Term, _Term]:
    treated, controls = result.matching.treated, result.matching.controls
    if not treated:
        return _term(0, mask), _term(0, mask)
    if mask.small(treated):
        return _Term(mask.show(treated), None), _HIDDEN
    if mask.small(controls) or _a_status_narrows_a_count(result, mask):
        return _HIDDEN, _HIDDEN
    if result.provenance.design.has_comparator:  # It has no sets, so neither size tells of the other.
        return _term(treated, mask), _term(controls, mask)
    design = result.provenance.design.matching
    # Sets × ratio, less the controls, counts the sets that are short of one.
    whole = controls // treated
    short_sets = sum(notice.count or 0 for notice in result.warnings if notice.code == SHORT_SETS)
    for per_set in (whole, whole + 1) if design.use_given_sets else (design.ratio, 1):
        if mask.small(controls - per_set * treated, short_sets):
            return _term(treated, mask), _Term(about(per_set * treated), per_set * treated)
    return _term(treated, mask), _term(controls, mask)


def _a_status_narrows_a_count(result: Result, mask: Mask) -> bool:
    """Whether a check's status would tell of a masked count: of 15 pairs, only 1 passes a limit of 10%."""
    treated, most = result.matching.treated, mask.below - 1
    ours, others = result.estimates.within_patient, result.matching.controls
    if ours and ours.on_comparator and mask.small(others - ours.on_comparator) and others - most < FEWEST_IN_A_GROUP:
        return True
    for check in all_checks(result):
        if check.value is None:
            continue
        if check.code == "matched_treated":
            counts, splits = [treated - round(check.value)], treated - most < check.threshold
        elif check.code == "starters":
            wholes = {result.matching.eligible_treated, treated + _dropped_as(result, "treated_without_control")}
            counts, splits = [whole - round(check.value) for whole in wholes], min(wholes) - most < check.threshold
        elif check.code == "correction_dropped":
            counts, splits = [round(check.value * treated)], most > check.threshold * treated
        elif check.code == "unmatched_treated":
            counts = [row.dropped for row in result.attrition if row.code in _MAY_BE_UNMATCHED_TREATED]
            counts.append(result.matching.eligible_treated - treated)
            splits = most > check.threshold * (treated + most)
        else:
            continue
        if splits and mask.small(*counts):
            return True
    return False


def _dropped_as(result: Result, code: str) -> int:
    return sum(row.dropped for row in result.attrition if row.code == code)


def _dropped(result: Result, mask: Mask, *, sizes_exact: bool) -> list[_Term]:
    rows, matching = result.attrition, result.matching
    terms = [_term(row.dropped, mask) for row in rows]
    corrected = [position for position, row in enumerate(rows) if row.stage == "correction"]
    has_given_sets = result.provenance.design.matching.use_given_sets and not result.provenance.design.has_comparator
    broken = [position for position, row in enumerate(rows) if row.code in _BROKEN_SETS]

    for linked in (corrected, broken if has_given_sets else []):
        small = [mask.small(rows[position].dropped) for position in linked]
        # Beside a small row, a larger one is a multiple of it. In pairs, two small ones say nothing.
        in_pairs = matching.treated == matching.controls and not {rows[each].code for each in linked} >= _SUMMED
        if len(linked) > 1 and any(small) and not (all(small) and in_pairs):
            for position in linked:
                terms[position] = _HIDDEN
    if any(_leaves_few(rows[position], result, mask, sizes_exact) for position in corrected):
        for position in corrected:
            terms[position] = _HIDDEN
    return terms


def _leaves_few(row: AttritionRow, result: Result, mask: Mask, sizes_exact: bool) -> bool:
    left = [result.matching.treated - row.dropped, result.matching.controls - row.dropped, row.remaining]
    return mask.small(*left) or (0 in left and not sizes_exact)
