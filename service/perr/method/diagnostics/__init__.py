"""Every check, in the order in which results show them."""

from perr.method.diagnostics import assumptions, matched_groups, second_opinion
from perr.method.diagnostics.check import Check, Evidence
from perr.result import Diagnostic

CHECKS: dict[str, Check] = {
    check.code: check for check in (*matched_groups.CHECKS, *assumptions.CHECKS, *second_opinion.CHECKS)
}


def diagnose(evidence: Evidence) -> list[Diagnostic]:
    return [check.grade(check.take(evidence)) for check in CHECKS.values()]
