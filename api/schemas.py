"""What comes in and goes out, beside the service's own models."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from service.cohort.payload import CohortPayload
from service.design import Design, Options
from service.estimates import Estimator
from service.method.calibration import Calibration
from service.records import AnalysisJob, SimulationJob, StoredCohort
from service.result import Output, Result

LABEL_RULES = Field(min_length=1, max_length=200, pattern=r"^[^\x00]*$")
Id = Annotated[str, Field(max_length=100)]
NextCursor = Annotated[str | None, Field(description="Pass it as `cursor` for the next page; null on the last")]


class AnalysisRequest(Options):
    """Give either `cohort` or `cohort_id`."""

    cohort: CohortPayload | None = Field(default=None, description="It is stored, as by POST /v1/cohorts")
    cohort_id: Id | None = None
    design: Design | None = None
    label: Annotated[str, LABEL_RULES] | None = Field(
        default=None, description="Names a series of analyses, for `/v1/latest` and `/v1/estimates`"
    )

    @model_validator(mode="after")
    def _has_one_cohort(self) -> Self:
        if (self.cohort is None) == (self.cohort_id is None):
            raise ValueError("needs exactly one of `cohort` and `cohort_id`")
        return self


class CalibrationRequest(Options):
    analysis_id: Id
    negative_control_ids: list[Id] = Field(
        min_length=5, max_length=500, description="Analyses of outcomes whose true HR is 1"
    )
    estimator: Literal["headline", Estimator] = Field(default="headline", description="Taken from every analysis")

    @model_validator(mode="after")
    def _ids_differ(self) -> Self:
        if len({self.analysis_id, *self.negative_control_ids}) <= len(self.negative_control_ids):
            raise ValueError("`negative_control_ids` must differ from each other and from `analysis_id`")
        return self


class CalibratedAnalysis(Calibration):
    analysis_id: str
    estimator: Estimator = Field(description="The analysis's estimator that was calibrated")


class LatestAnalysis(AnalysisJob):
    result: Result


class CohortPage(Output):
    items: list[StoredCohort]
    next_cursor: NextCursor


class AnalysisPage(Output):
    items: list[AnalysisJob]
    next_cursor: NextCursor


class SimulationPage(Output):
    items: list[SimulationJob]
    next_cursor: NextCursor


class Health(Output):
    status: Literal["ok", "degraded"]
    detail: str | None = None
    checks: dict[str, Literal["up", "down"]] = Field(default={})
