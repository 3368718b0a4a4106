"""Opening a stored result, whichever version stored it."""

from perr.result import Recommendation, Result, conclusion_of

_ONLY_THE_PAPERS = "This result is older than the within-patient estimate, so analyse the cohort again if you can."


def open_result(stored: str) -> Result:
    """The first release gave no recommendation, so its one estimate is recommended unless its verdict fails."""
    result = Result.model_validate_json(stored)
    estimate, verdict = result.paper_estimate, result.paper_verdict
    if result.recommendation is None and verdict.status == "fail":
        summary = f"Do not use the published PERR method’s estimate, since it fails a check. {_ONLY_THE_PAPERS}"
        result.recommendation = Recommendation(use="neither", summary=summary)
    elif result.recommendation is None:
        summary = f"Use the published PERR method’s estimate, but with caution. {_ONLY_THE_PAPERS}"
        result.recommendation = Recommendation(
            use="paper", summary=summary, estimate=estimate, verdict=verdict, conclusion=conclusion_of(estimate)
        )
    return result
