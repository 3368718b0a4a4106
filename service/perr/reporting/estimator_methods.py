"""Each reported estimator's sentences in a manuscript's methods."""

from perr.result import Estimate, EstimatorKey, Result
from perr.result.wording import Words, interval, level, listed, plain, ratio, setting, stream_in_words


def estimator_methods(result: Result) -> dict[EstimatorKey, str]:
    return {
        "original": _original(result),
        "cox": "The PERR on first events was the treatment-by-period interaction in a Cox model of each period’s "
        "first event.",
        "ag": "The PERR on all events was that interaction in an Andersen-Gill model, with "
        f"{result.provenance.design.ties.capitalize()}’s method for ties and robust standard errors clustered on "
        "the patient.",
        "corrected": " ".join(
            [*_detection(result), *([] if result.provenance.design.has_comparator else _correction(result))]
        ),
        "within_patient": _within_patient(result),
    }


def _original(result: Result) -> str:
    how = f"with a percentile interval from {result.provenance.design.bootstrap:,} bootstrap samples of patients"
    if result.estimates.original.perr.ci_low is None:
        how = "for which no interval is reported"
    return f"The original PERR was the ratio of the two periods’ Cox hazard ratios, {how}."


def _detection(result: Result) -> list[str]:
    options, edt = result.provenance.design.edt, result.edt
    gaps = "one sub-period" if options.gaps == 1 else f"each of {options.gaps} sub-periods"
    width = Words.of(result).duration(options.gap_width)
    between = " that differed between the groups" * result.provenance.design.has_comparator
    if not edt.testable:
        finding = "That sub-period could not be estimated, so event-dependent treatment was not ruled out."
    else:
        finding = f"That sub-period was {'' if edt.detected else 'not '}significant."
    return [
        f"We looked for signs of event-dependent treatment{between} with a treatment interaction for {gaps} of "
        f"{width} before the index, and asked whether the sub-period next to the index was significant (two-sided "
        f"Wald test at {level(options.alpha)}).",
        finding,
    ]


def _correction(result: Result) -> list[str]:
    edt = result.edt
    if not edt.delta:
        return ["By design, no correction was applied." if edt.delta_given else "No correction was applied."]
    source = "specified in the design" if edt.delta_given else "the unbroken run of significant sub-periods"
    words = Words.of(result)
    lasting = f"An event was taken to affect {words.treatment} for δ = {words.duration(edt.delta)} ({source})"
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


def _within_patient(result: Result) -> str:
    found, design = result.estimates.within_patient, result.provenance.design
    if found is None or design.within_patient is None:
        return ""
    words = Words.of(result)
    same = f" with the same {listed([plain(name) for name in design.matching.exact])}" if design.matching.exact else ""
    covariates = [plain(name) for name in dict.fromkeys([*design.matching.bands, *design.within_patient.adjust])]
    signals = (
        [f"records of {stream_in_words(each.name)}" for each in found.start_model.signals] if found.start_model else []
    )
    terms = [f"the recency and frequency of their {words.events}", *signals, "time since entry", *covariates]
    if words.comparator:
        others = (
            f"the patients{same} who started {words.comparator} at about that time. Those were weighted by a model of "
            f"which treatment was started, with terms for {listed([*terms, 'the time of the start'])}."
        )
    else:
        others = (
            f"{'a random sample of the' if found.sampled else 'all'} patients{same} who had not yet started. Those "
            f"were weighted by a Cox model of starting {words.treatment}, with terms for {listed(terms)}. Their "
            f"{words.events} after starting it themselves were rescaled by the estimate (g-estimation)."
        )
        if share := design.within_patient.untreated_share:
            others += f" The cohort held {level(share)} of the never-treated, who were weighted up to match."
    second_reading = (
        " As a second reading, we divided the estimate by the change in the treated’s rate just before the start, "
        "which gives the effect if that change lasted."
    )
    return (
        "This method is the software’s own, and has not been peer reviewed. It compares each treated patient’s change "
        f"in the {words.rate}, from before a washout of {words.duration(found.washout)} to after the start, with that "
        f"of {others} The interval used each patient’s influence with Student’s t. To test for a run-up, we made the "
        "same comparison just before the washout, where it should give 1."
        + second_reading
        * (found.if_change_lasts is not None)
    )
