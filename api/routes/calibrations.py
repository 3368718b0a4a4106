from fastapi import Request

from api import request_bodies
from api.access import AnyKey
from api.backend import Services
from api.bodies import with_json
from api.calibrating import calibrate_stored
from api.problems import documented
from api.routes.common import router_for
from api.schemas import CalibratedAnalysis

router = router_for("calibrations")


@router.post("/v1/calibrations", responses=documented(404, 409, 413, 415), openapi_extra=request_bodies.CALIBRATION)
async def calibrate_analysis(request: Request, backend: Services, caller: AnyKey) -> CalibratedAnalysis:
    """Calibrate an estimate by the error seen in negative controls. Nothing is stored, so any key may."""
    return await with_json(request, backend, calibrate_stored, caller=caller)
