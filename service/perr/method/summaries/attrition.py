"""Who left the analysis at which step."""

from typing import Literal

from perr.design import Design
from perr.method.edt.correction import Correction
from perr.method.matching.sets import MatchedSets
from perr.method.timeline import Timeline
from perr.result import AttritionRow

_DESCRIPTIONS = {
    "never_observed": "Left, or died, at or before entry",
    "prevalent_users": "Started treatment at or before entry",
    "started_neither": "Started neither treatment under observation",
    "started_both": "Started both treatments on one day",
    "missing_matching_value": "Lacked a matching value",
    "no_match_set": "In no given set",
    "set_without_treated": "Controls whose set has no eligible treated patient",
    "control_not_observed": "Controls not under observation at the index",
    "treated_without_control": "Treated patients with no control",
    "controls_not_drawn": "Controls not drawn",
    "control_index_past_exit": "Controls whose moved index reached their exit",
    "treated_lost_controls": "Treated patients whom that left with no control",
}


_WITH_A_COMPARATOR = {
    "prevalent_users": "Started either treatment at or before entry",
    "treated_without_control": "Treated patients whose matching values nobody on the comparator treatment has",
    "controls_without_treated": "Patients on the comparator treatment whose matching values no treated patient has",
}


def attrition(
    timeline: Timeline, sets: MatchedSets, correction: Correction | None, design: Design
) -> list[AttritionRow]:
    stages: dict[Literal["eligibility", "matching", "correction"], dict[str, int]] = {
        "eligibility": {
            "never_observed": timeline.counts.never_observed,
            "prevalent_users": timeline.counts.prevalent_users,
            "started_neither": timeline.counts.started_neither,
            "started_both": timeline.counts.started_both,
        },
        "matching": sets.dropped,
    }
    if correction:
        stages["correction"] = {
            "control_index_past_exit": correction.controls_dropped,
            "treated_lost_controls": correction.treated_dropped,
        }
    descriptions = _DESCRIPTIONS | (_WITH_A_COMPARATOR if design.has_comparator else {})
    rows, patients = [], len(timeline) + sum(stages["eligibility"].values())
    for stage, steps in stages.items():
        for code, dropped in steps.items():
            if dropped:
                rows.append(
                    AttritionRow(
                        stage=stage,
                        code=code,
                        description=descriptions[code],
                        before=patients,
                        dropped=dropped,
                        remaining=patients - dropped,
                    )
                )
                patients -= dropped
    return rows
