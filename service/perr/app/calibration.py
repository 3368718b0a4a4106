"""From the ids in a calibration request to the estimates that they name."""

from perr.app.estimate_rows import Digest
from perr.app.processes.child import Context
from perr.app.requests import CalibratedAnalysis, CalibrationRequest
from perr.app.store import jobs, results
from perr.app.store.audit import Caller, record_access
from perr.app.store.database import Database
from perr.app.store.lookup import Row
from perr.errors import ConflictError, NotAnalysableError, NotFoundError, refusal
from perr.json_input import parse_json, validated
from perr.method.calibration import calibrate
from perr.result import Estimate, EstimatorKey


def _finished(database: Database, caller: Caller, where: str, job_id: str) -> Row:
    try:
        job = jobs.get_job(database, caller, "analysis", job_id)
    except NotFoundError as error:
        raise NotFoundError(error.code, f"{where}: {error.detail}") from None
    if job.finished_at is None:
        raise ConflictError("not_finished", f"{where}: The analysis is {job.status}. Wait for its end.")
    return job


def _digest(database: Database, job: Row) -> Digest:
    return Digest.model_validate_json(results.stored_result(database, job).digest)


def _chosen(digest: Digest, request: CalibrationRequest) -> tuple[EstimatorKey, Estimate]:
    estimator = digest.headline if request.estimator == "headline" else request.estimator
    return estimator, digest.estimates.get(estimator, Estimate(reason=f"It has no `{estimator}` estimate."))


def calibrate_stored(context: Context, *, caller: Caller) -> CalibratedAnalysis:
    database = context.database
    request = validated(CalibrationRequest, parse_json(context.body.read()))
    target = _digest(database, _finished(database, caller, "analysis_id", request.analysis_id))
    controls = {}
    for position, job_id in enumerate(request.negative_control_ids):
        job = _finished(database, caller, f"negative_control_ids[{position}]", job_id)
        if job.status == "succeeded":
            _, controls[job_id] = _chosen(_digest(database, job), request)
        elif job.status == "failed":
            controls[job_id] = Estimate(reason=f"The analysis failed. {job.error_detail}")
        else:
            controls[job_id] = Estimate(reason="The analysis was cancelled.")
    estimator, estimate = _chosen(target, request)
    try:
        calibration = calibrate(estimate, controls, target.confidence_level)
    except NotAnalysableError as error:
        where = "negative_control_ids" if error.code == "too_few_controls" else "analysis_id"
        raise refusal(where, error.detail) from None
    record_access(database, caller, "read", "calibration", request.analysis_id, *controls)
    return CalibratedAnalysis(**dict(calibration), analysis_id=request.analysis_id, estimator=estimator)
