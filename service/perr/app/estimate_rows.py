"""Results as flat rows, one for each analysis and estimator: what a dashboard or a calibration reads."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import Literal, Self

from pydantic import Field

from perr.app.exports import spreadsheet_text
from perr.app.records import Timestamp
from perr.app.store.lookup import Row
from perr.result import Estimate, EstimatorKey, HeadlineEstimator, Output, Result

VerdictStatus = Literal["pass", "warn", "fail"]


class Digest(Output):
    """Stored beside a result, so that listing thousands does not mean reading each one whole."""

    estimates: dict[EstimatorKey, Estimate]
    headline: HeadlineEstimator
    confidence_level: float
    verdict: VerdictStatus
    concerns: list[str]
    edt_detected: bool
    delta: float | None
    treated: int
    controls: int

    @classmethod
    def of(cls, result: Result) -> Self:
        return cls(
            estimates={name: found.perr for name, found in result.estimates if found is not None},
            headline=result.headline.estimator,
            confidence_level=result.provenance.design.confidence_level,
            verdict=result.verdict.status,
            concerns=result.verdict.concerns,
            edt_detected=result.edt.detected,
            delta=result.edt.delta,
            treated=result.matching.treated,
            controls=result.matching.controls,
        )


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
    verdict: VerdictStatus = Field(description="The worst of the analysis's diagnostics")
    concerns: str = Field(description="Codes of the diagnostics that fail or warn, separated by spaces")
    edt_detected: bool
    delta: float | None
    treated: int = Field(description="Matched patients of the analysis")
    controls: int


class EstimateRows(Output):
    items: list[EstimateRow]


def estimate_rows(analyses: Iterable[Row]) -> Iterator[EstimateRow]:
    for job in analyses:
        digest = Digest.model_validate_json(job.digest)
        shared = digest.model_dump(exclude={"estimates", "headline", "concerns"})
        for estimator, estimate in digest.estimates.items():
            yield EstimateRow(
                analysis_id=job.id,
                label=job.label,
                cohort_id=job.cohort_id,
                created_at=job.created_at,
                finished_at=job.finished_at,
                estimator=estimator,
                headline=estimator == digest.headline,
                concerns=" ".join(digest.concerns),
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
