"""For each figure, how to read it and, for those who cannot see it, what it shows."""

from perr.reporting.masking.subgroups import MaskedSubgroups
from perr.reporting.question import follow_up
from perr.reporting.view import View
from perr.result import Difference
from perr.result.wording import (
    PERIOD_NAMES,
    capital,
    fixed,
    listed,
    number,
    ratio,
    sureness,
    with_interval,
)


def describe_figure(view: View, name: str) -> str:
    """The text alternative of a figure that has something to show."""
    words, ours = view.words, view.within_patient
    match name:
        case "forest":
            rows = "; ".join(f"{row.name} {with_interval(row.perr)}" for row in view.estimators.values())
            return f"Forest plot of hazard ratios with {view.confidence} intervals. {rows}."
        case "outcomes":
            rows = "; ".join(f"{line.name} {with_interval(line.estimate)}" for line in view.outcomes)
            return f"Forest plot of every outcome, with {view.confidence} intervals. {capital(rows)}."
        case "negative-controls":
            return "The hazard ratios of the negative controls and of the main outcome, against their standard errors."
        case "windows":
            return f"A diagram of the periods before and after the start. The effect is for {follow_up(view)}."
        case "horizons" if ours:
            rows = "; ".join(f"{view.duration(each.horizon)}: {with_interval(each)}" for each in ours.by_horizon)
            return f"The within-patient hazard ratio by time from the start of {words.treatment}. {rows}."
        case "subgroups":
            tests = [subgroup_tests(view, each) for each in view.subgroups]
            return " ".join(["Forest plot of hazard ratios in subgroups.", *tests])
        case "around-start" if ours:
            return (
                f"The {words.rate} of the treated and of those they are compared with, around the start of "
                f"{words.treatment}, with a washout of {view.duration(ours.washout)} before it."
            )
        case "start-model" if ours and ours.start_model:
            rows = "; ".join(
                f"up to {view.duration(-each.start)}: {with_interval(each)}" for each in ours.start_model.recency[::-1]
            )
            return f"Hazard ratios of starting {words.treatment}, by time since the last event. {capital(rows)}."
        case "start-rates" if ours and ours.start_rates:
            first, last = (number(ours.start_rates[end].rate, 2) for end in (0, -1))
            return (
                f"Starts of {words.treatment} {words.rate_unit} by time since entry: {first} at first, {last} at last."
            )
        case "edt":
            nearest = view.edt.gaps[-1].z
            return (
                "Bar chart of z for each gap before the index. The gap next to the index "
                + ("could not be estimated" if nearest is None else f"has z = {fixed(nearest)}")
                + f"; the threshold is ±{fixed(view.edt.z_threshold)}."
            )
        case "event-rates":
            periods = [
                f"{PERIOD_NAMES[period]}: "
                + listed([f"{view.group_names[group]} {cell.rate}" for group, cell in events.cells.items()])
                for period, events in view.events.items()
            ]
            crude = " Before weighting:" * view.weighted
            return f"{capital(words.events)} around the index, {words.rate_unit}.{crude} {'. '.join(periods)}."
        case "first-event":
            return f"Kaplan-Meier curves of the share of each group with any {words.events}."
        case "balance":
            largest = fixed(max(line.imbalance for line in view.balance))
            return f"Standardised differences before and after {view.balanced_by}. The largest after is {largest}."
    return f"Hazard ratios under other designs. {sensitivity_range(view)}"


def sensitivity_range(view: View) -> str:
    parts = []
    varied = {
        "paper": ("published method’s", [row.perr for row in view.other_designs]),
        "within_patient": ("within-patient", [perr for _, perr in view.other_washouts]),
    }
    for name, estimates in (varied[each.approach] for each in view.answers):
        if values := [estimate.hr for estimate in estimates if estimate.hr is not None]:
            parts.append(f"the {name} hazard ratio runs from {ratio(min(values))} to {ratio(max(values))}")
        elif estimates:
            parts.append(f"the {name} hazard ratio could not be estimated")
    return f"Across these designs, {listed(parts)}." if parts else ""


def subgroup_tests(view: View, subgroups: MaskedSubgroups) -> str:
    def tested(difference: Difference) -> str:
        return sureness(difference.p, None) or "no test is possible"

    ours = subgroups.within_patient_difference
    tests = [f"{tested(subgroups.paper_difference)} by the published method"]
    tests += [f"{tested(ours)} by the within-patient method"] if ours else []
    in_order = tests if view.answers[0].approach == "paper" else tests[::-1]
    return f"Difference by {subgroups.covariate}: {', and '.join(in_order)}."


def caption(view: View, name: str) -> tuple[str, str]:
    """A title, and how to read the figure."""
    treatment, events, comparator = view.words.treatment, view.words.events, view.words.comparator
    others = f"those on {comparator}" if comparator else "their controls"
    weighted = f" {capital(others)} are weighted." * view.weighted
    captions = {
        "forest": (
            "The effect, by method",
            f"Each mark is an estimate, and its line the {view.confidence} confidence interval. Left of 1 means fewer "
            f"{events} with {treatment}{view.words.against}. "
            + ("The diamond is the one to use. " if view.recommended else "")
            + "Hollow marks are not to be relied on. The last rows are the published method’s simpler forms.",
        ),
        "outcomes": (
            "All outcomes",
            "Each has the estimate that its own checks recommend. A hollow mark is not to be relied on. The intervals "
            "do not allow for the number of outcomes: among many, one may miss 1 by chance.",
        ),
        "negative-controls": (
            "The negative controls",
            f"{capital(treatment)} should not affect these outcomes, so with no bias about {view.confidence} "
            "of them fall between the dashed lines. A main outcome that lies among them may show only the same bias.",
        ),
        "windows": (
            "The design’s windows",
            "The post period is set against the prior period, in the treated and in those they are compared with."
            + f" The washout is skipped, since {events} in it may have led to {treatment}." * bool(view.within_patient),
        ),
        "horizons": (
            "The effect over time",
            f"The within-patient estimate over ever longer spans from the start of {treatment}. Each includes the "
            "one above it. Marks that drift towards 1 suggest an effect that wanes.",
        ),
        "subgroups": (
            "The effect in subgroups",
            "Each level is analysed as if its patients were the whole cohort, but without the checks. Judge by the "
            "test of difference, not by which lines cross 1. Levels that are too small to estimate are in the table.",
        ),
        "around-start": (
            "Rates around the start",
            "The effect is how far the gap between the lines changes from before to after. The within-patient "
            "method skips the shaded time, the washout."
            + " The lines are of that method’s groups."
            * (view.answers[0].approach == "paper"),
        ),
        "start-model": (
            f"Who starts {treatment}",
            f"The {f'chance of starting it rather than {comparator}' if comparator else 'rate of starting'} for "
            f"patients with one recent event, against those with none. Marks above 1 mean that starts follow "
            f"{events}, whether or not these cause them. They should be back near 1 at the right, or the washout may "
            "be too short.",
        ),
        "start-rates": (
            "The rate of starting",
            f"How fast the patients who have not yet started {treatment} do so. A fall is the sign of a hidden "
            "indication, though it has other causes too."
            + " Steps with few starts are merged."
            * bool(view.mask_below),
        ),
        "edt": (
            f"The published method’s test of {events} just before the start",
            f"Each bar is a stretch of time (a gap) before the start. It compares the treated with {others}, against "
            "the same comparison earlier on. The test is positive only if the last bar passes a dotted line."
            + " The shaded stretch, δ, is how long an event is taken to act."
            * bool(view.edt.delta and not comparator),
        ),
        "event-rates": (
            "Rates around the start",
            f"The groups may differ throughout. What counts is how their gap changes at the start.{weighted}",
        ),
        "balance": (
            "How alike the groups are",
            f"Right of 0, the treated have more of the characteristic than {others}. Filled marks "
            "inside the shaded band (±0.1) are well balanced. Some imbalance is expected, and does no harm "
            f"if its effect on {events} is the same in both periods.{weighted}",
        ),
        "sensitivity": (
            "The estimates under other designs",
            f"Each mark is the analysis run again with other choices, with its {view.confidence} interval. "
            "The dashed line and the band are that estimate and its interval under the main design. Marks that stay "
            "near the line mean that the choices matter little. A cross on the axis is a design with no estimate.",
        ),
    }
    return captions[name]
