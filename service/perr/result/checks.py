"""Whether to trust an estimate."""

from typing import Literal, Self

from pydantic import Field, model_validator

from perr.design import Approach
from perr.result.base import Conclusion, Estimate, Output, Status
from perr.result.design_fields import design_fields_in


class Diagnostic(Output):
    code: str
    title: str
    status: Status
    measure: str = Field(description="What `value` is")
    value: float | None
    threshold: float = Field(description="Where a pass ends")
    rule: str = Field(description="When it warns and when it fails, in words")
    message: str = Field(description="What it means and what to do next")
    p: float | None = Field(default=None, description="Where the rule asks for one")
    errors: float | None = Field(default=None, description="Standard errors from no fault, where the rule asks")
    applies_to: list[Approach] = Field(default=["paper"], description="The estimates whose verdict it counts in")
    relevant: bool = Field(default=True, description="False if the cohort or the design gives it nothing to check")
    fields: list[str] = Field(
        default=[], description="The design's fields that its advice is to change. An extract's start with `extract.`"
    )

    @model_validator(mode="after")
    def _with_fields(self) -> Self:
        """A check that was stored without them has those that its message names."""
        if "fields" not in self.model_fields_set and self.status in ("warn", "fail"):
            self.fields = design_fields_in(self.message)
        return self


class Verdict(Output):
    status: Literal["pass", "warn", "fail"] = Field(description="The worst of the diagnostics that apply")
    summary: str
    concerns: list[str] = Field(description="Codes of the diagnostics that fail or warn, failures first")


class Placebo(Output):
    """The paper's whole strategy on made-up treatments in the same records, where the true HR is 1."""

    draws: int = Field(description="The made-up treatments that gave an estimate with an interval")
    hr: float | None = Field(default=None, description="Their geometric mean")
    mcse: float | None = Field(default=None, description="Its Monte Carlo standard error")
    coverage: float | None = Field(default=None, description="The share of their intervals that hold 1")
    sampled: bool = Field(default=False, description="Whether it ran on a sample of the patients, by the seed")
    reason: str | None = None


class Recommendation(Output):
    """The one answer for a program to read. With `neither`, the last three fields are null."""

    use: Literal["paper", "within_patient", "neither"]
    summary: str = Field(description="Which estimate to use and why, in words")
    estimate: Estimate | None = None
    verdict: Verdict | None = None
    conclusion: Conclusion | None = Field(default=None, description="The side of 1 on which the whole interval lies")
