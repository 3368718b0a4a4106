"""From the diagnostics to a verdict on whether to trust an estimate."""

from perr.design import Approach
from perr.result import Diagnostic, Verdict


def applying_to(approach: Approach, diagnostics: list[Diagnostic]) -> list[Diagnostic]:
    return [each for each in diagnostics if approach in each.applies_to]


def verdict(diagnostics: list[Diagnostic]) -> Verdict:
    failed, warned, skipped = (
        [each for each in diagnostics if each.status == status and each.relevant]
        for status in ("fail", "warn", "not_evaluated")
    )

    def titles(group: list[Diagnostic]) -> str:
        return "; ".join(each.title[0].lower() + each.title[1:] for each in group)

    if failed:
        summary = f"Do not rely on this estimate as it stands. Failed checks: {titles(failed)}."
        summary += f" Warnings: {titles(warned)}." if warned else ""
    elif warned:
        summary = f"Read this estimate with caution. Checks that warn: {titles(warned)}."
    else:
        summary = "No check found a reason to doubt this estimate. It still rests on assumptions that data cannot test."
        summary += f" Not evaluated: {titles(skipped)}." if skipped else ""
    return Verdict(
        status="fail" if failed else "warn" if warned else "pass",
        summary=summary,
        concerns=[each.code for each in failed + warned],
    )
