"""A manuscript's methods, from the design and what the analysis did, under the headings that RECORD-PE asks for."""

from perr.reporting.question import follow_up
from perr.reporting.view import View
from perr.result.wording import capital, listed, plain, setting, stream_in_words

CITATION = (
    "Ma X, Yang GM, Zhuang Q, Cheung YB. Strategy to control biases in prior event rate ratio method, with "
    "application to palliative care in patients with advanced cancer. arXiv:2412.17879."
)


def methods_paragraphs(view: View) -> dict[str, str]:
    """By heading. The method that gave the main result comes first."""
    by_approach = {"paper": _published_method(view), "within_patient": [view.methods.get("within_patient", "")]}
    closing = (
        f"Confidence intervals are at the {view.confidence} level. The analysis was run with "
        f"{view.provenance.software} {view.provenance.version} and random seed {view.design.seed}."
    )
    further = [*_outcomes(view), *_placebo(view), *_further(view)]
    paragraphs = {
        "Design and data source": _source(view),
        "Patients and definitions": [*_patients(view), *_periods(view), *_pauses(view)],
        "Estimand": [*_estimand(view), _main_result(view)],
        **{capital(each.name): by_approach[each.approach] for each in view.answers},
        "Further analyses" if further else "Software": [*further, closing],
    }
    return {heading: " ".join(filter(None, sentences)) for heading, sentences in paragraphs.items()}


def _source(view: View) -> list[str]:
    dates = f", from {view.months[0]:%B %Y} to {view.months[1]:%B %Y}" if view.months else ""
    design = "a new-user cohort study" + " with an active comparator" * view.design.has_comparator
    return [
        f"This was {design}, by the prior event rate ratio (PERR) approach, in routinely collected records{dates}.",
        "The cohort was built from the source tables by the definitions listed below."
        if view.provenance.extract
        else "The cohort was supplied ready-made, with each patient’s entry, exit, start of treatment and events.",
    ]


def _patients(view: View) -> list[str]:
    words = view.words
    if words.comparator:
        who = (
            f"Patients were grouped by whether they first started {words.treatment} or {words.comparator}. Those who "
            "started either at or before entry, both on one day, or neither were not eligible."
        )
    else:
        who = (
            f"Patients counted as treated from their first start of {words.treatment}. Those already treated at entry "
            "were not eligible."
        )
    missing = "Patients who lacked a covariate that a method used were left out of it."
    outcome = f"The outcome was {words.events}, counted each time they occurred."
    return [who, missing * bool(view.design.covariates), outcome]


def _periods(view: View) -> list[str]:
    design = view.design
    prior = f"up to {view.duration(design.prior_window)}" if design.prior_window else "all follow-up"
    post = f"up to {view.duration(design.post_window)}" if design.post_window else "all follow-up"
    on_index = (
        "events at the index did not count as after it"
        if design.index_day == "prior"
        else f"the index was set {view.duration(design.day)} earlier, so that events at the start of treatment counted "
        "in the post period"
    )
    ends = ["the end of observation", *["death"] * (view.deaths is not None)]
    ends += ["the start of the other treatment"] * design.has_comparator
    if stopping := design.on_treatment:
        ends.append(f"{view.duration(stopping.grace)} after " * bool(stopping.grace) + "the end of treatment")
    return [
        f"The start was the index time. The prior period covered {prior} before it and the post period {post} after "
        f"it; {on_index}.",
        f"Follow-up ended at {listed(ends, 'or')}{', whichever came first' * (len(ends) > 1)}.",
    ]


def _pauses(view: View) -> list[str]:
    options = view.design.not_at_risk
    spans = ["during an event"] * options.during_events
    if options.after_events:
        spans.append(f"for {view.duration(options.after_events)} after {'its end' if spans else 'an event'}")
    pauses = (
        f"Patients were not at risk {' or '.join(spans)}; further {view.words.events} in that time were not counted."
    )
    return [pauses * options.has_pauses]


def _estimand(view: View) -> list[str]:
    words = view.words
    instead = f"had they started {words.comparator} instead" if words.comparator else "had they not started it"
    return [
        f"The estimand was the {words.rate} among living patients who started {words.treatment}, over their rate "
        f"{instead}, for {follow_up(view)}."
    ]


def _main_result(view: View) -> str:
    if len(view.answers) == 1:
        return ""
    rule = "Two methods were run, and the software’s checks chose between them by a fixed rule"
    if view.recommended is None:
        return f"{rule}; neither could be used, so there is no main result."
    return f"{rule}; the main result is that of {view.recommended.name}."


def _published_method(view: View) -> list[str]:
    opening = "We followed Ma, Yang, Zhuang and Cheung (arXiv:2412.17879)."
    if not view.anyone_matched:
        return [opening, "No treated patient could be matched, so that method gave no estimate."]
    if view.design.time_scale == "since_entry":
        scale = "time since entry"
    else:
        scale = "calendar time" if view.time_kind == "date" else "time as recorded"
    left = (view.flow.steps[-1].remaining if view.flow.steps else view.flow.matched).prose
    return [
        opening,
        *_matching(view),
        f"The time scale was {scale}, and was not reset at the index.",
        *(text for key, text in view.methods.items() if key != "within_patient"),
        f"The corrected analysis included {left} patients." if left and view.corrected else "",
    ]


def _matching(view: View) -> list[str]:
    design, comparator = view.design.matching, view.words.comparator
    alike = [plain(name) for name in dict.fromkeys(design.exact)]
    alike += [f"{plain(name)} (in bands of {setting(width)})" for name, width in design.bands.items()]
    if comparator:
        weighted = f"Those on {comparator} were weighted to resemble the treated in {listed(alike)}."
        return ["Each patient’s index was their own start.", weighted if alike else "No covariates were matched on."]
    if design.use_given_sets:
        how = (
            "Matched sets, each of one treated patient and one or more untreated controls, were supplied "
            "with the data; controls not under observation when the treatment started were excluded."
        )
    else:
        controls = "one control" if design.ratio == 1 else f"at most {design.ratio} controls"
        how = (
            f"Each treated patient was matched at random, without replacement, to {controls} who remained "
            "untreated throughout follow-up and "
            f"{'was' if design.ratio == 1 else 'were'} under observation when the treatment started"
            + (f". Sets were matched on {listed(alike)}." if alike else "; no covariates were matched on.")
        )
    weights = (
        "As the sets differed in size, each control was weighted by the mean number of controls in a set over the "
        "number in their own."
    )
    alongside = ", and were followed for no longer than its treated patient’s time on treatment"
    index = f"Controls took their set’s index{alongside * bool(view.design.on_treatment)}."
    return [how, index, weights * view.weighted]


def _outcomes(view: View) -> list[str]:
    design, sentences = view.design, []
    if others := [each.name for each in view.outcomes if each.role == "other_outcome"]:
        sentences.append(
            f"We analysed {listed(others)} with the same patients and design, and made no allowance for the number "
            "of outcomes."
        )
    if amounts := [amount.name for each in view.outcomes for amount in each.amounts]:
        sentences.append(
            f"We also analysed {listed(amounts)}, by the within-patient method with each event’s amount summed in "
            "place of a count."
        )
    if controls := [stream_in_words(each.name) for each in design.negative_controls]:
        sentences.append(f"The negative control outcomes were {listed(controls)}.")
    if view.calibration:
        sentences.append(
            "We fitted a normal distribution of systematic error to their estimates, and calibrated the estimate by it."
        )
    return sentences


def _placebo(view: View) -> list[str]:
    if view.placebo is None or not view.placebo.draws:
        return []
    return [
        f"As a placebo test, we drew made-up treatments from a Cox model of starting {view.words.treatment}, so that "
        f"they followed {view.words.events} alike and their true hazard ratio was 1, and ran the published method on "
        f"each{', in a random sample of the patients' * view.placebo.sampled}; {view.placebo.draws} gave an estimate."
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
