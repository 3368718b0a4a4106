"""Every check, in the order in which results show them."""

from perr.method.diagnostics import (
    assumptions,
    choice_of_patients,
    late_records,
    matched_groups,
    negative_controls,
    pile_ups,
    records,
    second_opinion,
    stopping,
    who_starts,
    within_patient,
)
from perr.method.diagnostics.check import PAPER, WITHIN_PATIENT, Check, CheckInputs
from perr.method.diagnostics.verdict import applying_to, verdict
from perr.result import Diagnostic

_MODULES = (
    *(records, late_records, who_starts, negative_controls, stopping, choice_of_patients),
    *(matched_groups, assumptions, pile_ups, second_opinion, within_patient),
)
CHECKS: dict[str, Check] = {check.code: check for module in _MODULES for check in module.CHECKS}


def diagnose(inputs: CheckInputs) -> list[Diagnostic]:
    found = [each.grade(inputs) for each in CHECKS.values() if inputs.within_patient or "paper" in each.applies_to]
    pairs = ((PAPER, WITHIN_PATIENT, "within-patient"), (WITHIN_PATIENT, PAPER, "published method's"))
    for doubted, other, name in pairs:
        if inputs.within_patient and verdict(applying_to(other[0], found)).status == "pass":
            for each in found:
                if tuple(each.applies_to) == doubted and each.status in ("warn", "fail"):
                    each.message += f" The {name} estimate passes its checks."
    return found
