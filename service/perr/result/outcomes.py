"""The outcomes beside the main one, and what the negative controls among them say of its bias."""

from typing import Literal

from pydantic import Field

from perr.result.base import Estimate, HeadlineEstimator, Notice, Output, PaperEstimator
from perr.result.checks import Diagnostic, Recommendation, Verdict
from perr.result.within_patient import AmountEstimates, EventsAvoided

ACCEPTABLE_ERROR = 0.25
Role = Literal["other_outcome", "negative_control"]


class Outcome(Output):
    """Another stream, analysed with the same patients, design and matched sets."""

    name: str
    role: Role
    paper: Estimate
    within_patient: Estimate | None = Field(description="null if the design skips it")
    amount: AmountEstimates | None = None
    recommendation: Recommendation
    paper_estimator: PaperEstimator = "ag"
    paper_verdict: Verdict
    within_patient_verdict: Verdict | None = None
    within_patient_treated: int = Field(default=0, description="The treated that its within-patient estimate rests on")
    edt_detected: bool = False
    delta: float | None = None
    if_change_lasts: Estimate | None = None
    events_avoided: EventsAvoided | None = None
    concerns: list[Diagnostic] = Field(default=[], description="Its checks that warn or fail")
    warnings: list[Notice] = Field(default=[], description="About this stream's records")


class SystematicError(Output):
    """A normal distribution of bias, on the log HR scale."""

    mean: float
    sd: float
    expected_absolute: float = Field(description="The expected absolute systematic error (EASE)")
    threshold: float = ACCEPTABLE_ERROR
    status: Literal["pass", "fail"]


class UsedControl(Output):
    id: str
    log_hr: float
    se: float


class LeftOutControl(Output):
    id: str
    reason: str


class Calibration(Output):
    calibrated: Estimate
    uncalibrated: Estimate
    systematic_error: SystematicError
    controls: list[UsedControl]
    left_out: list[LeftOutControl]
    warnings: list[Notice] = Field(default_factory=list)


class CalibratedEstimate(Calibration):
    """The recommended estimate, or the within-patient one where neither is, allowing for the controls' bias."""

    estimator: HeadlineEstimator
