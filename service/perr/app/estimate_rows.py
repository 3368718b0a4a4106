"""Results as flat rows, one for each analysis and estimator: what a dashboard or a calibration reads."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Literal, Self

from pydantic import Field

from perr.app.exports import spreadsheet_text
from perr.app.records import Timestamp
from perr.app.store.lookup import Row
from perr.result import Estimate, EstimatorKey, HeadlineEstimator, Output, Result, Verdict

VerdictStatus = Literal["pass", "warn", "fail"]


class Standing(Output):
    """How far an estimate can be trusted, and how many treated patients it rests on."""

    verdict: VerdictStatus
    concerns: list[str]
    treated: int

    @classmethod
    def under(cls, verdict: Verdict, treated: int) -> "Standing":
        return Standing(verdict=verdict.status, concerns=verdict.concerns, treated=treated)


class Digest(Standing):
    """Stored beside a result, so that listing thousands does not mean reading each one whole.

    Its standing is that of the paper's estimate, and holds for every estimator that has none in `own`.
    """

    estimates: dict[EstimatorKey, Estimate]
    headline: HeadlineEstimator
    confidence_level: float
    edt_detected: bool
    delta: float | None
    controls: int
    own: dict[EstimatorKey, Standing] = Field(default={})
    data_until: date | None = None

    @classmethod
    def of(cls, result: Result) -> Self:
        ours = result.estimates.within_patient
        return cls(
            **dict(Standing.under(result.paper_verdict, result.matching.treated)),
            estimates={name: found.perr for name, found in result.estimates if found is not None},
            headline=result.headline.estimator,
            confidence_level=result.provenance.design.confidence_level,
            edt_detected=result.edt.detected,
            delta=result.edt.delta,
            controls=result.matching.controls,
            own={"within_patient": Standing.under(ours.verdict, ours.treated)} if ours else {},
            data_until=result.cohort.last_day,
        )

    def standing_of(self, estimator: EstimatorKey) -> Standing:
        return self.own.get(estimator, self)


class _Which(Output):
    analysis_id: str
    label: str | None
    cohort_id: str
    created_at: Timestamp
    finished_at: Timestamp
    estimator: EstimatorKey
    headline: bool = Field(description="True in one row of each analysis")


class EstimateRow(Estimate, _Which):
    confidence_level: float
    verdict: VerdictStatus = Field(description="The within-patient estimate's own, and else the paper's")
    concerns: str = Field(description="Codes of the diagnostics that fail or warn, separated by spaces")
    edt_detected: bool
    delta: float | None
    treated: int = Field(description="Those that the within-patient estimate rests on, and else those matched")
    controls: int = Field(description="Matched for the paper's estimate, in every row")
    data_until: date | None = Field(description="The cohort's last day; null for numeric times and older results")


class EstimateRows(Output):
    items: list[EstimateRow]


def estimate_rows(analyses: Iterable[Row]) -> Iterator[EstimateRow]:
    for job in analyses:
        digest = Digest.model_validate_json(job.digest)
        shared = digest.model_dump(exclude={"estimates", "headline", "own", *Standing.model_fields})
        for estimator, estimate in digest.estimates.items():
            standing = digest.standing_of(estimator)
            yield EstimateRow(
                analysis_id=job.id,
                label=job.label,
                cohort_id=job.cohort_id,
                created_at=job.created_at,
                finished_at=job.finished_at,
                estimator=estimator,
                headline=estimator == digest.headline,
                verdict=standing.verdict,
                concerns=" ".join(standing.concerns),
                treated=standing.treated,
                **estimate.model_dump(),
                **shared,
            )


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
