"""The estimates, and how they vary with the matching, the design and the subgroup."""

from typing import Literal

from pydantic import Field

from perr.design import IndexDay
from perr.result.base import Estimate, HeadlineEstimator, Output, PaperEstimator
from perr.result.descriptions import (
    Balance,
)
from perr.result.within_patient import WashoutTrial, WithinPatientEstimates

EstimatorKey = Literal["original", "cox", "ag", "corrected", "risk_set", "within_patient"]


class Headline(Estimate):
    estimator: HeadlineEstimator
    summary: str


class PerrEstimates(Output):
    perr: Estimate = Field(description="The treatment effect: post HR over prior HR")
    prior: Estimate
    post: Estimate


class RiskSetEstimates(Output):
    perr: Estimate
    washout: float
    step: float
    treated: int = Field(description="Treated patients with both prior and post days")
    small_risk_sets: bool = Field(default=False, description="The matching strata are so small that it may be biased")


class Estimates(Output):
    original: PerrEstimates
    cox: PerrEstimates
    ag: PerrEstimates
    corrected: PerrEstimates | None
    risk_set: RiskSetEstimates | None
    within_patient: WithinPatientEstimates | None = None


class Gap(Estimate):
    """One sub-period of equation 6. Its edges count from the index, so they are negative or zero."""

    start: float = Field(validation_alias="from", serialization_alias="from")
    end: float = Field(validation_alias="to", serialization_alias="to")
    z: float | None


class Edt(Output):
    detected: bool = Field(description="Whether the gap next to the index is significant")
    testable: bool = Field(description="False when that gap cannot be estimated, so EDT is not ruled out")
    delta: float | None
    theta: Estimate | None
    delta_given: bool
    theta_given: bool
    z_threshold: float
    gaps: list[Gap] = Field(description="Earliest first")


class Spread(Output):
    median: float | None
    min: float | None
    max: float | None
    repeats: int = Field(description="The repeats that gave this estimate")


class DeltaChoice(Output):
    delta: float | None = Field(description="null: no EDT found")
    repeats: int


class Stability(Output):
    """The PERR HRs over repeated matchings. Repeat r uses seed + r, counting from 0."""

    repeats: int
    headline: Spread = Field(description="The paper's estimate: corrected, or else ag")
    original: Spread
    cox: Spread
    ag: Spread
    corrected: Spread
    deltas: list[DeltaChoice]


class MatchingSummary(Output):
    treated: int
    controls: int
    eligible_treated: int
    eligible_controls: int
    balance: Balance
    stability: Stability | None
    weighted: bool = Field(default=False, description="The sets differ in size, so controls have weights")


class SensitivityRow(Output):
    """The paper's estimate under another design. `varied` says whether δ was searched for or given."""

    varied: Literal["gap_width", "delta"]
    value: float
    prior_window: float | None
    post_window: float | None
    index_day: IndexDay
    estimator: PaperEstimator
    delta: float | None
    perr: Estimate


class Sensitivity(Output):
    corrected: list[SensitivityRow]
    risk_set: list[RiskSetEstimates]
    within_patient: list[WashoutTrial] = Field(default=[])


class SubgroupLevel(Output):
    level: str
    treated: int = Field(description="Eligible treated patients")
    paper: Estimate
    within_patient: Estimate | None = Field(description="null if the design skips it")


class Difference(Output):
    """Cochran's Q, over the levels that have an interval."""

    statistic: float | None = None
    df: int | None = None
    p: float | None = None
    reason: str | None = None


class Subgroups(Output):
    covariate: str
    levels: list[SubgroupLevel]
    missing: int = Field(description="Patients who lack a value, and so are in no level")
    paper_difference: Difference
    within_patient_difference: Difference | None
