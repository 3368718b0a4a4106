"""What every part of a result is made of."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Status = Literal["pass", "warn", "fail", "not_evaluated"]
PaperEstimator = Literal["ag", "corrected"]
HeadlineEstimator = Literal["ag", "corrected", "within_patient"]
Conclusion = Literal["lower", "higher", "unclear"]
TimeKind = Literal["number", "date"]

# The person-time that a rate is given per: a year, with dates.
RATE_UNIT: dict[TimeKind, float] = {"number": 1.0, "date": 365.25}


class Output(BaseModel):
    """Refuses NaN and infinity, which JSON would turn into null unannounced."""

    model_config = ConfigDict(
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        json_schema_serialization_defaults_required=True,
    )


class Notice(Output):
    code: str = Field(description="Stable, for programs")
    message: str = Field(description="What happened and what to do")
    count: int | None = Field(default=None, description="The patients, events or replicates it touched")


class Estimate(Output):
    """A hazard ratio. Whatever cannot be estimated is null, and `reason` says why."""

    hr: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    log_hr: float | None = None
    se: float | None = Field(default=None, description="Of the log HR")
    p: float | None = None
    reason: str | None = None


def conclusion_of(estimate: Estimate) -> Conclusion:
    """The side of 1 on which its whole interval lies."""
    if estimate.ci_high is not None and estimate.ci_high < 1:
        return "lower"
    return "higher" if estimate.ci_low is not None and estimate.ci_low > 1 else "unclear"
