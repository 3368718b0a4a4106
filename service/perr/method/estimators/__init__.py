"""Every estimator, in the order in which results show them."""

from perr.method.estimators.estimator import Estimator, Fit
from perr.method.estimators.original import ORIGINAL
from perr.method.estimators.paper import AG, CORRECTED, COX
from perr.method.estimators.risk_set import RISK_SET
from perr.method.estimators.within_patient import WITHIN_PATIENT
from perr.result import EstimatorKey, Result

ESTIMATORS: dict[EstimatorKey, Estimator] = {
    each.key: each for each in (ORIGINAL, COX, AG, CORRECTED, RISK_SET, WITHIN_PATIENT)
}


def fits_in(result: Result) -> list[tuple[Estimator, Fit]]:
    return [(each, fit) for each in ESTIMATORS.values() if (fit := each.found_in(result))]


def reported_fits(result: Result) -> list[tuple[Estimator, Fit]]:
    return [(each, fit) for each, fit in fits_in(result) if each.reported]
