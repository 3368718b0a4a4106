"""The two answers of a result, as the report, the command line and a notebook all open with them."""

from dataclasses import dataclass

from perr.design import Approach
from perr.method.estimators import ESTIMATORS
from perr.method.summaries.headline import caveats, finding
from perr.result import Diagnostic, Estimate, EstimatorKey, Notice, Result, Verdict
from perr.result.wording import sentence

_TITLES = {"paper": "The paper’s estimate", "within_patient": "The within-patient estimate"}
_SOURCES = {
    "paper": "The PERR method of Ma and colleagues",
    "within_patient": "This software’s own method, not peer reviewed",
}
_GRAVEST_FIRST = ("fail", "warn", "not_evaluated", "pass")


@dataclass(frozen=True)
class ReportedEstimate:
    approach: Approach
    estimator: EstimatorKey
    estimate: Estimate
    verdict: Verdict
    summary: str
    is_headline: bool

    @property
    def title(self) -> str:
        return _TITLES[self.approach]

    @property
    def source(self) -> str:
        return _SOURCES[self.approach]


def answers(result: Result) -> list[ReportedEstimate]:
    """The headline comes first. There is only one if the result has no within-patient estimate."""

    def answer(approach: Approach, estimator: EstimatorKey, estimate: Estimate, verdict: Verdict) -> ReportedEstimate:
        is_headline = estimator == result.headline.estimator
        design, ours = result.provenance.design, result.estimates.within_patient
        said = " ".join([sentence(finding(estimate, design, ours)), *caveats(estimate, design, ours)])
        summary = result.headline.summary if is_headline else said
        return ReportedEstimate(approach, estimator, estimate, verdict, summary, is_headline)

    found = [answer("paper", result.paper_estimator, result.paper_estimate, result.paper_verdict)]
    if ours := result.estimates.within_patient:
        found.append(answer("within_patient", "within_patient", ours.perr, ours.verdict))
    return sorted(found, key=lambda each: not each.is_headline)


def all_checks(result: Result) -> list[Diagnostic]:
    """Those behind either verdict, each once."""
    ours = result.estimates.within_patient
    return list({each.code: each for each in [*result.diagnostics, *(ours.diagnostics if ours else [])]}.values())


def grouped_checks(result: Result) -> list[tuple[str, list[Diagnostic]]]:
    """Under a title that says whose verdict they count in, the gravest first."""
    checks = sorted(all_checks(result), key=lambda each: _GRAVEST_FIRST.index(each.status))
    if result.estimates.within_patient is None:
        return [("Checks", checks)]
    groups = [("Checks of both estimates", [each for each in checks if len(each.applies_to) > 1])]
    groups += [
        (f"Checks of {answer.title.lower()}", [each for each in checks if each.applies_to == [answer.approach]])
        for answer in answers(result)
    ]
    return groups


def reported_warnings(result: Result) -> list[Notice]:
    """Without those about an estimator that is not reported, whose codes start with its key."""
    unreported = tuple(f"{each.key}_" for each in ESTIMATORS.values() if not each.reported)
    return [notice for notice in result.warnings if not notice.code.startswith(unreported)]


def nothing_matched_on(result: Result) -> bool:
    options = result.provenance.design.matching
    return bool(result.matching.treated) and not (options.variables or options.use_given_sets)
