from fastapi import Request

from perr.app.calibration import calibrate_stored
from perr.app.requests import CalibratedAnalysis
from perr_api import request_bodies
from perr_api.access import AnyKey
from perr_api.backend import Services
from perr_api.bodies import with_json
from perr_api.problems import documented
from perr_api.routes.common import router_for

router = router_for("calibrations")


@router.post("/v1/calibrations", responses=documented(404, 409, 413, 415), openapi_extra=request_bodies.CALIBRATION)
async def calibrate_analysis(request: Request, backend: Services, caller: AnyKey) -> CalibratedAnalysis:
    """Calibrate an estimate by the error seen in negative controls. Nothing is stored, so any key may."""
    return await with_json(request, backend, calibrate_stored, caller=caller)
