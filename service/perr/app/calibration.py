"""From the ids in a calibration request to the estimates that they name."""

from collections.abc import Iterator
from dataclasses import dataclass

from perr.app.estimate_rows import ResultSummary
from perr.app.job_kinds import ANALYSIS
from perr.app.processes.child import Context
from perr.app.requests import CalibratedAnalysis, CalibrationRequest
from perr.app.store import jobs, results
from perr.app.store.audit import Caller, record_access
from perr.app.store.database import Database
from perr.app.store.lookup import Row
from perr.design import Design
from perr.errors import ConflictError, NotAnalysableError, NotFoundError, refusal
from perr.json_input import parse_json, validated
from perr.method.calibration import calibrate, design_differences
from perr.result import Estimate, EstimatorKey, Notice


def _finished(database: Database, caller: Caller, where: str, job_id: str) -> Row:
    try:
        job = jobs.get_job(database, caller, ANALYSIS, job_id)
    except NotFoundError as error:
        raise NotFoundError(error.code, f"{where}: {error.detail}") from None
    if job.finished_at is None:
        raise ConflictError("not_finished", f"{where}: The analysis is {job.status}. Wait for its end.")
    return job


@dataclass(frozen=True)
class _StoredEstimate:
    estimator: EstimatorKey
    estimate: Estimate
    confidence_level: float
    design: Design
    failures: str | None  # The diagnostics that concern it, if its verdict fails


def _stored_estimate(database: Database, job: Row, request: CalibrationRequest) -> _StoredEstimate:
    summary = ResultSummary.model_validate_json(results.stored_result(database, job).digest)
    estimator = summary.headline if request.estimator == "headline" else request.estimator
    judged = summary.verdict_of(estimator)
    return _StoredEstimate(
        estimator,
        summary.estimates.get(estimator, Estimate(reason=f"It has no `{estimator}` estimate.")),
        summary.confidence_level,
        Design.model_validate_json(job.request),
        ", ".join(judged.concerns) if judged.verdict == "fail" else None,
    )


def _usable(found: _StoredEstimate) -> Estimate:
    if found.failures is None or found.estimate.se is None:
        return found.estimate
    return Estimate(reason=f"It fails its own verdict. Its concerns are: {found.failures}.")


def _warnings(
    target: _StoredEstimate, used: dict[str, _StoredEstimate], request: CalibrationRequest
) -> Iterator[Notice]:
    if target.failures is not None:
        message = f"The analysis fails its own verdict, which calibration does not mend: {target.failures}."
        yield Notice(code="analysis_fails_verdict", message=message)
    is_headline = request.estimator == "headline"
    for job_id, control in used.items():
        if fields := design_differences(target.design, control.design, target.estimator, is_headline=is_headline):
            message = (
                f"The control {job_id} has another {', '.join(f'`{field}`' for field in fields)} than the analysis, "
                "so its bias may differ too. Run it again with the same design."
            )
            yield Notice(code="control_design_differs", message=message)


def calibrate_stored(context: Context, *, caller: Caller) -> CalibratedAnalysis:
    database = context.database
    request = validated(CalibrationRequest, parse_json(context.body.read()))
    target = _stored_estimate(database, _finished(database, caller, "analysis_id", request.analysis_id), request)
    controls, found = {}, {}
    for position, job_id in enumerate(request.negative_control_ids):
        job = _finished(database, caller, f"negative_control_ids[{position}]", job_id)
        if job.status == "succeeded":
            found[job_id] = _stored_estimate(database, job, request)
            controls[job_id] = _usable(found[job_id])
        elif job.status == "failed":
            controls[job_id] = Estimate(reason=f"The analysis failed. {job.error_detail}")
        else:
            controls[job_id] = Estimate(reason="The analysis was cancelled.")
    try:
        calibration = calibrate(target.estimate, controls, target.confidence_level)
    except NotAnalysableError as error:
        where = "negative_control_ids" if error.code == "too_few_controls" else "analysis_id"
        raise refusal(where, error.detail) from None
    calibration.warnings = list(_warnings(target, {used.id: found[used.id] for used in calibration.controls}, request))
    record_access(database, caller, "read", "calibration", request.analysis_id, *controls)
    return CalibratedAnalysis(**dict(calibration), analysis_id=request.analysis_id, estimator=target.estimator)
