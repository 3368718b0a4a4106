"""The result of an analysis. It holds aggregates only, so it may outlive its cohort.

Messages hold no counts of patients or events. Those have fields of their own, which the report can mask.
"""

from typing import Self

from pydantic import ConfigDict, Field, JsonValue, model_validator

from perr.design import Design
from perr.result.base import (
    RATE_UNIT,
    Conclusion,
    Estimate,
    HeadlineEstimator,
    Notice,
    Output,
    PaperEstimator,
    Status,
    TimeKind,
    conclusion_of,
)
from perr.result.checks import Diagnostic, Placebo, Recommendation, Verdict
from perr.result.descriptions import (
    AttritionRow,
    Balance,
    BalanceRow,
    BinnedRates,
    CohortSummary,
    Curves,
    Deaths,
    EventRates,
    FirstEvents,
    GroupIncidence,
    GroupLifeTables,
    Incidence,
    IncidenceCell,
    LifeTable,
)
from perr.result.estimates import (
    DeltaChoice,
    Difference,
    Edt,
    Estimates,
    EstimatorKey,
    Gap,
    Headline,
    MatchingSummary,
    PerrEstimates,
    RiskSetEstimates,
    Sensitivity,
    SensitivityRow,
    Spread,
    Stability,
    SubgroupLevel,
    Subgroups,
)
from perr.result.identifying_values import SCREENED, screened_by_headers
from perr.result.outcomes import CalibratedEstimate, Outcome
from perr.result.within_patient import (
    AmountEstimates,
    EventsAvoided,
    HiddenIndication,
    Horizon,
    RatesAroundStart,
    Recency,
    Saving,
    SignalEffect,
    SignalSpan,
    StartModel,
    StartRates,
    WashoutTrial,
    WeightedRates,
    WithinPatientEstimates,
)

__all__ = [
    "RATE_UNIT",
    "RESULT_FORMAT",
    "AmountEstimates",
    "AttritionRow",
    "Balance",
    "BalanceRow",
    "BinnedRates",
    "CalibratedEstimate",
    "CohortSummary",
    "Conclusion",
    "Curves",
    "Deaths",
    "DeltaChoice",
    "Diagnostic",
    "Difference",
    "Edt",
    "Estimate",
    "Estimates",
    "EstimatorKey",
    "EventRates",
    "EventsAvoided",
    "FirstEvents",
    "Gap",
    "GroupIncidence",
    "GroupLifeTables",
    "Headline",
    "HeadlineEstimator",
    "HiddenIndication",
    "Horizon",
    "Incidence",
    "IncidenceCell",
    "LifeTable",
    "MatchingSummary",
    "Notice",
    "Outcome",
    "Output",
    "PaperEstimator",
    "PerrEstimates",
    "Placebo",
    "Provenance",
    "RatesAroundStart",
    "Recency",
    "Recommendation",
    "Result",
    "RiskSetEstimates",
    "Saving",
    "Sensitivity",
    "SensitivityRow",
    "SignalEffect",
    "SignalSpan",
    "Spread",
    "Stability",
    "StartModel",
    "StartRates",
    "Status",
    "SubgroupLevel",
    "Subgroups",
    "TimeKind",
    "Verdict",
    "WashoutTrial",
    "WeightedRates",
    "WithinPatientEstimates",
    "conclusion_of",
    "with_extract_screened",
]

RESULT_FORMAT = 1


class Provenance(Output):
    software: str = "perr"
    version: str
    result_format: int = RESULT_FORMAT
    cohort_sha256: str
    design: Design
    extract: dict[str, JsonValue] | None = Field(default=None, description="How the cohort was built from raw tables")
    extract_screened: bool = Field(default=False, description=SCREENED)


class Result(Output):
    """The whole result, as the service stores and sends it."""

    model_config = ConfigDict(json_schema_extra={"description": "Read `recommendation`, then `warnings`."})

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
    paper_verdict: Verdict = Field(description="On the paper's estimate, whatever the headline")
    recommendation: Recommendation | None = None
    placebo: Placebo | None = None
    subgroups: list[Subgroups] = Field(default=[])
    deaths: Deaths | None = Field(default=None, description="null if the cohort records none")
    outcomes: list[Outcome] = Field(default=[], description="The other outcomes, then the negative controls")
    calibration: CalibratedEstimate | None = Field(
        default=None, description="With five usable negative controls or more"
    )

    @model_validator(mode="before")
    @classmethod
    def _with_paper_verdict(cls, fields: object) -> object:
        """A result stored without one has the paper's estimate as its headline."""
        if isinstance(fields, dict) and "verdict" in fields:
            return {"paper_verdict": fields["verdict"]} | fields
        return fields

    @model_validator(mode="after")
    def _with_recommended_estimate(self) -> Self:
        """Filled in here, so that a result stored without it has it too."""
        advice, ours = self.recommendation, self.estimates.within_patient
        if advice and advice.use != "neither" and advice.estimate is None:
            is_ours = ours and advice.use == "within_patient"
            estimate, verdict = (
                (ours.perr, ours.verdict) if ours and is_ours else (self.paper_estimate, self.paper_verdict)
            )
            advice.estimate, advice.verdict, advice.conclusion = estimate, verdict, conclusion_of(estimate)
        return self

    @property
    def paper_estimator(self) -> PaperEstimator:
        """The estimator that gives the paper's estimate."""
        return "corrected" if self.estimates.corrected else "ag"

    @property
    def recommended_estimator(self) -> HeadlineEstimator | None:
        """The estimator that gives the recommended estimate, if either can be used."""
        use = self.recommendation.use if self.recommendation else "neither"
        return None if use == "neither" else self.paper_estimator if use == "paper" else "within_patient"

    @property
    def paper_estimate(self) -> Estimate:
        """The paper's estimate, whatever the headline."""
        return (self.estimates.corrected or self.estimates.ag).perr


def with_extract_screened(result: Result) -> Result:
    """An older result without the ids, names or free text that its extract may list."""
    if result.provenance.extract_screened:
        return result
    extract, warnings = screened_by_headers(result.provenance.extract, result.warnings)
    provenance = result.provenance.model_copy(update={"extract": extract, "extract_screened": True})
    return result.model_copy(update={"provenance": provenance, "warnings": warnings})
