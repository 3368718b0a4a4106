"""The check that outcomes which the treatment cannot affect show no effect."""

import math

from perr.design import Approach
from perr.method.calibration import FEWEST_CONTROLS
from perr.method.diagnostics.check import BOTH, Check, CheckInputs, Irrelevant, Remedy
from perr.method.diagnostics.thresholds import Condition, Measurement, fold
from perr.method.negative_controls import agreement
from perr.result.wording import with_interval

_SCATTER, _SCATTER_P = 0.05, 0.02
_SCATTERED = Condition(
    "scattered", f"if their log HRs scatter by over {_SCATTER:g} beyond their errors (Cochran's Q, p < {_SCATTER_P:g})"
)


def _approach(inputs: CheckInputs) -> Approach:
    return "within_patient" if inputs.within_patient else "paper"


def _negative_controls(inputs: CheckInputs) -> Measurement | str:
    if not inputs.negative_controls:
        return Irrelevant("The design has no negative controls.")
    if (found := agreement(inputs.negative_controls, _approach(inputs), inputs.design.confidence_level)) is None:
        return "No negative control has enough events."
    scattered = found.scatter > _SCATTER and found.scatter_p < _SCATTER_P
    detail = f"Their mean hazard ratio is {with_interval(found.mean)}"
    detail += ", and they scatter more than their errors allow." if scattered else "."
    errors = abs(found.mean.log_hr or 0) / (found.mean.se or math.inf)
    return Measurement(found.mean.hr, errors=errors, holds=_SCATTERED.when(scattered), detail=detail)


def _usable_controls(inputs: CheckInputs) -> int:
    return sum(each.estimates[_approach(inputs)].se is not None for each in inputs.negative_controls)


NEGATIVE_CONTROLS = Check(
    code="negative_controls",
    title="Negative controls",
    measure="Their mean within-patient HR, weighted by precision; the published method's, if that is the only one",
    kind="ratio",
    applies_to=BOTH,
    take=_negative_controls,
    warn=(fold(1.05, errors=2.326), _SCATTERED),
    if_passed="The negative controls show no clear bias.",
    advice="$Treatment seems to change outcomes that it cannot affect, so its effect on $events may be off too.",
    remedies=(
        Remedy("read the calibrated estimate", lambda inputs: _usable_controls(inputs) >= FEWEST_CONTROLS),
        Remedy(
            f"give at least {FEWEST_CONTROLS} with enough events, for a calibrated estimate",
            lambda inputs: _usable_controls(inputs) < FEWEST_CONTROLS,
            ("negative_controls",),
        ),
        Remedy("name what brings on $treatment in `within_patient.signals`", lambda inputs: inputs.within_patient),
    ),
)
CHECKS = (NEGATIVE_CONTROLS,)
