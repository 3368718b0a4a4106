"""Results as flat rows, one for each analysis, outcome and estimator: what a dashboard or a calibration reads."""

import csv
import io
from collections.abc import Iterable
from datetime import date
from typing import Literal, Self

from pydantic import Field

from perr.app.exports import spreadsheet_text
from perr.app.records import NextCursor
from perr.app.timestamps import Timestamp
from perr.cohort.names import EVENTS, covariate_name
from perr.method.design_checks import outcome_of
from perr.reporting.masking.counts import Mask
from perr.reporting.masking.flow import mask_flow
from perr.reporting.masking.treated import mask_starters
from perr.result import Estimate, EstimatorKey, HeadlineEstimator, Outcome, Output, Result, Verdict

VerdictStatus = Literal["pass", "warn", "fail"]


class VerdictSummary(Output):
    """How far an estimate can be trusted, and how many treated patients it rests on."""

    verdict: VerdictStatus
    concerns: list[str]
    treated: int

    @classmethod
    def under(cls, verdict: Verdict, treated: int) -> "VerdictSummary":
        return VerdictSummary(verdict=verdict.status, concerns=verdict.concerns, treated=treated)


class ResultSummary(VerdictSummary):
    """Stored beside a result, so that a calibration on hundreds does not mean reading each one whole.

    Its verdict is that of the paper's estimate, and holds for every estimator that has none in `own`.
    """

    estimates: dict[EstimatorKey, Estimate]
    headline: HeadlineEstimator
    confidence_level: float
    edt_detected: bool
    delta: float | None
    controls: int
    own: dict[EstimatorKey, VerdictSummary] = Field(default={})
    data_until: date | None = None

    @classmethod
    def of(cls, result: Result) -> Self:
        ours = result.estimates.within_patient
        return cls(
            **dict(VerdictSummary.under(result.paper_verdict, result.matching.treated)),
            estimates={name: found.perr for name, found in result.estimates if found is not None},
            headline=result.headline.estimator,
            confidence_level=result.provenance.design.confidence_level,
            edt_detected=result.edt.detected,
            delta=result.edt.delta,
            controls=result.matching.controls,
            own={"within_patient": VerdictSummary.under(ours.verdict, ours.treated)} if ours else {},
            data_until=result.cohort.last_day,
        )

    def of_outcome(self, outcome: Outcome, headline: HeadlineEstimator) -> Self:
        """The same for a further outcome, which shares this one's matched sets and has only two estimates."""
        estimates, own = {outcome.paper_estimator: outcome.paper, "within_patient": outcome.within_patient}, {}
        if outcome.within_patient_verdict:
            own["within_patient"] = VerdictSummary.under(outcome.within_patient_verdict, outcome.within_patient_treated)
        return self.model_copy(
            update=dict(VerdictSummary.under(outcome.paper_verdict, self.treated))
            | {"estimates": {key: estimate for key, estimate in estimates.items() if estimate}, "own": own}
            | {"headline": headline, "edt_detected": outcome.edt_detected, "delta": outcome.delta}
        )

    def verdict_of(self, estimator: EstimatorKey) -> VerdictSummary:
        return self.own.get(estimator, self)

    def flat(self, outcome: str, role: str, recommended: EstimatorKey | None) -> list[dict[str, object]]:
        """A row for each estimator, without the columns that come from the job."""
        shared = self.model_dump(exclude={"estimates", "headline", "own", *VerdictSummary.model_fields})
        shared |= {"outcome": outcome, "role": role}
        rows = []
        for key, estimate in self.estimates.items():
            judged = self.verdict_of(key)
            own = {"verdict": judged.verdict, "concerns": " ".join(judged.concerns), "treated": judged.treated}
            which = {"estimator": key, "headline": key == self.headline, "recommended": key == recommended}
            rows.append(which | estimate.model_dump() | own | shared)
        return rows


def flat_rows(result: Result) -> list[dict[str, object]]:
    """The rows of the table `estimates`."""
    design, main = result.provenance.design, ResultSummary.of(result)
    rows = main.flat(design.outcome or EVENTS, "main", result.recommended_estimator)
    seen = {outcome_of(design)}
    for outcome in result.outcomes:
        if covariate_name(outcome.name) in seen:  # It is there again for a further amount, which has no row.
            continue
        seen.add(covariate_name(outcome.name))
        keys: dict[str, HeadlineEstimator] = {"paper": outcome.paper_estimator, "within_patient": "within_patient"}
        summary = main.of_outcome(outcome, headline=keys[design.headline])
        rows += summary.flat(outcome.name, outcome.role, keys.get(outcome.recommendation.use))
    return rows


class _RowIdentity(Output):
    analysis_id: str
    label: str | None
    cohort_id: str
    created_at: Timestamp
    finished_at: Timestamp
    estimator: EstimatorKey
    headline: bool = Field(description="The estimate that the design asked for. Prefer `recommended`")


class EstimateRow(Estimate, _RowIdentity):
    confidence_level: float
    verdict: VerdictStatus = Field(description="The within-patient estimate's own, and else the paper's")
    concerns: str = Field(description="Codes of the diagnostics that fail or warn, separated by spaces")
    edt_detected: bool
    delta: float | None
    treated: int = Field(description="Those that the within-patient estimate rests on, and else those matched")
    controls: int = Field(description="Matched for the paper's estimate, in every row")
    data_until: date | None = Field(description="The cohort's last day; null for numeric times and older results")
    outcome: str = Field(description="The stream that was analysed; `events` for the cohort's events")
    recommended: bool = Field(description="True in the row to use, and in none where neither estimate can be used")


class EstimateRows(Output):
    items: list[EstimateRow]
    next_cursor: NextCursor


class MaskedEstimateRow(EstimateRow):
    treated: int | None = Field(description="null if it is small, or would give a small count away")  # type: ignore[assignment]
    controls: int | None = Field(description="The same")  # type: ignore[assignment]


class MaskedEstimateRows(Output):
    """Only a masked key gets these."""

    masked: Literal[True] = True
    items: list[MaskedEstimateRow]
    next_cursor: NextCursor


def masked(row: EstimateRow, result: Result, mask: Mask) -> MaskedEstimateRow:
    """A count is shown only where the report, which the same key can read, shows it exactly."""
    flow = mask_flow(result, mask)
    treated = mask_starters(result, flow, mask) if row.estimator == "within_patient" else flow.sizes["treated"]
    shown = {"treated": treated.exact, "controls": flow.sizes["control"].exact}
    ours = result.estimates.within_patient
    if row.estimator == "within_patient" and ours and row.treated != ours.treated:
        shown["treated"] = False  # A further outcome's, whose difference from the main one's is a count too
    return MaskedEstimateRow(**dict(row) | {name: None for name in shown if not shown[name]})


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return spreadsheet_text(value) if isinstance(value, str) else value


def estimates_csv(rows: Iterable[EstimateRow]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(EstimateRow.model_fields)
    writer.writerows(map(_cell, row.model_dump(mode="json").values()) for row in rows)
    return text.getvalue().encode()
