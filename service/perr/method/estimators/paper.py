"""The paper's one-model estimators, with their methods text. `strategy.py` fits them."""

from perr.method.estimators.estimator import Estimator
from perr.method.strategy import fit_perr
from perr.result import Estimate, Result
from perr.result.wording import Words, interval, level, ratio, setting

COX = Estimator(
    key="cox",
    label="PERR, first events",
    gloss="one Cox model",
    fit=lambda inputs, _: fit_perr(inputs.strategy.periods, inputs.design, first_only=True, intervals=inputs.intervals),
    methods=lambda _: (
        "The PERR on first events was the treatment-by-period interaction in a Cox model of each period’s first event."
    ),
)
AG = Estimator(
    key="ag",
    label="PERR, all events",
    gloss="Andersen-Gill model",
    fit=lambda inputs, _: inputs.strategy.ag,
    methods=lambda result: (
        "The PERR on all events was that interaction in an Andersen-Gill model, with "
        f"{result.provenance.design.ties.capitalize()}’s method for ties and robust standard errors clustered on "
        "the patient."
    ),
)
CORRECTED = Estimator(
    key="corrected",
    label="Corrected PERR",
    gloss="for event dependence",
    fit=lambda inputs, _: inputs.strategy.corrected,
    methods=lambda result: " ".join([*_detection(result), *_correction(result)]),
    stands_in="ag",  # As in the paper's tables, it is the whole strategy: uncorrected where that finds no EDT.
)


def _detection(result: Result) -> list[str]:
    options, edt = result.provenance.design.edt, result.edt
    gaps = "one sub-period" if options.gaps == 1 else f"each of {options.gaps} sub-periods"
    width = Words.of(result).duration(options.gap_width)
    if not edt.testable:
        finding = "That sub-period could not be estimated, so event-dependent treatment was not ruled out."
    else:
        finding = f"Event-dependent treatment was {'detected' if edt.detected else 'not detected'}."
    return [
        f"We tested for event-dependent treatment with a treatment interaction for {gaps} of "
        f"{width} before the index, and declared it present if the sub-period "
        f"next to the index was significant (two-sided Wald test at {level(options.alpha)}).",
        finding,
    ]


def _correction(result: Result) -> list[str]:
    edt = result.edt
    if not edt.delta:
        return ["By design, no correction was applied." if edt.delta_given else "No correction was applied."]
    source = "specified in the design" if edt.delta_given else "the unbroken run of significant sub-periods"
    words = Words.of(result)
    lasting = f"The time for which an event affects {words.treatment}, δ, was {words.duration(edt.delta)} ({source})"
    if not result.estimates.corrected or edt.theta is None or edt.theta.hr is None:
        return [f"{lasting}, but the size of that effect, θ, could not be estimated, so no correction was applied."]
    theta = (
        f"specified as {setting(edt.theta.hr)}" if edt.theta_given else f"estimated as {_with_level(edt.theta, result)}"
    )
    dropped = (
        ", as were treated patients left with no control"
        if result.provenance.design.edt.overshoot == "drop_pair"
        else "; their treated patients were kept"
    )
    return [
        f"{lasting}, and the factor by which it changes the rate of starting, θ, was {theta}.",
        f"We shifted each control’s index time according to the control’s own {words.events}, δ and θ, laid the "
        "periods around the new index, and refitted the model to obtain the corrected PERR.",
        f"Controls whose index reached the end of follow-up were dropped{dropped}.",
    ]


def _with_level(estimate: Estimate, result: Result) -> str:
    ends = interval(estimate)
    return ratio(estimate.hr or 0) + (
        f" ({level(result.provenance.design.confidence_level)} CI {ends})" if ends else ""
    )
