"""The within-patient estimate and the placebo test, which share the start model."""

from dataclasses import replace

from perr.cohort.model import Cohort
from perr.design import Design
from perr.method.diagnostics.who_starts import run_up_status
from perr.method.placebo import begin_placebo_test
from perr.method.progress import Stages, part_of
from perr.method.timeline import Timeline
from perr.method.within_patient.day_grid import NoEstimateError
from perr.method.within_patient.fit import WithinPatientFit, fit_start_model, fit_within_patient
from perr.method.within_patient.washouts import longer_washouts
from perr.result import Estimate, Placebo


def fit_within_patient_and_placebo(
    cohort: Cohort, timeline: Timeline, design: Design, stages: Stages, *, is_main: bool = True
) -> tuple[WithinPatientFit | None, Placebo | None]:
    """Each is None if the design skips it."""
    if design.within_patient is None and not design.placebo_draws:
        return None, None
    progress = stages.begin("within_patient")
    try:
        weighted = fit_start_model(cohort, timeline, design, part_of(progress, 0, 1, 2))
    except NoEstimateError as error:
        none, placebo = Estimate(reason=str(error)), Placebo(draws=0, reason=f"There is no start model. {error}")
        return WithinPatientFit(
            none, none
        ) if design.within_patient else None, placebo if design.placebo_draws else None
    model = weighted.model
    finish_placebo = begin_placebo_test(cohort, model, design) if design.placebo_draws else None
    fit = (
        fit_within_patient(weighted, design, part_of(progress, 1, 2, 2), is_main=is_main)
        if design.within_patient
        else None
    )
    del weighted  # Its rows take most of the memory.
    if is_main and fit and run_up_status(fit.run_up) in ("warn", "fail"):
        progress = stages.begin("washouts")
        trials = longer_washouts(model.days, design, lambda each: run_up_status(each) == "pass", progress)
        fit = replace(fit, longer_washouts=trials)
    return fit, finish_placebo(stages.begin("placebo")) if finish_placebo else None
