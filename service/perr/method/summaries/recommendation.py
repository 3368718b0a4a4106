"""Which of the two estimates to use, and why."""

from typing import Literal

from perr.design import Design
from perr.method.summaries.headline import caveats, second_reading
from perr.result import CalibratedEstimate, Estimate, Recommendation, Verdict, WithinPatientEstimates, conclusion_of
from perr.result.wording import Words, effect_over_time, listed, with_interval

_NAMES = {"paper": "the published PERR method’s estimate", "within_patient": "the within-patient estimate"}


def recommendation(
    paper: Estimate,
    paper_verdict: Verdict,
    ours: WithinPatientEstimates | None,
    design: Design,
    words: Words,
    *,
    has_placebo: bool = True,
) -> Recommendation:
    """Where there can be no placebo test, the paper's estimate has passed fewer checks, and so yields to the other."""
    use, why = _choice(paper_verdict, ours, design)
    if (design.has_comparator or not has_placebo) and ours and ours.verdict.status == paper_verdict.status == "pass":
        use, why = "within_patient", f"Both estimates pass their checks and agree, so use {_NAMES['within_patient']}."
    if use == "neither":
        return Recommendation(use=use, summary=f"{why} {second_reading(ours, design)}".strip())
    estimate, verdict = (ours.perr, ours.verdict) if ours and use == "within_patient" else (paper, paper_verdict)
    said = [why, *caveats(estimate, design, ours)]
    if ours and "changing_effect" in ours.verdict.concerns:
        said.append(effect_over_time(ours.by_horizon, words))
    return Recommendation(
        use=use, summary=" ".join(said), estimate=estimate, verdict=verdict, conclusion=conclusion_of(estimate)
    )


def _choice(
    paper: Verdict, within_patient: WithinPatientEstimates | None, design: Design
) -> tuple[Literal["paper", "within_patient", "neither"], str]:
    ours = within_patient.verdict.status if within_patient else None
    checks = within_patient.diagnostics if within_patient else []
    doubts = set(paper.concerns) - {"changing_effect"}  # The average of an effect that changes is still of use.
    if shared := [each.title.lower() for each in checks if each.code in doubts]:
        return "neither", f"Use neither estimate as it stands, since a doubt hangs over both: {listed(shared)}."
    match paper.status, ours:
        case "pass", "pass":
            both = f"Both estimates pass their checks and agree, so use {_NAMES[design.headline]}, as the design asks."
            return design.headline, both
        case _, "pass":
            why = ", since it passes its checks and the published PERR method does not."
        case "warn" | "fail", "warn":
            why = ", but with caution: neither estimate passes every check, and this one holds in more kinds of data."
        case "fail", _:
            failing = "both fail" if ours else f"{_NAMES['within_patient']} was skipped, and {_NAMES['paper']} fails"
            return "neither", f"Use neither estimate as it stands, since {failing} a check."
        case status, _:
            care = ", but with caution" if status == "warn" else ""
            other = {None: "was skipped", "warn": "has a warning", "fail": "fails a check"}[ours]
            return "paper", f"Use {_NAMES['paper']}{care}, since the within-patient estimate {other}."
    return "within_patient", f"Use {_NAMES['within_patient']}{why}"


def with_calibration(advice: Recommendation, calibration: CalibratedEstimate | None) -> Recommendation:
    if calibration is None:
        return advice
    before, after = with_interval(calibration.uncalibrated), with_interval(calibration.calibrated)
    said = f"Calibrated by the negative controls, the hazard ratio of {before} becomes {after}."
    return advice.model_copy(update={"summary": f"{advice.summary} {said}"})
