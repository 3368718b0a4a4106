"""Every check, in the order in which results show them."""

from perr.method.diagnostics import (
    assumptions,
    matched_groups,
    pile_ups,
    records,
    second_opinion,
    who_starts,
    within_patient,
)
from perr.method.diagnostics.check import Check, CheckInputs
from perr.result import Diagnostic

_MODULES = (records, who_starts, matched_groups, assumptions, pile_ups, second_opinion, within_patient)
CHECKS: dict[str, Check] = {check.code: check for module in _MODULES for check in module.CHECKS}


def diagnose(inputs: CheckInputs) -> list[Diagnostic]:
    wanted = [each for each in CHECKS.values() if inputs.within_patient or "paper" in each.applies_to]
    return [check.grade(check.take(inputs)) for check in wanted]
