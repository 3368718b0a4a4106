"""What a caller may ask of the service."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from perr.app.cron import checked_cron, checked_time_zone
from perr.design import Design, Options, Whole
from perr.inputs.extracts.spec import Extract
from perr.inputs.payload import CohortPayload
from perr.result import EstimatorKey
from perr.result.outcomes import Calibration

LABEL_RULES = Field(min_length=1, max_length=200, pattern=r"^[^\x00]*$")
Id = Annotated[str, Field(max_length=100)]
WebhookName = Annotated[
    Annotated[str, LABEL_RULES] | None,
    Field(description="A receiver that the operator has named. It is told when an analysis succeeds or fails"),
]


class AnalysisRequest(Options):
    """Give `cohort`, or `cohort_id`, or `source` with `extract`."""

    cohort: CohortPayload | None = Field(default=None, description="It is stored, as by POST /v1/cohorts")
    cohort_id: Id | None = None
    source: Annotated[str, LABEL_RULES] | None = Field(
        default=None, description="A database that the operator has named. The worker reads the cohort from it"
    )
    extract: Extract | None = Field(default=None, description="How to build the cohort from the source's tables")
    design: Design | None = None
    label: Annotated[str, LABEL_RULES] | None = Field(
        default=None, description="Names a series of analyses, for `/v1/latest` and `/v1/estimates`"
    )
    webhook: WebhookName = None

    @model_validator(mode="after")
    def _has_one_cohort(self) -> Self:
        if (self.source is None) != (self.extract is None):
            raise ValueError("needs `source` and `extract` together; send files to POST /v1/cohorts/extract")
        if sum(given is not None for given in (self.cohort, self.cohort_id, self.source)) != 1:
            raise ValueError("needs exactly one of `cohort`, `cohort_id` and `source`")
        return self


class ScheduleRequest(Options):
    label: Annotated[str, LABEL_RULES] = Field(description="Each run's label, for `/v1/latest` and `/v1/estimates`")
    cron: Annotated[str, Field(max_length=200), AfterValidator(checked_cron)] = Field(
        description="Minute, hour, day of the month, month and day of the week, as in `30 2 * * *`"
    )
    time_zone: Annotated[str, AfterValidator(checked_time_zone)] = Field(
        description="That of `cron` and of the extract's `today`, such as `Europe/London`"
    )
    source: Annotated[str, LABEL_RULES] = Field(description="A database that the operator has named")
    extract: Extract
    design: Design | None = None
    webhook: WebhookName = None
    keep_cohorts: Annotated[
        int, Field(ge=0, le=1000, description="The newest to keep; older ones are deleted"), Whole
    ] = 1


class CalibrationRequest(Options):
    analysis_id: Id
    negative_control_ids: list[Id] = Field(
        min_length=5, max_length=500, description="Analyses of outcomes whose true HR is 1"
    )
    estimator: Literal["headline", EstimatorKey] = Field(default="headline", description="Taken from every analysis")

    @model_validator(mode="after")
    def _ids_differ(self) -> Self:
        if len({self.analysis_id, *self.negative_control_ids}) <= len(self.negative_control_ids):
            raise ValueError("`negative_control_ids` must differ from each other and from `analysis_id`")
        return self


class CalibratedAnalysis(Calibration):
    analysis_id: str
    estimator: EstimatorKey = Field(description="The analysis's estimator that was calibrated")
