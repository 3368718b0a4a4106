"""The result of an analysis. It holds aggregates only, so it may outlive its cohort.

Messages hold no counts of patients or events. Those have fields of their own, which the report can mask.
"""

from typing import TYPE_CHECKING, Literal

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from perr.design import Design, IndexDay

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT = 1

Status = Literal["pass", "warn", "fail", "not_evaluated"]
EstimatorKey = Literal["original", "cox", "ag", "corrected", "risk_set"]
HeadlineEstimator = Literal["ag", "corrected"]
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


class IncidenceCell(Output):
    events: int
    person_time: float = Field(description="In the cohort's unit: days, for dates")
    rate: float | None = Field(description="Per person-year with dates, else per unit of time")


class GroupIncidence(Output):
    prior: IncidenceCell
    post: IncidenceCell


class Incidence(Output):
    treated: GroupIncidence
    control: GroupIncidence


class BalanceRow(Output):
    """A numeric covariate's mean, or the share of patients at one level of a categorical one."""

    covariate: str
    level: str | None
    kind: Literal["mean", "share"]
    treated: float | None
    control: float | None
    treated_known: int = Field(description="Treated patients who have a value")
    control_known: int
    smd: float | None = Field(description="The difference over the pooled standard deviation before matching")


class Balance(Output):
    """The same rows, in the same order, for all eligible patients and for the matched."""

    before: list[BalanceRow]
    after: list[BalanceRow]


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
    headline: Spread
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


class AttritionRow(Output):
    """`before` − `dropped` = `remaining`, which is the next row's `before`."""

    stage: Literal["eligibility", "matching", "correction"]
    code: str
    description: str
    before: int
    dropped: int
    remaining: int


class Diagnostic(Output):
    code: str
    title: str
    status: Status
    measure: str = Field(description="What `value` is")
    value: float | None
    threshold: float = Field(description="Where a pass ends")
    rule: str = Field(description="When it warns and when it fails, in words")
    message: str = Field(description="What it means and what to do next")


class Verdict(Output):
    status: Literal["pass", "warn", "fail"] = Field(description="The worst of the diagnostics")
    summary: str
    concerns: list[str] = Field(description="Codes of the diagnostics that fail or warn, failures first")


class SensitivityRow(Output):
    """The headline under another design. `varied` says whether δ was searched for or given."""

    varied: Literal["gap_width", "delta"]
    value: float
    prior_window: float | None
    post_window: float | None
    index_day: IndexDay
    estimator: HeadlineEstimator
    delta: float | None
    perr: Estimate


class Sensitivity(Output):
    corrected: list[SensitivityRow]
    risk_set: list[RiskSetEstimates]


class BinnedRates(Output):
    events: list[int]
    person_time: list[float]


class EventRates(Output):
    """Events in the bins (edges[k], edges[k + 1]] of time from the index. One edge is 0."""

    edges: list[float]
    treated: BinnedRates
    control: BinnedRates


class LifeTable(Output):
    """Patients by the time from the period's start to their first event or censoring, rounded up."""

    time: list[float]
    events: list[int]
    censored: list[int]


class GroupLifeTables(Output):
    prior: LifeTable
    post: LifeTable


class FirstEvents(Output):
    treated: GroupLifeTables
    control: GroupLifeTables


class Curves(Output):
    """What the figures draw: the matched patients, before correction."""

    event_rates: EventRates
    first_event: FirstEvents


class CohortSummary(Output):
    patients: int
    events: int = Field(description="As submitted")
    time_kind: TimeKind


class Provenance(Output):
    software: str = "perr"
    version: str
    result_format: int = RESULT_FORMAT
    cohort_sha256: str
    design: Design
    extract: dict[str, JsonValue] | None = Field(default=None, description="How the cohort was built from raw tables")


class Result(Output):
    """What `analyse` returns. It prints as a short summary, and a notebook shows it as a table.

    It has the fields of the service's JSON result, which `model_dump(mode="json")` gives.

    Attributes:
        headline: The main estimate, with `hr`, `ci_low`, `ci_high` and a `summary` in words.
        verdict: Whether to trust it: a `status` of `pass`, `warn` or `fail`, and a `summary`.
        estimates: Every estimator's result.
        diagnostics, warnings: The checks behind the verdict, and all that touched the data.

    Example:
        >>> result = perr.analyse(perr.read_cohort(*perr.example_tables()))
        >>> result.to_frame().set_index("estimator").loc["ag", "hr"].item() == result.estimates.ag.perr.hr
        True
    """

    model_config = ConfigDict(json_schema_extra={"description": "Read `headline`, then `verdict`, then `warnings`."})

    headline: Headline
    verdict: Verdict
    estimates: Estimates
    edt: Edt
    incidence: Incidence
    matching: MatchingSummary
    attrition: list[AttritionRow]
    diagnostics: list[Diagnostic]
    warnings: list[Notice]
    sensitivity: Sensitivity | None
    curves: Curves
    cohort: CohortSummary
    provenance: Provenance

    def to_frame(self) -> "pd.DataFrame":
        """A pandas table with a row for each estimator."""
        from perr.display import as_frame

        return as_frame(self)

    def __str__(self) -> str:
        from perr.display import as_text

        return as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from perr.display import as_html

        return as_html(self)
