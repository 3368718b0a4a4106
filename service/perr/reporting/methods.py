"""A manuscript's methods, from the design and what the analysis did."""

from perr.reporting.view import View
from perr.result.wording import listed, plain, setting

CITATION = (
    "Ma X, Yang GM, Zhuang Q, Cheung YB. Strategy to control biases in prior event rate ratio method, with "
    "application to palliative care in patients with advanced cancer. arXiv:2412.17879."
)
_MAIN_RESULTS = {
    "ag": "the PERR on all events",
    "corrected": "the corrected PERR",
    "within_patient": "the within-patient estimate",
}


def methods_paragraphs(view: View) -> list[str]:
    outcome = view.words.events if view.design.outcome_name else "a recurrent event"
    opening = (
        f"We estimated the effect of {view.words.treatment} on the rate of {outcome} by the prior event rate ratio "
        "(PERR) method, following Ma, Yang, Zhuang and Cheung (arXiv:2412.17879)."
    )
    closing = (
        f"Confidence intervals are at the {view.confidence} level. The analysis was run with "
        f"{view.provenance.software} {view.provenance.version} and random seed {view.design.seed}."
    )
    paragraphs = [
        [opening, *_matching(view), *_periods(view), *_pauses(view)],
        _estimators(view),
        [*_placebo(view), *_further(view), closing],
    ]
    return [" ".join(filter(None, sentences)) for sentences in paragraphs]


def _matching(view: View) -> list[str]:
    design, flow = view.design.matching, view.flow
    eligibility = "Patients already treated at entry were not eligible."
    if not view.anyone_matched:
        return [eligibility, "No treated patient could be matched to a control, so that method gave no estimate."]
    if design.use_given_sets:
        how = (
            "Matched sets, each of one treated patient and one or more untreated controls, were supplied "
            "with the data; controls not under observation when the treatment started were excluded."
        )
    else:
        alike = [plain(name) for name in dict.fromkeys(design.exact)]
        alike += [f"{plain(name)} (in bands of {setting(width)})" for name, width in design.bands.items()]
        controls = "one control" if design.ratio == 1 else f"at most {design.ratio} controls"
        how = (
            f"Each treated patient was matched at random, without replacement, to {controls} who remained "
            "untreated throughout follow-up and "
            f"{'was' if design.ratio == 1 else 'were'} under observation when the treatment started"
            + (f". Sets were matched on {listed(alike)}." if alike else "; no covariates were matched on.")
        )
    treated, controls_matched = flow.sizes["treated"].prose, flow.sizes["control"].prose
    sizes = ""
    if treated and controls_matched:
        sizes = f"The matched cohort held {treated} treated patients and {controls_matched} controls"
        sizes += f", out of {flow.patients.prose} patients." if flow.patients.prose else "."
    weights = (
        "As the sets differed in size, each control was weighted by the mean number of controls in a set over the "
        "number in their own."
    )
    return [eligibility, how, sizes, weights * view.weighted]


def _periods(view: View) -> list[str]:
    design = view.design
    prior = f"up to {view.duration(design.prior_window)}" if design.prior_window else "all follow-up"
    post = f"up to {view.duration(design.post_window)}" if design.post_window else "all follow-up"
    if design.time_scale == "since_entry":
        scale = "time since entry"
    else:
        scale = "calendar time" if view.time_kind == "date" else "time as recorded"
    on_index = (
        "events at the index counted in the prior period"
        if design.index_day == "prior"
        else f"the index was set {view.duration(design.day)} earlier, so that events at the start of treatment counted "
        "in the post period"
    )
    return [
        f"The start of {view.words.treatment} was the index time{' for the whole set' * view.anyone_matched}.",
        f"The prior period covered {prior} before the index and the post period {post} after it; {on_index}.",
        f"The time scale was {scale}, and was not reset at the index.",
    ]


def _pauses(view: View) -> list[str]:
    options = view.design.not_at_risk
    spans = ["during an event"] * options.during_events
    if options.after_events:
        spans.append(f"for {view.duration(options.after_events)} after {'its end' if spans else 'an event'}")
    pauses = (
        f"Patients were not at risk {' or '.join(spans)}; further {view.words.events} in that time were not counted."
    )
    return [pauses * options.has_pauses, "Death ended follow-up." * (view.deaths is not None)]


def _placebo(view: View) -> list[str]:
    if view.placebo is None or not view.placebo.draws:
        return []
    return [
        f"As a placebo test, we drew made-up treatments from a Cox model of starting {view.words.treatment}, so that "
        f"{view.words.events} triggered them alike and their true hazard ratio was 1, and ran the matching, detection "
        f"and correction on each{', in a random sample of the patients' * view.placebo.sampled}; "
        f"{view.placebo.draws} gave an estimate."
    ]


def _estimators(view: View) -> list[str]:
    left = (view.flow.steps[-1].remaining if view.flow.steps else view.flow.matched).prose
    size = f"The corrected analysis included {left} patients." if left and view.corrected else ""
    run = {key: text for key, text in view.methods.items() if view.anyone_matched or key == "within_patient"}
    main = _MAIN_RESULTS[view.answers[0].estimator]
    return [
        *(text for key, methods in run.items() for text in (methods, size * (key == "corrected"))),
        f"The main result was {main}.",
    ]


def _further(view: View) -> list[str]:
    sentences = []
    if view.stability:
        sentences.append(
            f"Matching, detection and correction were run {view.stability.repeats} times with different "
            "seeds to show their variability; the first run is the one reported."
        )
    if view.subgroups:
        sentences.append(
            f"We repeated the analysis within each level of {listed([each.covariate for each in view.subgroups])}, and "
            "compared the levels by Cochran’s Q."
        )
    varied = [name for name, values in _varied(view).items() if values]
    if varied:
        sentences.append(f"Sensitivity analyses varied {listed(varied)}.")
    return sentences


def _varied(view: View) -> dict[str, bool]:
    rows = view.other_designs
    design = view.design
    return {
        "the width of the sub-periods": any(row.varied == "gap_width" for row in rows),
        "δ": any(row.varied == "delta" for row in rows),
        "the length of the periods": any(
            (row.prior_window, row.post_window) != (design.prior_window, design.post_window) for row in rows
        ),
        "the period that holds events at the index": any(row.index_day != design.index_day for row in rows),
        "the washout": bool(view.other_washouts),
    }
