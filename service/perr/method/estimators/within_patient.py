"""The within-patient estimator's record. `method/within_patient` fits it."""

from perr.method.diagnostics.verdict import applying_to, verdict
from perr.method.estimators.estimator import Estimator, FitInputs
from perr.method.progress import StageProgress, silent
from perr.method.within_patient.hidden_indication import start_rates
from perr.result import AmountEstimates, Estimate, WithinPatientEstimates


def within_patient_estimates(inputs: FitInputs, _: StageProgress = silent) -> WithinPatientEstimates | None:
    if (fit := inputs.within_patient) is None:
        return None
    design, model = inputs.design, fit.model
    diagnostics = applying_to("within_patient", inputs.diagnostics)
    return WithinPatientEstimates(
        perr=fit.perr,
        run_up=fit.run_up,
        change_before_start=fit.change_before_start or Estimate(reason=fit.perr.reason),
        if_change_lasts=fit.if_change_lasts or Estimate(reason=fit.perr.reason),
        death_ratio=fit.death_ratio,
        amount=fit.amount or (AmountEstimates(ratio=fit.perr) if design.amount else None),
        on_comparator=(model.on_comparator if model else 0) if design.has_comparator else None,
        if_hidden_indication=fit.hidden,
        treated=int(model.sets.is_case.sum()) if model else 0,
        washout=model.washout * model.days.step if model else design.edt.gaps * design.edt.gap_width,
        step=design.within_patient_step,
        sampled=fit.sampled,
        start_model=model.summary(design.confidence_level) if model else None,
        start_rates=start_rates(model) if model and not design.has_comparator else None,
        by_horizon=fit.by_horizon,
        events_avoided=fit.events_avoided,
        event_rates=fit.event_rates,
        longer_washouts=fit.longer_washouts,
        verdict=verdict(diagnostics),
        diagnostics=diagnostics,
    )


WITHIN_PATIENT = Estimator(
    key="within_patient",
    label="Within-patient PERR",
    gloss="not peer reviewed",
    fit=within_patient_estimates,
    wanted=lambda design: design.within_patient is not None,
)
