"""The two answers of a result, and its checks, in the order in which every reader gets them."""

import re
from dataclasses import dataclass

from perr.design import Approach
from perr.method.estimators import ESTIMATORS
from perr.result import Diagnostic, Estimate, EstimatorKey, Notice, Result, Verdict

METHOD_NAMES: dict[Approach, str] = {
    "paper": "the published PERR method",
    "within_patient": "the within-patient method",
}
_SOURCES: dict[Approach, str] = {
    "paper": "By Ma and colleagues",
    "within_patient": "This software’s own, not peer reviewed",
}
TRUST = {"pass": "Passed its checks", "warn": "Read with caution", "fail": "Do not rely on it"}
_GRAVEST_FIRST = ("fail", "warn", "not_evaluated", "pass")


@dataclass(frozen=True)
class ReportedEstimate:
    approach: Approach
    estimator: EstimatorKey
    estimate: Estimate
    verdict: Verdict
    is_recommended: bool
    has_alternative: bool  # Whether the other one is recommended

    @property
    def status(self) -> str:
        """A warning that hangs over both estimates leaves neither to rely on."""
        return self.verdict.status if self.is_recommended or self.has_alternative else "fail"

    @property
    def judgement(self) -> str:
        if self.status == self.verdict.status:
            return self.verdict.summary
        return f"Do not rely on this estimate as it stands. {self.verdict.summary.partition('. ')[2]}"

    @property
    def name(self) -> str:
        return METHOD_NAMES[self.approach]

    @property
    def source(self) -> str:
        return _SOURCES[self.approach]


def answers(result: Result) -> list[ReportedEstimate]:
    """The recommended one comes first, and failing that the within-patient one, if it has a number."""
    # A result that is older than recommendations has one estimate.
    use = result.recommendation.use if result.recommendation else "paper"
    found: list[tuple[Approach, EstimatorKey, Estimate, Verdict]] = [
        ("paper", result.paper_estimator, result.paper_estimate, result.paper_verdict)
    ]
    if ours := result.estimates.within_patient:
        found.insert(0, ("within_patient", "within_patient", ours.perr, ours.verdict))
    has_one = any(approach == use and is_usable(estimate, verdict) for approach, _, estimate, verdict in found)
    both = [
        ReportedEstimate(approach, key, estimate, verdict, has_one and approach == use, has_one and approach != use)
        for approach, key, estimate, verdict in found
    ]
    return sorted(both, key=lambda each: (not each.is_recommended, each.estimate.hr is None))


def with_method_named(text: str) -> str:
    """Stored results may speak of "the paper", which means nothing to a clinician."""
    return re.sub("(?<=he )paper['’]s( method)?", lambda found: "published PERR method" + "’s" * (not found[1]), text)


def is_usable(estimate: Estimate, verdict: Verdict) -> bool:
    return verdict.status != "fail" and estimate.ci_low is not None


def all_checks(result: Result) -> list[Diagnostic]:
    """Those behind either verdict that had something to look at, each once."""
    ours = result.estimates.within_patient
    every = [*result.diagnostics, *(ours.diagnostics if ours else [])]
    return list({each.code: each for each in every if each.relevant}.values())


def grouped_checks(result: Result) -> list[tuple[str, list[Diagnostic]]]:
    """Under a title that says whose verdict they count in, the gravest first."""
    checks = sorted(all_checks(result), key=lambda each: _GRAVEST_FIRST.index(each.status))
    if result.estimates.within_patient is None:
        return [("Checks", checks)]
    groups = [("Checks of both methods", [each for each in checks if len(each.applies_to) > 1])]
    groups += [
        (f"Checks of {answer.name}", [each for each in checks if each.applies_to == [answer.approach]])
        for answer in answers(result)
    ]
    return groups


def reported_warnings(result: Result) -> list[Notice]:
    """Without those about an estimator that is not reported, whose codes start with its key."""
    unreported = tuple(f"{each.key}_" for each in ESTIMATORS.values() if not each.reported)
    return [notice for notice in result.warnings if not notice.code.startswith(unreported)]


def nothing_matched_on(result: Result) -> bool:
    design = result.provenance.design
    has_given_sets = design.matching.use_given_sets and not design.has_comparator
    return bool(result.matching.treated) and not (design.matching.variables or has_given_sets)
