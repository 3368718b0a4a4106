"""Who left the analysis at which step."""

from typing import Literal

from perr.method.edt.correction import Correction
from perr.method.matching.sets import MatchedSets
from perr.method.timeline import Timeline
from perr.result import AttritionRow

_DESCRIPTIONS = {
    "never_observed": "Left, or died, at or before entry",
    "prevalent_users": "Started treatment at or before entry",
    "missing_matching_value": "Lacked a matching value",
    "no_match_set": "In no given set",
    "set_without_treated": "Controls whose set has no eligible treated patient",
    "control_not_observed": "Controls not under observation at the index",
    "treated_without_control": "Treated patients with no control",
    "controls_not_drawn": "Controls not drawn",
    "control_index_past_exit": "Controls whose moved index reached their exit",
    "treated_lost_controls": "Treated patients whom that left with no control",
}


def attrition(timeline: Timeline, sets: MatchedSets, correction: Correction | None) -> list[AttritionRow]:
    stages: dict[Literal["eligibility", "matching", "correction"], dict[str, int]] = {
        "eligibility": {
            "never_observed": timeline.counts.never_observed,
            "prevalent_users": timeline.counts.prevalent_users,
        },
        "matching": sets.dropped,
    }
    if correction:
        stages["correction"] = {
            "control_index_past_exit": correction.controls_dropped,
            "treated_lost_controls": correction.treated_dropped,
        }
    rows, patients = [], len(timeline) + sum(stages["eligibility"].values())
    for stage, steps in stages.items():
        for code, dropped in steps.items():
            if dropped:
                rows.append(
                    AttritionRow(
                        stage=stage,
                        code=code,
                        description=_DESCRIPTIONS[code],
                        before=patients,
                        dropped=dropped,
                        remaining=patients - dropped,
                    )
                )
                patients -= dropped
    return rows
