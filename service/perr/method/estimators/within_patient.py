"""The within-patient estimator's record. `method/within_patient` fits it."""

from perr.method.diagnostics.verdict import applying_to, verdict
from perr.method.estimators.estimator import Estimator, FitInputs
from perr.method.progress import StageProgress
from perr.method.within_patient.hidden_indication import start_rates
from perr.result import Result, WithinPatientEstimates
from perr.result.wording import Words, listed, plain


def _fit(inputs: FitInputs, _: StageProgress) -> WithinPatientEstimates | None:
    if (fit := inputs.within_patient) is None:
        return None
    design, model = inputs.design, fit.model
    diagnostics = applying_to("within_patient", inputs.diagnostics)
    return WithinPatientEstimates(
        perr=fit.perr,
        run_up=fit.run_up,
        if_hidden_indication=fit.hidden,
        treated=int(model.sets.is_case.sum()) if model else 0,
        washout=model.terms.washout * model.days.step if model else design.edt.gaps * design.edt.gap_width,
        step=design.within_patient_step,
        sampled=fit.sampled,
        start_model=model.summary(design.confidence_level) if model else None,
        start_rates=start_rates(model) if model else None,
        by_horizon=fit.by_horizon,
        events_avoided=fit.events_avoided,
        event_rates=fit.event_rates,
        longer_washouts=fit.longer_washouts,
        verdict=verdict(diagnostics),
        diagnostics=diagnostics,
    )


def _methods(result: Result) -> str:
    found, design = result.estimates.within_patient, result.provenance.design
    if found is None or design.within_patient is None:
        return ""
    words = Words.of(result)
    same = f" with the same {listed([plain(name) for name in design.matching.exact])}" if design.matching.exact else ""
    covariates = [plain(name) for name in dict.fromkeys([*design.matching.bands, *design.within_patient.adjust])]
    terms = listed([f"how recent and how frequent their {words.events} were", "time since entry", *covariates])
    return (
        "The within-patient estimator is the software’s own, and has not been peer reviewed. It compares each treated "
        f"patient’s change in the {words.rate}, from before a washout of "
        f"{words.duration(found.washout)} to after the start, with that of "
        f"{'a random sample of the' if found.sampled else 'all'} patients{same} who were still untreated at that time. "
        f"Those were weighted by a Cox model of starting {words.treatment}, with terms for {terms}. Their "
        f"{words.events} after starting it themselves were rescaled by the estimate (g-estimation), and the interval "
        "used each patient’s influence with Student’s t. To test for a run-up, we made the same comparison just "
        "before the washout, where it should give 1."
    )


WITHIN_PATIENT = Estimator(
    key="within_patient",
    label="Within-patient PERR",
    gloss="not peer reviewed",
    fit=_fit,
    methods=_methods,
    wanted=lambda design: design.within_patient is not None,
)
