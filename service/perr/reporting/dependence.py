"""What the published method's test found just before the start, and what was done about it."""

from perr.reporting.view import View
from perr.result import conclusion_of
from perr.result.wording import capital, ratio, setting, with_interval


def dependence(view: View) -> tuple[str, str]:
    """A few words, and the sentences behind them."""
    edt, words = view.edt, view.words
    treatment, events = words.treatment, words.events
    if not edt.testable:
        title = "Could not be tested"
        found = f"The time just before {treatment} could not be compared, so this bias is not ruled out."
    elif not edt.detected:
        title = "No sign"
        found = f"{capital(events)} were not clearly unusual just before {treatment}{words.against}."
    else:
        more = (edt.gaps[-1].z or 0) > 0
        one_way = all(((gap.z or 0) > 0) == more for gap in edt.gaps if -gap.end < (edt.delta or 0))
        when = f"in the {view.duration(edt.delta)}" if edt.delta and one_way and not edt.delta_given else "just"
        title = "Signs found" + (
            "" if words.comparator else ", and corrected for" if view.corrected else ", but not corrected for"
        )
        found = (
            f"{capital(events)} were unusually {'common' if more else 'rare'} {when} before {treatment}"
            f"{words.against}. The method reads that as their {'bringing it on' if more else 'delaying it'}, though a "
            "lasting change in the patients looks the same."
        )
    if words.comparator:
        return title, found + " The method cannot allow for a difference between two treatments." * edt.detected
    if view.corrected and not edt.detected:
        title += "; corrected as asked"
    return title, " ".join(filter(None, [found, _strength(view), _what_changed(view)]))


def _strength(view: View) -> str:
    edt = view.edt
    if not (edt.delta and edt.theta and edt.theta.hr is not None):
        return ""
    theta = f"{setting(edt.theta.hr)}, as given" if edt.theta_given else with_interval(edt.theta)
    return f"It takes an event to multiply the rate of starting by θ = {theta}, for δ = {view.duration(edt.delta)}."


def _what_changed(view: View) -> str:
    edt = view.edt
    if not view.corrected:
        if edt.delta == 0:
            return "The design turns the correction off."
        if edt.delta:
            return "The strength of the dependence could not be estimated, so the estimate is uncorrected."
        return "No correction was made."
    before, after = view.estimators["ag"].perr, view.estimators["corrected"].perr
    action = "Correcting for this"
    if edt.delta and edt.delta_given:
        action = f"Correcting over the {view.duration(edt.delta)} given in the design"
    if before.hr is None:
        return f"{action} gave {'no' if after.hr is None else 'the'} estimate; there is no uncorrected one."
    if after.hr is None:
        return f"{action} left no estimate. Uncorrected, the hazard ratio is {with_interval(before)}."
    if ratio(before.hr) == ratio(after.hr):
        return f"{action} left its hazard ratio at {ratio(after.hr)}."
    has_turned = before.se is not None and after.se is not None and conclusion_of(before) != conclusion_of(after)
    turned = ", which changes the conclusion" * has_turned
    return f"{action} moved its hazard ratio from {ratio(before.hr)} to {ratio(after.hr)}{turned}."
