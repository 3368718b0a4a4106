"""What a webhook is told. It leaves the service, so it holds no count, and of an error only the code."""

from typing import Literal, Self

from pydantic import Field

from perr.app.changes import CHANGED, Change, Run, changes
from perr.app.store.lookup import Row
from perr.app.timestamps import Timestamp
from perr.result import Output, Recommendation


class EndedAnalysis(Output):
    analysis_id: str
    cohort_id: str
    schedule_id: str | None
    previous_analysis_id: str | None = Field(description="The label's last run that succeeded before this one")
    label: str | None
    recommendation: Recommendation | None = Field(description="null if the analysis failed")
    changed: list[Change] = Field(description=CHANGED)
    error_code: str | None = Field(description="The job's `error.code`; the job itself has the detail")


class WebhookMessage(Output):
    type: Literal["analysis.succeeded", "analysis.failed"]
    timestamp: Timestamp = Field(description="When the analysis ended")
    data: EndedAnalysis

    @classmethod
    def about(cls, job: Row, run: Run | None, previous: Run | None) -> Self:
        """`run` is None if the job failed."""
        data = EndedAnalysis(
            analysis_id=job.id,
            cohort_id=job.cohort_id,
            schedule_id=job.schedule_id,
            previous_analysis_id=previous.job.id if previous else None,
            label=job.label,
            recommendation=run.recommendation if run else None,
            changed=changes(previous, run) if run else [],
            error_code=job.error_code,
        )
        return cls(type="analysis.succeeded" if run else "analysis.failed", timestamp=job.finished_at, data=data)
